"""The result of one or more strategies on a universe."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cointel_bt.engines._run import PortfolioRun
from cointel_bt.feeds._universe import Universe
from cointel_bt.policies._names import PORTFOLIO_BASELINES
from cointel_bt.research._backtest.comparison import Comparison
from cointel_bt.research._backtest.record import Record, by_strategy
from cointel_bt.research._backtest.verdict import Verdict
from cointel_bt.research._outputs import RULE_KEYS
from cointel_bt.research._portfolio.verdict import judge_portfolio, with_recent_years

#: The group of a symbol that has none.
UNGROUPED = "(no group)"
_EQUITY_COLUMNS = [
    *("equity", "costs", "gross", "net", "positions", "traded", "trading_costs", "borrow_fees")
]


class PortfolioRecord(Record[PortfolioRun]):
    """The record of strategies on a universe."""

    baseline_names = PORTFOLIO_BASELINES

    @property
    def universe(self) -> Universe:
        """All the prices, the warm-up window included."""
        return self.first.universe

    def _judge(self) -> Verdict:
        verdict = judge_portfolio(self.metrics, self.baselines, len(self.times) - 1, self.rules)
        return with_recent_years(verdict, self.runs)

    @property
    def pairs(self) -> pd.DataFrame:
        """A row for each unbroken spell in which a strategy had a pair chosen."""
        return by_strategy({name: run.pairs for name, run in self.runs.items()})

    @property
    def groups(self) -> pd.DataFrame:
        """Net profit, a row a group and a column a strategy."""
        group = self.first.symbols["group"].replace("", UNGROUPED)
        profits = pd.DataFrame({name: run.symbols["profit"] for name, run in self.runs.items()})
        return profits.groupby(group).sum()


@dataclass(frozen=True, eq=False, repr=False)
class PortfolioResult(Comparison[PortfolioRecord]):
    """What ``portfolio`` and ``PortfolioAnalyzer`` give.

    It has the ``verdict``, ``statistics``, ``equity``, ``bars``, ``orders``, ``signals`` and
    ``events`` of a pair's result. ``plot()`` draws equity, drawdown and exposure, and ``save()``
    writes the report with equity.csv, orders.csv, pairs.csv and symbols.csv.
    """

    _topic = "portfolio"
    _own_metric_keys = ("market_beta",)
    _rule_keys = (*RULE_KEYS, "max_weight", "max_net", "min_order", "delisting_loss")
    _csv_names = ("equity.csv", "orders.csv", "pairs.csv", "symbols.csv")

    @property
    def universe(self) -> Universe:
        """All the prices, the warm-up window included."""
        return self._record.universe

    @property
    def weights(self) -> dict[str, pd.DataFrame]:
        """For each strategy, its weights at each close, a column a symbol."""
        return {name: run.weights.copy() for name, run in self._record.runs.items()}

    @property
    def pairs(self) -> pd.DataFrame:
        """A row for each unbroken spell in which a strategy had a pair chosen.

        The columns are ``strategy``, ``x``, ``y``, ``start``, ``end``, ``bars`` and net ``profit``.
        """
        return self._record.pairs

    @property
    def symbols(self) -> pd.DataFrame:
        """A row for each strategy and symbol: its ``group``, its net ``profit``, and its position.

        ``price``, ``shares`` and ``weight`` stand at the last close. ``target_shares`` and
        ``target_weight`` are what the last decision asks for.
        """
        return by_strategy(
            {name: run.symbols.reset_index() for name, run in self._record.runs.items()}
        )

    @property
    def groups(self) -> pd.DataFrame:
        """Net profit, a row a group and a column a strategy."""
        return self._record.groups

    def _own_keys(self) -> dict[str, Any]:
        return {}

    def _csv_files(self) -> Mapping[str, Iterable[pd.DataFrame]]:
        pairs, orders = self.pairs, self.orders
        tables: list[Iterable[pd.DataFrame]] = [
            self._bar_tables(_EQUITY_COLUMNS),
            [orders.assign(date=self._as_text(orders["date"]))],
            [pairs.assign(start=self._as_text(pairs["start"]), end=self._as_text(pairs["end"]))],
            [self.symbols],
        ]
        return dict(zip(self._csv_names, tables, strict=True))
