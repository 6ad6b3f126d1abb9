"""Prices from Yahoo, and their cache."""
