"""The result of a run in a user's own Cerebro."""

from functools import cached_property
from typing import Any

from cointel_bt.engines._cerebro import Recorder
from cointel_bt.errors import SettingError
from cointel_bt.research._backtest.compare import missing_baselines
from cointel_bt.research._backtest.result import Result, result_of


class ResultAnalyzer(Recorder):
    """A recorder whose subclass makes a ``result`` of the run."""

    def get_analysis(self) -> dict[str, Any]:
        """What summary.json holds, as Backtrader's writers and ``print`` expect a dict."""
        return self.result.to_dict() if getattr(self, "_following", True) else {}

    def _runs(self) -> dict[str, Any]:
        if not getattr(self, "_following", True):
            raise SettingError(
                f"This {type(self).__name__} belongs to a strategy that it cannot follow. "
                "Ask the one among the other strategy's analyzers."
            )
        if not hasattr(self, "run"):
            raise SettingError("There is no result yet. Ask for it after cerebro.run() returns.")
        return {self.run.name: self.run}


class PairAnalyzer(ResultAnalyzer):
    """Add it with ``cerebro.addanalyzer``. After the run, ``result`` is what ``backtest`` gives.

    Nothing is worked out until it is asked for, so it adds little to an ``optstrategy``. There,
    each result knows of its own run alone, and does not allow for the number of settings tried.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.feeds import synthetic_pair
        >>> from cointel_bt.research import PairAnalyzer
        >>> from cointel_bt.strategies import ZScoreStrategy
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> cerebro = bt.Cerebro()
        >>> for feed in synthetic_pair(model, bars=600):
        ...     _ = cerebro.adddata(feed)
        >>> _ = cerebro.addstrategy(ZScoreStrategy)
        >>> cerebro.addanalyzer(PairAnalyzer, _name="pair")
        >>> (strategy,) = cerebro.run()
        >>> len(strategy.analyzers.pair.result.equity)
        96
    """

    @cached_property
    def result(self) -> Result:
        """The verdict, metrics, tables and report."""
        runs = self._runs()
        return result_of(runs, baselines=missing_baselines(runs), engine="backtrader")
