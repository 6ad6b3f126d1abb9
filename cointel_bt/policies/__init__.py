"""Policies: closed bars in, target weights out. Each is written once, for every engine."""

from cointel_bt.policies._adaptive import Adaptive
from cointel_bt.policies._bands import BandML
from cointel_bt.policies._baselines import BuyAndHold, ZScore
from cointel_bt.policies._control import StochasticControl
from cointel_bt.policies._mean_variance import MeanVariance
from cointel_bt.policies._policy import KEEP, Bar, Policy, Setup
from cointel_bt.policies._portfolio.candidates import Candidates
from cointel_bt.policies._portfolio.distance import Distance
from cointel_bt.policies._portfolio.each_pair import EachPair
from cointel_bt.policies._portfolio.learned.policy import Learned
from cointel_bt.policies._portfolio.peers import Peers
from cointel_bt.policies._portfolio.policy import PortfolioBar, PortfolioPolicy, PortfolioSetup
from cointel_bt.policies._portfolio.selectors import ClosestPairs, CorrelatedPairs, PairSelector
from cointel_bt.policies._switching import DynamicSwitching

__all__ = [
    "KEEP",
    "Adaptive",
    "BandML",
    "Bar",
    "BuyAndHold",
    "Candidates",
    "ClosestPairs",
    "CorrelatedPairs",
    "Distance",
    "DynamicSwitching",
    "EachPair",
    "Learned",
    "MeanVariance",
    "PairSelector",
    "Peers",
    "Policy",
    "PortfolioBar",
    "PortfolioPolicy",
    "PortfolioSetup",
    "Setup",
    "StochasticControl",
    "ZScore",
]
