"""Simulated prices, with dates."""
