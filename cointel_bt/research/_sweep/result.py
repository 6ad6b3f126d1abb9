"""What ``sweep`` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats
from cointel_bt._formatting import counted, number, percent, spelled
from cointel_bt._text import stamp
from cointel_bt.policies._names import AnyPolicy
from cointel_bt.policies._policy import settings_of
from cointel_bt.research._backtest.verdict import p_is, unrealistic_terms
from cointel_bt.research._outputs import RULE_KEYS, VERSIONS, storable, stored
from cointel_bt.research._portfolio.result import PortfolioResult
from cointel_bt.research._statistics.significance import MIN_RETURNS, SIZE
from cointel_bt.research._sweep.grid import COSTS, Grid, Trial
from cointel_bt.research._sweep.walk_forward import Walk
from cointel_bt.research._views import Reported

#: The deflated Sharpe ratio above which a result is taken for more than luck.
CONVINCING = 0.95
_CHOICE = ["date", "trial", "training_sharpe"]
_RESULT = ["trial", "total_return", "sharpe", "max_drawdown"]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Reported):
    """A grid, walked forward. Each table starts with the ``cost_bps`` and ``borrow_bps``.

    ``plot()`` draws the account's equity in each scenario, beside hindsight's.

    Attributes:
        table: A row a scenario, for the account that followed the choices. ``changes`` counts the
            changes of trial, and ``change_costs`` is the part of ``costs`` paid in their trades.
            ``p_value`` tests its gain from the spread, as in ``compare``.
            ``hindsight_*`` describe the best single trial, which nobody could have known.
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
    _walk: Walk
    _grid: Grid
    _policies: Mapping[str, AnyPolicy]
    _trials: Sequence[Trial]
    _hindsight: Sequence[Floats]

    def to_dict(self) -> dict[str, Any]:
        """What ``cointel sweep --json`` prints."""
        walk = self._walk
        keys = PortfolioResult._rule_keys if walk.is_portfolio else RULE_KEYS
        rules = stored(walk.scenarios[0], (key for key in keys if key not in COSTS))
        scenarios = [
            {
                **row,
                "choices": self._rows(self.choices, index)[_CHOICE].to_dict("records"),
                "results": self._rows(self.trials, index)[_RESULT].to_dict("records"),
            }
            for index, row in enumerate(self.table.to_dict("records"))
        ]
        return {
            "verdict": " ".join(self._verdict),
            "trial_count": len(self._trials),
            "scenarios": scenarios,
            "trials": [
                {"trial": one.number, "strategy": one.strategy, "settings": storable(one.settings)}
                for one in self._trials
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
            "settings": {name: self._unswept(settings_of(p)) for name, p in self._policies.items()},
            "notes": list(self.notes),
            **VERSIONS,
        }

    def _csv_files(self) -> dict[str, list[pd.DataFrame]]:
        return {f"{name}.csv": [getattr(self, name)] for name in ("trials", "choices", "bars")}

    @property
    def _highest_cost(self) -> int:
        """The scenario with the highest costs, on which the verdict rests."""
        return int(np.lexsort((self.table["borrow_bps"], self.table["cost_bps"]))[-1])

    def _scenario_name(self, scenario: int) -> str:
        """``5 bps``, with the borrow fee where that varies."""
        row, varies = self.table.iloc[scenario], self.table["borrow_bps"].nunique() > 1
        return f"{row.cost_bps:g} bps" + (f", borrow {row.borrow_bps:g}" if varies else "")

    def _trial_name(self, number: int) -> str:
        """Its settings, after its strategy where there are several."""
        trial = self._trials[number]
        named = len(self._policies) > 1 or not trial.settings
        return f"{trial.strategy if named else ''} {spelled(trial.settings)}".strip()

    @property
    def _verdict(self) -> list[str]:
        """What choosing as one went would have earned, and whether that is more than luck."""
        worst, trials = self._highest_cost, counted(len(self._trials), "trial")
        row = self.table.iloc[worst]
        costs = self._scenario_name(worst) + (", the highest cost," if len(self.table) > 1 else "")
        return [
            f"Walking forward among {trials} at {costs} returned {percent(row.total_return)}, "
            f"with a Sharpe ratio of {number(row.sharpe)}.",
            self._significance(),
            f"Only hindsight finds the best single trial, {self._trial_name(row.hindsight_trial)}, "
            f"with a Sharpe ratio of {number(row.hindsight_sharpe)}.",
        ]

    @property
    def _has_edge(self) -> bool:
        """Whether both tests of significance pass at the highest cost."""
        row = self.table.iloc[self._highest_cost]
        return bool(row.deflated_sharpe > CONVINCING and row.p_value <= SIZE)

    def _significance(self) -> str:
        walk, worst = self._walk, self._highest_cost
        row, bars = self.table.iloc[worst], len(walk.prices) - walk.first
        if bars <= MIN_RETURNS:
            return (
                f"Telling skill from luck takes at least {MIN_RETURNS + 1} traded bars, "
                f"and this walk has {bars}."
            )
        if row.ruined or min(row.sharpe, row.total_return) <= 0:
            return "That is no better than holding cash."
        spread = "the spreads" if walk.is_portfolio else "the spread"
        confidence = (
            f"deflated for {counted(len(self._trials), 'trial')}, its confidence is "
            f"{number(row.deflated_sharpe)}, against a bar of {CONVINCING}"
        )
        if row.deflated_sharpe <= CONVINCING:
            return f"That cannot be told from luck: {confidence}."
        if not self._has_edge:
            return (
                f"That beats cash ({confidence}), but leaving out the market's drift, "
                f"what it earned from {spread} could be luck ({p_is(row.p_value)})."
            )
        caveat = unrealistic_terms(walk.scenarios[worst].fill, not row.cost_bps)
        return (
            f"That beats cash by more than luck: {confidence}. "
            f"So does its gain from {spread} alone ({p_is(row.p_value)}){caveat}."
        )

    def _rows(self, table: pd.DataFrame, scenario: int) -> pd.DataFrame:
        length = len(table) // len(self.table)
        return table.iloc[scenario * length : (scenario + 1) * length]

    def _unswept(self, settings: Mapping[str, Any]) -> Any:
        return storable({name: one for name, one in settings.items() if name not in self._grid})
