"""Questions put to prices: does a pair revert, which strategy did best, and was it luck?"""

from cointel_bt.research._fit import fit
from cointel_bt.research._fit_result import PairFit

__all__ = ["PairFit", "fit"]
