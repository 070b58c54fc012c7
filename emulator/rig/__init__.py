"""The rig file, building a rig from it, wires, non-volatile storage, and sharing a live rig."""
