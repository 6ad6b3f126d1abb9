"""The result of one or more strategies on a pair."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from cointel_bt._text import stamp
from cointel_bt.engines._run import Run
from cointel_bt.errors import CointelError, DataError
from cointel_bt.feeds._pair import Pair
from cointel_bt.policies._names import BASELINES
from cointel_bt.research._backtest.incidents import Incident, gather
from cointel_bt.research._backtest.metrics import Baseline, Metrics, measure_baselines, measure_runs
from cointel_bt.research._backtest.verdict import Verdict, judge
from cointel_bt.research._fit.fit import fit
from cointel_bt.research._fit.result import PairFit
from cointel_bt.research._outputs import BAR_COLUMNS, BARS, RULE_KEYS, VERSIONS, storable, stored
from cointel_bt.research._views import Reported
from cointel_bt.trading._rules import Rules

_METRIC_KEYS = (
    *("total_return", "sharpe", "max_drawdown", "turnover", "costs", "annual_growth", "volatility"),
    *("sortino", "drawdown_bars", "exposure", "net_exposure", "break_even_bps", "final_equity"),
    *("profit_x", "profit_y", "trading_costs", "borrow_fees", "orders", "ruined", "sharpe_low"),
    *("sharpe_high", "deflated_sharpe", "in_confidence_set", "pair_sharpe", "p_value"),
)
_VERDICT_KEYS = ("headline", "sentences", "profitable", "beat_baselines", "edges")
_BASELINE_KEYS = ("sharpe", "in_confidence_set")
_MOST_DATES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Result(Reported):
    """What ``compare``, ``backtest`` and ``PairAnalyzer`` give. docs/report.md has the details.

    Metrics are worked out when first asked for. In the tables, x is the first symbol given.
    ``plot()`` draws equity, drawdown and the spread on one time axis.
    """

    _topic = "backtest"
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
        return judge(self._metrics, self._baseline_metrics, returns, self.rules, reversion)

    @property
    def fit(self) -> PairFit | None:
        """The tests for cointelation over all bars, or ``None`` where they cannot be made."""
        return self._fitted[0]

    @property
    def statistics(self) -> pd.DataFrame:
        """A row for each strategy, with the columns of the JSON."""
        rows = {name: stored(one, _METRIC_KEYS) for name, one in self._metrics.items()}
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

    def to_dict(self) -> dict[str, Any]:
        """What summary.json holds."""
        pair, times, fit = self.pair, self._times, self.fit
        return {
            "strategies": {
                name: {
                    **stored(one, _METRIC_KEYS),
                    "settings": storable(self._runs[name].settings),
                }
                for name, one in self._metrics.items()
            },
            "verdict": stored(self.verdict, _VERDICT_KEYS),
            "baselines": {
                name: stored(one, _BASELINE_KEYS) for name, one in self._baseline_metrics.items()
            },
            "fit": None if fit is None else fit.to_dict(),
            "data": {
                "symbols": list(pair.symbols),
                "source": pair.source,
                "bars": len(pair),
                "first_date": stamp(pair.times[0]),
                "last_date": stamp(pair.times[-1]),
                "traded_bars": len(times),
                "first_traded_date": stamp(times[0]),
                "warnings": list(pair.warnings),
            },
            "rules": storable(stored(self.rules, RULE_KEYS)),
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

    def _csv_files(self) -> dict[str, Iterable[pd.DataFrame]]:
        times = self._times
        dates = times.strftime("%Y-%m-%d" if times.is_normalized else "%Y-%m-%d %H:%M:%S")
        labelled = (run.bars.assign(date=dates, strategy=name) for name, run in self._runs.items())
        return {BARS: (bars[["date", "strategy", *BAR_COLUMNS]] for bars in labelled)}

    @property
    def _first(self) -> Run:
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
            return measure_baselines({**self._baselines, **self._runs})
        listed = {name: self._metrics[name] for name in BASELINES if name in self._runs}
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
