"""Policies: closed bars in, target weights out. Each is written once, for every engine."""

from cointel_bt.policies._adaptive import Adaptive
from cointel_bt.policies._bands import BandML
from cointel_bt.policies._baselines import BuyAndHold, ZScore
from cointel_bt.policies._control import StochasticControl
from cointel_bt.policies._mean_variance import MeanVariance
from cointel_bt.policies._policy import KEEP, Bar, Policy, Setup
from cointel_bt.policies._switching import DynamicSwitching

__all__ = [
    "KEEP",
    "Adaptive",
    "BandML",
    "Bar",
    "BuyAndHold",
    "DynamicSwitching",
    "MeanVariance",
    "Policy",
    "Setup",
    "StochasticControl",
    "ZScore",
]
