"""Questions put to prices: does a pair revert, which strategy did best, and was it luck?"""

from cointel_bt.research._analyzer import PairAnalyzer
from cointel_bt.research._compare import backtest, compare
from cointel_bt.research._fit import fit
from cointel_bt.research._fit_result import PairFit
from cointel_bt.research._result import Result

__all__ = ["PairAnalyzer", "PairFit", "Result", "backtest", "compare", "fit"]
