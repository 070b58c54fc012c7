"""How people and their tools watch a rig."""
