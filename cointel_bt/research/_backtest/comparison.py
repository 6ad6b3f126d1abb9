"""What the results of a pair and of a portfolio share: several runs over the same bars."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import pandas as pd

from cointel_bt._text import stamp
from cointel_bt.research._backtest.metrics import ACCOUNT_COSTS
from cointel_bt.research._backtest.record import Record
from cointel_bt.research._backtest.series import bars_per_year
from cointel_bt.research._backtest.verdict import Verdict
from cointel_bt.research._outputs import VERSIONS, storable, stored
from cointel_bt.research._views import Reported
from cointel_bt.trading._rules import Rules

RecordType = TypeVar("RecordType", bound=Record)

_METRIC_KEYS = (
    *("total_return", "sharpe", "max_drawdown", "turnover", "costs", "annual_growth", "volatility"),
    *("sortino", "drawdown_bars", "exposure", "net_exposure", "break_even_bps", "final_equity"),
    *("trading_costs", "borrow_fees", "orders", "ruined", "sharpe_low"),
    *("sharpe_high", "deflated_sharpe", "in_confidence_set", "pair_sharpe", "p_value"),
    *("interest", "cash_return", "orders_per_year", "median_order", "gross_profit"),
    *("suspect_profit", "thin_profit"),
)
_VERDICT_KEYS = ("headline", "sentences", "profitable", "beat_baselines", "edges", "doubted")
_BASELINE_KEYS = ("sharpe", "in_confidence_set")
_MOST_DATES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reported, Generic[RecordType]):
    """Labelled runs on the same prices and rules. Metrics are worked out when first asked for."""

    #: The keys of the JSON that differ between a pair and a portfolio.
    _own_metric_keys: ClassVar[Sequence[str]]
    _rule_keys: ClassVar[Sequence[str]]
    _csv_names: ClassVar[Sequence[str]]

    _record: RecordType

    @property
    def rules(self) -> Rules:
        """The trading rules, with ``bars_per_year`` filled in."""
        return self._record.rules

    @property
    def verdict(self) -> Verdict:
        """What made or lost money, and whether a gain can be told from luck."""
        return self._record.verdict

    @property
    def statistics(self) -> pd.DataFrame:
        """A row for each strategy, with the columns of the JSON."""
        rows = {name: stored(one, self._metric_keys) for name, one in self._record.metrics.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")

    @property
    def equity(self) -> pd.DataFrame:
        """Equity at each traded close, a column a strategy, without deposits and withdrawals."""
        return self._record.equity

    @property
    def bars(self) -> pd.DataFrame:
        """A row for each strategy and traded bar: equity, costs and what was held.

        A pair's adds ``weight_x``, ``weight_y``, ``traded``, ``trading_costs``, ``borrow_fees``,
        ``profit_x`` and ``profit_y`` to the columns of bars.csv.
        """
        return _stacked({name: run.bars.reset_index() for name, run in self._record.runs.items()})

    @property
    def orders(self) -> pd.DataFrame:
        """A row a fill: date, strategy, symbol, shares (signed), price, cost and commission."""
        return _stacked({name: run.orders for name, run in self._record.runs.items()})

    @property
    def signals(self) -> pd.DataFrame:
        """What each policy recorded, such as its fitted parameters, with the rows of ``bars``."""
        return _stacked(
            {name: run.signals.reset_index() for name, run in self._record.runs.items()}
        )

    @property
    def events(self) -> pd.DataFrame:
        """A row for each failed fit, refused order and the like: date, strategy, kind, reason."""
        rows = [
            (event.time, name, event.kind, event.reason)
            for name, run in self._record.runs.items()
            for event in run.events
        ]
        return pd.DataFrame(rows, columns=["date", "strategy", "kind", "reason"])

    def to_dict(self) -> dict[str, Any]:
        """What summary.json holds."""
        record = self._record
        prices, times = record.prices, record.times
        return {
            "strategies": {
                name: {
                    **stored(one, self._metric_keys),
                    "settings": storable(record.runs[name].settings),
                }
                for name, one in record.metrics.items()
            },
            "verdict": stored(self.verdict, _VERDICT_KEYS),
            "baselines": {
                name: stored(one, _BASELINE_KEYS) for name, one in record.baselines.items()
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
                "traded_bars_per_year": bars_per_year(record.first),
                "warnings": [*prices.warnings, *record.account_notes],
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
                for incident in record.incidents
            ],
            "engine": record.engine,
            "command": record.command,
            **VERSIONS,
        }

    @abstractmethod
    def _own_keys(self) -> dict[str, Any]: ...

    @property
    def _metric_keys(self) -> list[str]:
        at = _METRIC_KEYS.index("trading_costs")
        return [*_METRIC_KEYS[:at], *self._own_metric_keys, *_METRIC_KEYS[at:], *self._account_keys]

    @property
    def _account_keys(self) -> Sequence[str]:
        return ACCOUNT_COSTS if self.rules.account else ()

    def _bar_tables(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Each run's bars as a CSV file holds them."""
        dates, columns = self._as_text(self._record.times), [*columns, *self._account_keys]
        columns += ["interest"] if "interest" in self._record.first.bars else []
        for name, run in self._record.runs.items():
            yield run.bars.assign(date=dates, strategy=name)[["date", "strategy", *columns]]

    def _as_text(self, times: Any) -> pd.Index:
        form = "%Y-%m-%d" if self._record.times.is_normalized else "%Y-%m-%d %H:%M:%S"
        return pd.DatetimeIndex(times).strftime(form)


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table that starts with the columns ``date`` and ``strategy``."""
    labelled = [table.assign(strategy=name) for name, table in tables.items()]
    whole = pd.concat([one for one in labelled if len(one)] or labelled, ignore_index=True)
    return whole[["date", "strategy", *whole.columns.drop(["date", "strategy"])]]
