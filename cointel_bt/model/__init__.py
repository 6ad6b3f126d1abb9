"""The cointelation model: parameters, moments, simulation, calibration and tests."""

from cointel_bt.model._moments import moments
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._simulation import simulate

__all__ = ["Cointelation", "moments", "simulate"]
