"""All that is known of a sweep, with its verdict. The result and the report both read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from cointel_bt._checks import Floats
from cointel_bt._formatting import counted, number, percent, spelled
from cointel_bt.policies._names import AnyPolicy
from cointel_bt.research._backtest.verdict import p_is, unrealistic_terms
from cointel_bt.research._statistics.significance import MIN_RETURNS, SIZE
from cointel_bt.research._sweep.grid import COSTS, Grid, Trial
from cointel_bt.research._sweep.sizes import Sizes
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
        caveats: In each scenario, sentences on doubtful prices and on a broker's least fee.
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
    caveats: Sequence[Sequence[str]]

    @property
    def highest_cost(self) -> int:
        """The scenario on which the verdict rests: the first of those with the highest costs."""
        costs = [tuple(getattr(rules, name) for name in COSTS) for rules in self.walk.scenarios]
        return costs.index(max(costs))

    def scenario_name(self, scenario: int) -> str:
        """What tells it from the others."""
        return self.walk.name_of(self.walk.scenarios[scenario])

    @property
    def sizes(self) -> list[Sizes]:
        """The result by size for each account and cost, if several sizes were tried."""
        walk = self.walk
        if "cash" not in walk.columns or self.table["cash"].nunique() < 2:
            return []
        found = []
        for _, rows in self.table.groupby([c for c in walk.columns if c != "cash"], sort=False):
            rules = walk.scenarios[rows.index[0]]
            name = walk.name_of(rules, with_cash=False)
            found.append(Sizes(name, rules, rows.sort_values("cash")))
        return found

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
        several = len(self.table.drop_duplicates(list(COSTS))) > 1
        costs = self.scenario_name(worst) + ", the highest cost," * several
        return [
            *self._sizes_in_words(),
            f"Walking forward among {trials} at {costs} returned {percent(row.total_return)}, "
            f"with a Sharpe ratio of {number(row.sharpe)}.",
            self._significance(),
            *self.caveats[worst],
            f"Only hindsight finds the best single trial, {self.trial_name(row.hindsight_trial)}, "
            f"with a Sharpe ratio of {number(row.hindsight_sharpe)}.",
        ]

    def _sizes_in_words(self) -> list[str]:
        """For each account at the highest cost, and whether any of that is more than luck."""
        volume, worst = self.walk.prices.volume, self.walk.scenarios[self.highest_cost]
        has_volumes = volume is not None and bool((volume > 0).any())
        judged = [
            sizes
            for sizes in self.sizes
            if all(getattr(sizes.rules, name) == getattr(worst, name) for name in COSTS)
        ]
        sentences = [
            sentence
            for sizes in judged
            for sentence in sizes.in_words(has_volumes, not _passes(sizes.rows).any())
        ]
        if any(sizes.smallest for sizes in judged) and not worst.interest:
            sentences.append("Cash earns nothing here; give its rate with --interest.")
        return sentences

    @property
    def has_edge(self) -> bool:
        """Whether both tests of significance pass at the highest cost."""
        return bool(_passes(self.table).iloc[self.highest_cost])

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
        rules = walk.scenarios[worst]
        caveat = unrealistic_terms(rules.fill, not (rules.cost_bps or rules.account))
        return (
            f"That beats cash by more than luck: {confidence}. "
            f"So does its gain from {spread} alone ({p_is(row.p_value)}){caveat}."
        )

    def rows(self, table: pd.DataFrame, scenario: int) -> pd.DataFrame:
        """One scenario's part of ``trials``, ``choices`` or ``bars``."""
        length = len(table) // len(self.table)
        return table.iloc[scenario * length : (scenario + 1) * length]


def _passes(table: pd.DataFrame) -> pd.Series:
    return (table["deflated_sharpe"] > CONVINCING) & (table["p_value"] <= SIZE)
