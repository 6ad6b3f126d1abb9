"""Backtrader strategies. They work in any Cerebro that has two feeds and the default broker."""

from cointel_bt.strategies._base import PolicyStrategy
from cointel_bt.strategies._named import (
    AdaptiveStrategy,
    BandMLStrategy,
    BuyAndHoldStrategy,
    DynamicSwitchingStrategy,
    MeanVarianceStrategy,
    StochasticControlStrategy,
    ZScoreStrategy,
)

__all__ = [
    "AdaptiveStrategy",
    "BandMLStrategy",
    "BuyAndHoldStrategy",
    "DynamicSwitchingStrategy",
    "MeanVarianceStrategy",
    "PolicyStrategy",
    "StochasticControlStrategy",
    "ZScoreStrategy",
]
