"""How drivers reach a rig. Each port turns its own protocol into calls on the rig's buses."""
