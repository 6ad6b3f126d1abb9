"""The cointelation model: parameters, moments, simulation, calibration and tests."""

from cointel_bt.model._basket import Basket
from cointel_bt.model._generalised import GeneralisedSDE
from cointel_bt.model._mixture import BandMixture
from cointel_bt.model._moments import moments
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._simulation import simulate
from cointel_bt.model._stress import Jumps, LevelDrift, LinkBreak, simulate_stressed

__all__ = [
    "BandMixture",
    "Basket",
    "Cointelation",
    "GeneralisedSDE",
    "Jumps",
    "LevelDrift",
    "LinkBreak",
    "moments",
    "simulate",
    "simulate_stressed",
]
