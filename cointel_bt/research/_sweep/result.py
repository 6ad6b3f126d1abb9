"""What ``sweep`` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cointel_bt._text import stamp
from cointel_bt.policies._policy import settings_of
from cointel_bt.research._outputs import RULE_KEYS, VERSIONS, storable, stored
from cointel_bt.research._portfolio.result import PortfolioResult
from cointel_bt.research._sweep.record import SweepRecord
from cointel_bt.research._views import Reported

_CHOICE = ["date", "trial", "training_sharpe"]
_RESULT = ["trial", "total_return", "sharpe", "max_drawdown"]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Reported):
    """A grid, walked forward. Each table starts with the ``cost_bps`` and ``borrow_bps``.

    Then come ``account`` and ``cash``, if they were swept. ``plot()`` draws the account's equity in
    each scenario, beside hindsight's, or the net result by size if several sizes were tried.

    Attributes:
        table: A row a scenario, for the account that followed the choices. ``changes`` counts the
            changes of trial, and ``change_costs`` is the part of ``costs`` paid in their trades.
            ``p_value`` tests its gain from the spread, as in ``compare``.
            ``hindsight_*`` describe the best single trial, which nobody could have known.
            Where accounts or sizes were swept, ``excess_return`` is the yearly return over that of
            cash, and ``*_a_year`` are the parts of the trading costs, as shares of equity.
        trials: Each trial's settings, and its metrics over the same bars.
        choices: The ``trial`` taken on each ``date``, and its ``training_sharpe``.
        bars: The account's targets, shares, costs and equity on each ``date``. For a portfolio,
            its ``gross`` and ``net`` exposure, ``positions``, value ``traded``, costs and equity.
        notes: Dropped bars, skipped combinations, failed fits and the like.
    """

    _topic = "sweep"
    table: pd.DataFrame
    trials: pd.DataFrame
    choices: pd.DataFrame
    bars: pd.DataFrame
    notes: tuple[str, ...]
    _record: SweepRecord

    def to_dict(self) -> dict[str, Any]:
        """What ``cointel sweep --json`` prints."""
        record = self._record
        walk = record.walk
        keys = PortfolioResult._rule_keys if walk.is_portfolio else RULE_KEYS
        rules = stored(walk.scenarios[0], (key for key in keys if key not in walk.columns))
        scenarios = [
            {
                **row,
                "choices": record.rows(self.choices, index)[_CHOICE].to_dict("records"),
                "results": record.rows(self.trials, index)[_RESULT].to_dict("records"),
            }
            for index, row in enumerate(self.table.to_dict("records"))
        ]
        return {
            "verdict": " ".join(record.verdict),
            "trial_count": len(record.combinations),
            "scenarios": scenarios,
            "sizes": [
                {
                    **{key: one for key, one in walk.labels(sizes.rules).items() if key != "cash"},
                    "smallest_that_pays": sizes.smallest,
                    "too_large": sizes.too_large,
                }
                for sizes in record.sizes
            ],
            "trials": [
                {"trial": one.number, "strategy": one.strategy, "settings": storable(one.settings)}
                for one in record.combinations
            ],
            "portfolio": walk.is_portfolio,
            "train": walk.train,
            "step": walk.step,
            "expanding": walk.expanding,
            "data": {
                "symbols": list(walk.prices.symbols),
                "source": walk.prices.source,
                "first_traded_date": stamp(walk.prices.times[walk.first]),
                "last_date": stamp(walk.prices.times[-1]),
                "traded_bars": len(walk.prices) - walk.first,
            },
            "rules": self._unswept(rules),
            "settings": {
                name: self._unswept(settings_of(p)) for name, p in record.policies.items()
            },
            "notes": list(self.notes),
            **VERSIONS,
        }

    def _csv_files(self) -> dict[str, list[pd.DataFrame]]:
        return {f"{name}.csv": [getattr(self, name)] for name in ("trials", "choices", "bars")}

    def _unswept(self, settings: Mapping[str, Any]) -> Any:
        return storable(
            {name: one for name, one in settings.items() if name not in self._record.grid}
        )
