"""The result of one or more strategies on a pair."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from cointel_bt.engines._run import Run
from cointel_bt.errors import CointelError
from cointel_bt.feeds._pair import Pair
from cointel_bt.model._calendar import traded_bars_per_year
from cointel_bt.policies._names import BASELINES
from cointel_bt.research._backtest.comparison import Comparison
from cointel_bt.research._backtest.record import Record, by_strategy, check_comparable
from cointel_bt.research._backtest.round_trips import round_trips
from cointel_bt.research._backtest.verdict import Verdict, judge
from cointel_bt.research._fit.fit import fit
from cointel_bt.research._fit.result import PairFit
from cointel_bt.research._outputs import BAR_COLUMNS, BARS, RULE_KEYS


class PairRecord(Record[Run]):
    """The record of strategies on a pair."""

    baseline_names = BASELINES

    @property
    def pair(self) -> Pair:
        """All the prices, the warm-up window included."""
        return self.first.pair

    def _judge(self) -> Verdict:
        return judge(self.metrics, self.baselines, len(self.times) - 1, self.rules, self.fitted[1])

    @property
    def round_trips(self) -> pd.DataFrame:
        """A row for each trade of each strategy."""
        return by_strategy({name: round_trips(run) for name, run in self.runs.items()})

    @cached_property
    def fitted(self) -> tuple[PairFit | None, str]:
        """The fit if there is one, and a sentence on whether the pair reverts."""
        per_year = traded_bars_per_year(self.rules.bars_per_year, self.pair.times)
        try:
            found = fit(self.pair, bars_per_year=per_year, hedge=self.rules.hedge)
        except CointelError as error:
            cause = str(error).rpartition(". ")[0] or str(error).removesuffix(".")
            return None, f"Whether the pair reverts is untested, since {cause}."
        return found, found.verdict


@dataclass(frozen=True, eq=False, repr=False)
class Result(Comparison[PairRecord]):
    """What ``compare``, ``backtest`` and ``PairAnalyzer`` give.

    Metrics are worked out when first asked for. In the tables, x is the first symbol given.
    ``plot()`` draws equity, drawdown and the spread on one time axis.

    Example:
        >>> from cointel_bt import Cointelation, backtest
        >>> from cointel_bt.feeds import simulate_pair
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> result = backtest(simulate_pair(model, bars=700), "hold")
        >>> result.orders["symbol"].tolist()
        ['X', 'Y']
        >>> result.save("run").name
        'report.html'
    """

    _topic = "backtest"
    _own_metric_keys = ("profit_x", "profit_y", "capped_share")
    _rule_keys = RULE_KEYS
    _csv_names = (BARS,)

    @property
    def pair(self) -> Pair:
        """All the prices, the warm-up window included."""
        return self._record.pair

    @property
    def fit(self) -> PairFit | None:
        """The tests for cointelation over all bars, or ``None`` where they cannot be made."""
        return self._record.fitted[0]

    @property
    def round_trips(self) -> pd.DataFrame:
        """A row for each trade: a spell on one side, however often it was resized.

        The columns are ``strategy``; the dates of the ``entry`` and ``exit`` fills; the ``side``;
        the ``bars`` between them; the ``profit`` in money after costs and borrow fees; its
        ``return`` on the equity before the entry; the ``worst`` that profit stood at any close;
        and what it was ``ended_by``: ``signal``, an event's kind, or ``open`` if nothing yet.
        """
        return self._record.round_trips

    def _own_keys(self) -> dict[str, Any]:
        return {"fit": None if self.fit is None else self.fit.to_dict()}

    def _csv_files(self) -> dict[str, Iterable[pd.DataFrame]]:
        return {BARS: self._bar_tables(BAR_COLUMNS)}


def result_of(
    runs: Mapping[str, Run],
    *,
    baselines: Mapping[str, Run] | None = None,
    engine: str = "",
    command: str = "",
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> Result:
    """The result of labelled runs on the same pair, rules and bars. See ``Record``."""
    check_comparable(runs)
    return Result(
        PairRecord(dict(runs), dict(baselines or {}), engine, command, dict(tables or {}))
    )
