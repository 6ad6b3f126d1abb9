"""Questions put to prices: does a pair revert, which strategy did best, and was it luck?"""

from cointel_bt.research._analyzer import PairAnalyzer
from cointel_bt.research._compare import backtest, compare
from cointel_bt.research._fit import fit
from cointel_bt.research._fit_result import PairFit
from cointel_bt.research._result import Result
from cointel_bt.research._scan import scan
from cointel_bt.research._scan_result import Scan
from cointel_bt.research._study import study
from cointel_bt.research._study_result import Study
from cointel_bt.research._sweep import sweep
from cointel_bt.research._sweep_result import Sweep

__all__ = [
    "PairAnalyzer",
    "PairFit",
    "Result",
    "Scan",
    "Study",
    "Sweep",
    "backtest",
    "compare",
    "fit",
    "scan",
    "study",
    "sweep",
]
