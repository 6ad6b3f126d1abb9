"""All that is known of a sweep, with its verdict. The result and the report both read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats
from cointel_bt._formatting import counted, number, percent, spelled
from cointel_bt.policies._names import AnyPolicy
from cointel_bt.research._backtest.verdict import p_is, unrealistic_terms
from cointel_bt.research._statistics.significance import MIN_RETURNS, SIZE
from cointel_bt.research._sweep.grid import Grid, Trial
from cointel_bt.research._sweep.walk_forward import Walk

#: The deflated Sharpe ratio above which a result is taken for more than luck.
CONVINCING = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class SweepRecord:
    """A grid, walked forward. The tables and the notes are those of ``Sweep``.

    Attributes:
        walk: The prices, the scenarios, and when the choices fell.
        grid: The values tried, by name.
        policies: The strategies, by label.
        combinations: Each trial's strategy and settings.
        hindsight: In each scenario, the best single trial's equity, as a multiple of its first.
    """

    table: pd.DataFrame
    trials: pd.DataFrame
    choices: pd.DataFrame
    bars: pd.DataFrame
    notes: tuple[str, ...]
    walk: Walk
    grid: Grid
    policies: Mapping[str, AnyPolicy]
    combinations: Sequence[Trial]
    hindsight: Sequence[Floats]

    @property
    def highest_cost(self) -> int:
        """The scenario with the highest costs, on which the verdict rests."""
        return int(np.lexsort((self.table["borrow_bps"], self.table["cost_bps"]))[-1])

    def scenario_name(self, scenario: int) -> str:
        """``5 bps``, with the borrow fee where that varies."""
        row, varies = self.table.iloc[scenario], self.table["borrow_bps"].nunique() > 1
        return f"{row.cost_bps:g} bps" + (f", borrow {row.borrow_bps:g}" if varies else "")

    def trial_name(self, number: int) -> str:
        """Its settings, after its strategy where there are several."""
        trial = self.combinations[number]
        named = len(self.policies) > 1 or not trial.settings
        return f"{trial.strategy if named else ''} {spelled(trial.settings)}".strip()

    @property
    def verdict(self) -> list[str]:
        """What choosing as one went would have earned, and whether that is more than luck."""
        worst, trials = self.highest_cost, counted(len(self.combinations), "trial")
        row = self.table.iloc[worst]
        costs = self.scenario_name(worst) + (", the highest cost," if len(self.table) > 1 else "")
        return [
            f"Walking forward among {trials} at {costs} returned {percent(row.total_return)}, "
            f"with a Sharpe ratio of {number(row.sharpe)}.",
            self._significance(),
            f"Only hindsight finds the best single trial, {self.trial_name(row.hindsight_trial)}, "
            f"with a Sharpe ratio of {number(row.hindsight_sharpe)}.",
        ]

    @property
    def has_edge(self) -> bool:
        """Whether both tests of significance pass at the highest cost."""
        row = self.table.iloc[self.highest_cost]
        return bool(row.deflated_sharpe > CONVINCING and row.p_value <= SIZE)

    def _significance(self) -> str:
        walk, worst = self.walk, self.highest_cost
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
            f"deflated for {counted(len(self.combinations), 'trial')}, its confidence is "
            f"{number(row.deflated_sharpe)}, against a bar of {CONVINCING}"
        )
        if row.deflated_sharpe <= CONVINCING:
            return f"That cannot be told from luck: {confidence}."
        if not self.has_edge:
            return (
                f"That beats cash ({confidence}), but leaving out the market's drift, "
                f"what it earned from {spread} could be luck ({p_is(row.p_value)})."
            )
        caveat = unrealistic_terms(walk.scenarios[worst].fill, not row.cost_bps)
        return (
            f"That beats cash by more than luck: {confidence}. "
            f"So does its gain from {spread} alone ({p_is(row.p_value)}){caveat}."
        )

    def rows(self, table: pd.DataFrame, scenario: int) -> pd.DataFrame:
        """One scenario's part of ``trials``, ``choices`` or ``bars``."""
        length = len(table) // len(self.table)
        return table.iloc[scenario * length : (scenario + 1) * length]
