"""The cointelation model: parameters, moments, simulation, calibration and tests."""

from cointel_bt.model._parameters import Cointelation

__all__ = ["Cointelation"]
