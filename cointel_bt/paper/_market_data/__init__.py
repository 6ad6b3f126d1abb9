"""Fetching bars from a venue, and checking them."""
