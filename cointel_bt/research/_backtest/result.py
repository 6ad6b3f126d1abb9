"""The result of one or more strategies on a pair."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cointel_bt._files import write_text
from cointel_bt.engines._run import Run
from cointel_bt.errors import CointelError, DataError
from cointel_bt.feeds._pair import Pair
from cointel_bt.policies._names import BASELINES
from cointel_bt.research import _outputs, _summary
from cointel_bt.research._backtest.incidents import Incident, gather
from cointel_bt.research._backtest.metrics import Baseline, Score, score_baselines, score_runs
from cointel_bt.research._backtest.verdict import Verdict, judge
from cointel_bt.research._fit.fit import fit
from cointel_bt.research._fit.result import PairFit
from cointel_bt.trading._rules import Rules


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What ``compare``, ``backtest`` and ``PairAnalyzer`` give. docs/report.md has the details.

    Figures are worked out when first asked for. In the tables, x is the first symbol given.
    """

    _runs: Mapping[str, Run]
    _baselines: Mapping[str, Run] = field(default_factory=dict)
    _engine: str = ""
    _command: str = ""
    _tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def pair(self) -> Pair:
        """All the prices, the warm-up window included."""
        return self._first.pair

    @property
    def rules(self) -> Rules:
        """The trading rules, with ``bars_per_year`` filled in."""
        return self._first.rules

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the pair reverts, what made money, and whether that can be told from luck."""
        reversion = self._fitted[1]
        returns = len(self._times) - 1
        return judge(self._scores, self._baseline_scores, returns, self.rules, reversion)

    @property
    def fit(self) -> PairFit | None:
        """The tests for cointelation over all bars, or ``None`` where they cannot be made."""
        return self._fitted[0]

    @property
    def statistics(self) -> pd.DataFrame:
        """A row for each strategy, with the columns of the JSON."""
        rows = {name: asdict(score) for name, score in self._scores.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")

    @property
    def equity(self) -> pd.DataFrame:
        """Equity at each traded close, a column a strategy."""
        return pd.DataFrame({name: run.bars["equity"] for name, run in self._runs.items()})

    @property
    def bars(self) -> pd.DataFrame:
        """A row for each strategy and traded bar: the columns of bars.csv, and more."""
        return _stacked({name: run.bars.reset_index() for name, run in self._runs.items()})

    @property
    def orders(self) -> pd.DataFrame:
        """A row a fill: date, strategy, symbol, shares (signed), price and cost."""
        return _stacked({name: run.orders for name, run in self._runs.items()})

    @property
    def signals(self) -> pd.DataFrame:
        """What each policy recorded, such as its fitted parameters, with the rows of ``bars``."""
        return _stacked({name: run.signals.reset_index() for name, run in self._runs.items()})

    @property
    def events(self) -> pd.DataFrame:
        """A row for each failed fit, refused order and the like: date, strategy, kind, reason."""
        rows = [
            (event.time, name, event.kind, event.reason)
            for name, run in self._runs.items()
            for event in run.events
        ]
        return pd.DataFrame(rows, columns=["date", "strategy", "kind", "reason"])

    def summary(self) -> str:
        """The verdict and the main figures, in 80 columns."""
        return _summary.as_text(self)

    def to_dict(self) -> dict[str, Any]:
        """What summary.json holds."""
        return _outputs.as_dict(self)

    def plot(self) -> Any:
        """A plotly figure of equity, drawdown and the spread on one time axis."""
        from cointel_bt.report._plots.timeline import overview

        return overview(self)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The report as one self-contained page, which is also written to ``path`` if given."""
        from cointel_bt.report._pages.backtest import result_page

        page = result_page(self)
        if path is not None:
            write_text(path, page)
        return page

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html, summary.json and bars.csv, and return the report's path."""
        return _outputs.write_files(self, Path(folder))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return _summary.as_html(self)

    @property
    def _first(self) -> Run:
        return next(iter(self._runs.values()))

    @property
    def _times(self) -> pd.DatetimeIndex:
        return self._first.bars.index

    @cached_property
    def _scores(self) -> dict[str, Score]:
        return score_runs(self._runs)

    @cached_property
    def _incidents(self) -> list[Incident]:
        return gather(self._runs)

    @cached_property
    def _baseline_scores(self) -> dict[str, Baseline]:
        if self._baselines:
            return score_baselines({**self._baselines, **self._runs})
        listed = {name: self._scores[name] for name in BASELINES if name in self._runs}
        return {name: Baseline(one.sharpe, one.in_confidence_set) for name, one in listed.items()}

    @cached_property
    def _fitted(self) -> tuple[PairFit | None, str]:
        """The fit if there is one, and a sentence on whether the pair reverts."""
        try:
            found = fit(self.pair, bars_per_year=self.rules.bars_per_year)
        except CointelError as error:
            cause = str(error).rpartition(". ")[0] or str(error).removesuffix(".")
            return None, f"Whether the pair reverts is untested, since {cause}."
        return found, found.verdict


def result_of(
    runs: Mapping[str, Run],
    *,
    baselines: Mapping[str, Run] | None = None,
    engine: str = "",
    command: str = "",
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> Result:
    """The result of labelled runs on the same pair, rules and bars.

    Args:
        runs: Each counts as one strategy tried.
        baselines: Runs of ``zscore`` and ``hold`` for the verdict to compare with. Not listed.
        engine: What made the runs, for the report.
        command: What repeats them.
        tables: More for the report, by title. Text cells are shown as they are; the index is not.
    """
    if not runs or any(run.bars.empty for run in runs.values()):
        raise DataError("There is nothing to report yet. Wait for a bar after the warm-up window.")
    first, *others = (run.bars.index for run in runs.values())
    if not all(first.equals(other) for other in others):
        raise DataError("The runs cover different bars. Run all on the same prices and window.")
    return Result(dict(runs), dict(baselines or {}), engine, command, dict(tables or {}))


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table that starts with the columns ``date`` and ``strategy``."""
    labelled = [table.assign(strategy=name) for name, table in tables.items()]
    whole = pd.concat([one for one in labelled if len(one)] or labelled, ignore_index=True)
    return whole[["date", "strategy", *whole.columns.drop(["date", "strategy"])]]
