"""What the results of a pair and of a portfolio share: several runs over the same bars."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import pandas as pd

from cointel_bt._text import stamp
from cointel_bt.engines._run import AnyRun
from cointel_bt.errors import DataError
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.research._backtest.incidents import Incident, gather
from cointel_bt.research._backtest.metrics import (
    Baseline,
    Metrics,
    equity_of,
    measure_baselines,
    measure_runs,
)
from cointel_bt.research._backtest.verdict import Verdict
from cointel_bt.research._outputs import VERSIONS, storable, stored
from cointel_bt.research._views import Reported
from cointel_bt.trading._rules import Rules

RunType = TypeVar("RunType", bound=AnyRun)

_METRIC_KEYS = (
    *("total_return", "sharpe", "max_drawdown", "turnover", "costs", "annual_growth", "volatility"),
    *("sortino", "drawdown_bars", "exposure", "net_exposure", "break_even_bps", "final_equity"),
    *("trading_costs", "borrow_fees", "orders", "ruined", "sharpe_low"),
    *("sharpe_high", "deflated_sharpe", "in_confidence_set", "pair_sharpe", "p_value"),
    *("interest", "cash_return"),
)
_VERDICT_KEYS = ("headline", "sentences", "profitable", "beat_baselines", "edges")
_BASELINE_KEYS = ("sharpe", "in_confidence_set")
_MOST_DATES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reported, Generic[RunType]):
    """Labelled runs on the same prices and rules. Metrics are worked out when first asked for."""

    _baseline_names: ClassVar[Sequence[str]]
    #: The keys of the JSON that differ between a pair and a portfolio.
    _own_metric_keys: ClassVar[Sequence[str]]
    _rule_keys: ClassVar[Sequence[str]]
    _csv_names: ClassVar[Sequence[str]]

    _runs: Mapping[str, RunType]
    _baselines: Mapping[str, RunType] = field(default_factory=dict)
    _engine: str = ""
    _command: str = ""
    _tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def rules(self) -> Rules:
        """The trading rules, with ``bars_per_year`` filled in."""
        return self._first.rules

    @property
    @abstractmethod
    def verdict(self) -> Verdict:
        """What made money, and whether that can be told from luck."""

    @property
    def statistics(self) -> pd.DataFrame:
        """A row for each strategy, with the columns of the JSON."""
        rows = {name: stored(one, self._metric_keys) for name, one in self._metrics.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")

    @property
    def equity(self) -> pd.DataFrame:
        """Equity at each traded close, a column a strategy, without deposits and withdrawals."""
        return pd.DataFrame({name: equity_of(run) for name, run in self._runs.items()})

    @property
    def bars(self) -> pd.DataFrame:
        """A row for each strategy and traded bar: equity, costs and what was held."""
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

    def to_dict(self) -> dict[str, Any]:
        """What summary.json holds."""
        prices, times = self._prices, self._times
        return {
            "strategies": {
                name: {
                    **stored(one, self._metric_keys),
                    "settings": storable(self._runs[name].settings),
                }
                for name, one in self._metrics.items()
            },
            "verdict": stored(self.verdict, _VERDICT_KEYS),
            "baselines": {
                name: stored(one, _BASELINE_KEYS) for name, one in self._baseline_metrics.items()
            },
            **self._own_keys(),
            "data": {
                "symbols": list(prices.symbols),
                "source": prices.source,
                "bars": len(prices),
                "first_date": stamp(prices.times[0]),
                "last_date": stamp(prices.times[-1]),
                "traded_bars": len(times),
                "first_traded_date": stamp(times[0]),
                "warnings": list(prices.warnings),
            },
            "rules": storable(stored(self.rules, self._rule_keys)),
            "events": [
                {
                    "strategies": list(incident.strategies),
                    "kind": incident.kind,
                    "reason": incident.reason,
                    "count": len(incident.times),
                    "dates": [stamp(time) for time in incident.times[:_MOST_DATES]],
                }
                for incident in self._incidents
            ],
            "engine": self._engine,
            "command": self._command,
            **VERSIONS,
        }

    @property
    @abstractmethod
    def _prices(self) -> Pair | Universe: ...

    @abstractmethod
    def _own_keys(self) -> dict[str, Any]: ...

    @property
    def _metric_keys(self) -> list[str]:
        at = _METRIC_KEYS.index("trading_costs")
        return [*_METRIC_KEYS[:at], *self._own_metric_keys, *_METRIC_KEYS[at:]]

    def _bar_tables(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Each run's bars as a CSV file holds them."""
        dates = self._as_text(self._times)
        for name, run in self._runs.items():
            yield run.bars.assign(date=dates, strategy=name)[["date", "strategy", *columns]]

    def _as_text(self, times: Any) -> pd.Index:
        form = "%Y-%m-%d" if self._times.is_normalized else "%Y-%m-%d %H:%M:%S"
        return pd.DatetimeIndex(times).strftime(form)

    @property
    def _first(self) -> RunType:
        return next(iter(self._runs.values()))

    @property
    def _times(self) -> pd.DatetimeIndex:
        return self._first.bars.index

    @cached_property
    def _metrics(self) -> dict[str, Metrics]:
        return measure_runs(self._runs)

    @cached_property
    def _incidents(self) -> list[Incident]:
        return gather(self._runs)

    @cached_property
    def _baseline_metrics(self) -> dict[str, Baseline]:
        if self._baselines:
            names = [*self._baseline_names, *self._baselines]
            return measure_baselines({**self._baselines, **self._runs}, names)
        listed = {name: self._metrics[name] for name in self._baseline_names if name in self._runs}
        return {name: Baseline(one.sharpe, one.in_confidence_set) for name, one in listed.items()}


def check_comparable(runs: Mapping[str, AnyRun]) -> None:
    """Refuse runs that have no bars, or different ones."""
    if not runs or any(run.bars.empty for run in runs.values()):
        raise DataError("There is nothing to report yet. Wait for a bar after the warm-up window.")
    first, *others = (run.bars.index for run in runs.values())
    if not all(first.equals(other) for other in others):
        raise DataError("The runs cover different bars. Run all on the same prices and window.")


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table that starts with the columns ``date`` and ``strategy``."""
    labelled = [table.assign(strategy=name) for name, table in tables.items()]
    whole = pd.concat([one for one in labelled if len(one)] or labelled, ignore_index=True)
    return whole[["date", "strategy", *whole.columns.drop(["date", "strategy"])]]


def by_strategy(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table that starts with the column ``strategy``."""
    filled = {name: table for name, table in tables.items() if len(table)} or tables
    return pd.concat(filled, names=["strategy"]).reset_index(0).reset_index(drop=True)
