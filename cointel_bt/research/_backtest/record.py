"""All that is known of several runs over the same bars. Results and reports both read it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

import pandas as pd

from cointel_bt.engines._run import AnyRun
from cointel_bt.errors import DataError
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.research._backtest.caveats import with_doubts, with_least_fee
from cointel_bt.research._backtest.doubts import Doubts
from cointel_bt.research._backtest.incidents import Incident, gather
from cointel_bt.research._backtest.metrics import Baseline, Metrics, measure_baselines, measure_runs
from cointel_bt.research._backtest.series import equity_of, prices_of
from cointel_bt.research._backtest.verdict import Verdict
from cointel_bt.trading._rules import Rules

RunType = TypeVar("RunType", bound=AnyRun)


@dataclass(frozen=True, eq=False, repr=False)
class Record(ABC, Generic[RunType]):
    """Labelled runs on the same prices and rules. Figures are worked out when first asked for.

    Attributes:
        runs: Each counts as one strategy tried.
        baseline_runs: Further runs for the verdict to compare with. They are not listed.
        engine: What made the runs.
        command: What repeats them.
        tables: More for the report, by title. Text cells are shown as they are; the index is not.
    """

    baseline_names: ClassVar[Sequence[str]]

    runs: Mapping[str, RunType]
    baseline_runs: Mapping[str, RunType] = field(default_factory=dict)
    engine: str = ""
    command: str = ""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def verdict(self) -> Verdict:
        """What made money, and whether that can be told from luck."""
        return with_least_fee(
            with_doubts(self._judge(), self.runs, self.metrics, self.doubts), self.runs
        )

    @abstractmethod
    def _judge(self) -> Verdict:
        """The verdict on the metrics as they stand."""

    @property
    def first(self) -> RunType:
        """The first run, which stands for all in what they share."""
        return next(iter(self.runs.values()))

    @property
    def rules(self) -> Rules:
        """The trading rules, with ``bars_per_year`` filled in."""
        return self.first.rules

    @property
    def prices(self) -> Pair | Universe:
        """All the prices, the warm-up window included."""
        return prices_of(self.first)

    @property
    def times(self) -> pd.DatetimeIndex:
        """Of the traded bars."""
        return self.first.bars.index

    @property
    def equity(self) -> pd.DataFrame:
        """Equity at each traded close, a column a strategy, without deposits and withdrawals."""
        return pd.DataFrame({name: equity_of(run) for name, run in self.runs.items()})

    @cached_property
    def metrics(self) -> dict[str, Metrics]:
        """Of each run."""
        return measure_runs(self.runs, self.doubts)

    @cached_property
    def doubts(self) -> Doubts:
        """The traded bars that are suspect, or thin."""
        return Doubts(self.first)

    @cached_property
    def baselines(self) -> dict[str, Baseline]:
        """The baselines, whether or not they are among the runs."""
        if self.baseline_runs:
            names = [*self.baseline_names, *self.baseline_runs]
            return measure_baselines({**self.baseline_runs, **self.runs}, names)
        listed = {name: self.metrics[name] for name in self.baseline_names if name in self.runs}
        return {name: Baseline(one.sharpe, one.in_confidence_set) for name, one in listed.items()}

    @property
    def account_notes(self) -> list[str]:
        """Where an account's costs are rough for want of data."""
        found: list[str] = []
        if self.rules.account is None:
            return found
        if self.doubts.daily_value is None:
            found.append(
                f"The prices have no volumes, so spread and impact are only "
                f"{self.rules.cost_bps:g} bp, and no order is too large to fill."
            )
        # A download has its later splits undone. What a file calls unadjusted often has not.
        if not self.prices.source.startswith(("Yahoo Finance", "simulated", "a simulation")):
            found.append(
                "Lots and fees a share go by the unadjusted close, or else the only one. If it is "
                "adjusted for later splits, as in Yahoo's files, early share counts and fees are "
                "too high."
            )
        return found

    @cached_property
    def incidents(self) -> list[Incident]:
        """The events of all runs, gathered."""
        return gather(self.runs)


def check_comparable(runs: Mapping[str, AnyRun]) -> None:
    """Refuse runs that have no bars, or different ones."""
    if not runs or any(run.bars.empty for run in runs.values()):
        raise DataError("There is nothing to report yet. Wait for a bar after the warm-up window.")
    first, *others = (run.bars.index for run in runs.values())
    if not all(first.equals(other) for other in others):
        raise DataError("The runs cover different bars. Run all on the same prices and window.")


def by_strategy(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table that starts with the column ``strategy``."""
    filled = {name: table for name, table in tables.items() if len(table)} or tables
    return pd.concat(filled, names=["strategy"]).reset_index(0).reset_index(drop=True)
