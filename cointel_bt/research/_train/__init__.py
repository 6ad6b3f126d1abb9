"""Fitting the weights of ``learned``, walk-forward."""
