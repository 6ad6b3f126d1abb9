"""Putting each symbol's bars in order, checking them, and joining them on one calendar."""
