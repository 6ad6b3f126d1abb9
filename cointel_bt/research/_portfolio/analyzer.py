"""The result of a portfolio in a user's own Cerebro."""

from functools import cached_property

from cointel_bt.engines._cerebro import UniverseRecorder
from cointel_bt.research._backtest.analyzer import ResultAnalyzer
from cointel_bt.research._backtest.record import check_comparable
from cointel_bt.research._portfolio.portfolio import missing_baselines
from cointel_bt.research._portfolio.result import PortfolioRecord, PortfolioResult


class PortfolioAnalyzer(ResultAnalyzer, UniverseRecorder):
    """Add it beside a ``PortfolioStrategy``. Afterwards, ``result`` is what ``portfolio`` gives.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.feeds import simulate_universe, universe_feeds
        >>> from cointel_bt.research import PortfolioAnalyzer
        >>> from cointel_bt.strategies import PortfolioStrategy
        >>> cerebro = bt.Cerebro(stdstats=False)
        >>> for feed in universe_feeds(simulate_universe(symbols=12, bars=200)):
        ...     _ = cerebro.adddata(feed)
        >>> _ = cerebro.addstrategy(PortfolioStrategy, window=100)
        >>> cerebro.addanalyzer(PortfolioAnalyzer, _name="portfolio")
        >>> (strategy,) = cerebro.run()
        >>> len(strategy.analyzers.portfolio.result.equity)
        100
    """

    @cached_property
    def result(self) -> PortfolioResult:
        """The verdict, metrics, tables and report."""
        runs = self._runs()
        check_comparable(runs)
        return PortfolioResult(PortfolioRecord(runs, missing_baselines(runs), "backtrader"))
