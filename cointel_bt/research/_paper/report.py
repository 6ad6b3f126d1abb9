"""``cointel paper report``, without the printing."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cointel_bt.engines._run import PortfolioRun
from cointel_bt.errors import SettingError
from cointel_bt.research._backtest.compare import missing_baselines
from cointel_bt.research._backtest.result import Result, result_of
from cointel_bt.research._outputs import FILES
from cointel_bt.research._paper.slippage import comparison_text, slippage_tables
from cointel_bt.research._portfolio.portfolio import missing_baselines as portfolio_baselines
from cointel_bt.research._portfolio.result import PortfolioRecord, PortfolioResult


@dataclass(frozen=True, eq=False, repr=False)
class PaperReport:
    """What ``paper_report`` gives.

    Attributes:
        result: The run, as ``backtest`` gives a pair's and ``portfolio`` a portfolio's. Its prices
            and shares are adjusted for later splits.
        slippage: ``equity`` and ``fees``; ``backtest_equity`` and ``backtest_fees``, of the same
            decisions filled by the trading rules; and, over ``orders_measured``, the ``cost`` of
            the fill prices against that backtest's, in money and in ``bps`` of traded value.
        difference: The run's equity less that backtest's, in parts that add up to it. ``slippage``
            is fill prices, beyond the spread and impact that the backtest pays under an account.
            ``fees`` are the other trading costs. ``rounding`` is what positions made that were
            within a lot of the backtest's, or sized on another equity, and ``trades_missed`` what
            all other differences in positions made. ``other`` is borrow fees, interest and
            corporate actions.
        fills: A row for each order that filled: ``time``, ``symbol``, ``purpose``, ``shares``,
            ``price``, ``fees``, the backtest's ``expected`` price, and the ``slippage`` in money.
            The last two are NaN until that price is known, and for ``flatten``.
    """

    result: Result | PortfolioResult
    slippage: dict[str, Any]
    fills: pd.DataFrame
    _state: Path
    difference: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """What ``cointel paper report --json`` prints."""
        return {
            **self.result.to_dict(),
            "slippage": dict(self.slippage),
            "difference": dict(self.difference),
        }

    def summary(self) -> str:
        """The verdict, the tables and the comparison with the backtest, as text."""
        return (
            f"{self.result.summary().rstrip()}\n\n{comparison_text(self.slippage, self.difference)}"
        )

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html, summary.json and the rows as CSV, and return the report's path.

        Args:
            folder: It is made if need be. Earlier files of those names are replaced.
        """
        names = (*FILES, *self.result._csv_names)
        if self._state in [Path(folder, name).resolve() for name in names]:
            raise SettingError(f"The report would replace {self._state}. Give another folder.")
        return self.result.save(folder)

    def __repr__(self) -> str:
        return self.summary()


def paper_report(state: str | os.PathLike[str], *, command: str = "") -> PaperReport:
    """The report of a paper run up to its last bar, beside a backtest of the same bars.

    It works while the runner runs. It changes nothing, asks no broker, and loads none of the
    strategy's code.

    Args:
        state: The run's state file, of a pair or a portfolio.
        command: What the page gives as the way to repeat it.

    Raises:
        StateError: The file is missing, damaged or not a state.
        DataError: No bar has closed since the run's first decision.

    Example:
        >>> import contextlib, tempfile
        >>> import backtrader as bt
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.feeds import simulate_pair
        >>> from cointel_bt.paper import LiveBroker
        >>> from cointel_bt.research import paper_report
        >>> from cointel_bt.strategies import ZScoreStrategy
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10, rho=0.7)
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     with LiveBroker(simulate_pair(model, 600, seed=1), "pair.db") as broker:
        ...         cerebro = bt.Cerebro()
        ...         cerebro.broker = broker
        ...         for feed in broker.feeds():
        ...             _ = cerebro.adddata(feed)
        ...         _ = cerebro.addstrategy(ZScoreStrategy), cerebro.run()
        ...     report = paper_report("pair.db")
        ...     report.save("report").name
        'report.html'
        >>> report.slippage["cost"]  # A replay fills just as the backtest does.
        0.0
    """
    # Here, so that a backtest does not pay for loading the brokers.
    from cointel_bt.paper._commands.review import review

    found = review(Path(state))
    runs, backtests = {found.run.name: found.run}, {found.run.name: found.backtest}
    difference = found.difference()
    tables = slippage_tables(found, difference)
    result: Result | PortfolioResult
    if isinstance(found.run, PortfolioRun):
        result = PortfolioResult(
            PortfolioRecord(runs, portfolio_baselines(backtests), "paper", command, tables)
        )
    else:
        others = missing_baselines(backtests)
        result = result_of(runs, baselines=others, engine="paper", command=command, tables=tables)
    fills = found.fills.reset_index(drop=True)
    return PaperReport(result, found.slippage(), fills, Path(state).resolve(), difference)
