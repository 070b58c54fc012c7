"""Real microcontroller firmware, run by a simulator that speaks the line protocol to a rig."""
