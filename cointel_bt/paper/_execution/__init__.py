"""Turning wanted shares into orders at a venue."""
