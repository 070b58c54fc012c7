"""Linear Technology LT3745-1, datasheet 37451f."""
