"""Backtrader strategies and indicators, for any Cerebro."""

from cointel_bt.strategies._base import PolicyStrategy
from cointel_bt.strategies._indicators import FittedSpread, HalfLife, HedgeRatio, TargetWeights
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
    "FittedSpread",
    "HalfLife",
    "HedgeRatio",
    "MeanVarianceStrategy",
    "PolicyStrategy",
    "PortfolioStrategy",
    "StochasticControlStrategy",
    "TargetWeights",
    "ZScoreStrategy",
]
