"""Intersil ISL97675, datasheet FN7630.1."""
