"""Questions put to prices: does a pair revert, which strategy did best, and was it luck?"""

from cointel_bt.research._backtest.analyzer import PairAnalyzer
from cointel_bt.research._backtest.compare import backtest, compare
from cointel_bt.research._backtest.result import Result
from cointel_bt.research._fit.fit import fit
from cointel_bt.research._fit.result import PairFit
from cointel_bt.research._paper.report import PaperReport, paper_report
from cointel_bt.research._portfolio.analyzer import PortfolioAnalyzer
from cointel_bt.research._portfolio.portfolio import portfolio
from cointel_bt.research._portfolio.result import PortfolioResult
from cointel_bt.research._scan.result import Scan
from cointel_bt.research._scan.scan import scan
from cointel_bt.research._study.result import Study
from cointel_bt.research._study.study import study
from cointel_bt.research._sweep.result import Sweep
from cointel_bt.research._sweep.sweep import sweep

__all__ = [
    "PairAnalyzer",
    "PairFit",
    "PaperReport",
    "PortfolioAnalyzer",
    "PortfolioResult",
    "Result",
    "Scan",
    "Study",
    "Sweep",
    "backtest",
    "compare",
    "fit",
    "paper_report",
    "portfolio",
    "scan",
    "study",
    "sweep",
]
