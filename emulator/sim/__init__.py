"""The simulation core. Nothing here does I/O or reads the wall clock."""
