"""Intersil ISL78419, datasheet FN8292.3."""
