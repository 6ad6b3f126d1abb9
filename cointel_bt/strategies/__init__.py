"""Backtrader strategies. They work in any Cerebro that has the default broker."""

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
from cointel_bt.strategies._portfolio import PortfolioStrategy

__all__ = [
    "AdaptiveStrategy",
    "BandMLStrategy",
    "BuyAndHoldStrategy",
    "DynamicSwitchingStrategy",
    "MeanVarianceStrategy",
    "PolicyStrategy",
    "PortfolioStrategy",
    "StochasticControlStrategy",
    "ZScoreStrategy",
]
