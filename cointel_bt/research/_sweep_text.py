"""The words and tables of a sweep, the same in the terminal, a notebook and the page."""

from typing import TYPE_CHECKING

import numpy as np

from cointel_bt._formatting import counted, money, number, percent
from cointel_bt._text import stamp
from cointel_bt.research._backtest.verdict import flattery, p_is
from cointel_bt.research._statistics.significance import MIN_RETURNS, SIZE
from cointel_bt.research._study_text import orders_in_words, spelled
from cointel_bt.research._table import Table

if TYPE_CHECKING:
    from cointel_bt.research._sweep.result import Sweep

#: The deflated Sharpe ratio above which a result is taken for more than luck.
CONVINCING = 0.95
_TRIALS_SHOWN = 10


def dearest(sweep: "Sweep") -> int:
    """The scenario with the highest costs, on which the verdict rests."""
    return int(np.lexsort((sweep.table["borrow_bps"], sweep.table["cost_bps"]))[-1])


def scenario_name(sweep: "Sweep", scenario: int) -> str:
    """``5 bps``, with the borrow fee where that varies."""
    row, varies = sweep.table.iloc[scenario], sweep.table["borrow_bps"].nunique() > 1
    return f"{row.cost_bps:g} bps" + (f", borrow {row.borrow_bps:g}" if varies else "")


def trial_name(sweep: "Sweep", number: int) -> str:
    """Its settings, after its strategy where there are several."""
    trial = sweep._trials[number]
    named = len(sweep._policies) > 1 or not trial.settings
    return f"{trial.strategy if named else ''} {spelled(trial.settings)}".strip()


def sweep_verdict(sweep: "Sweep") -> list[str]:
    """What choosing as one went would have earned, and whether that is more than luck."""
    worst, trials = dearest(sweep), counted(len(sweep._trials), "trial")
    row = sweep.table.iloc[worst]
    costs = scenario_name(sweep, worst) + (", the highest cost," if len(sweep.table) > 1 else "")
    return [
        f"Walking forward among {trials} at {costs} returned {percent(row.total_return)}, "
        f"with a Sharpe ratio of {number(row.sharpe)}.",
        _luck(sweep),
        f"Only hindsight finds the best single trial, {trial_name(sweep, row.hindsight_trial)}, "
        f"with a Sharpe ratio of {number(row.hindsight_sharpe)}.",
    ]


def has_edge(sweep: "Sweep") -> bool:
    """Whether, at the highest cost, the walk beat the luckiest trial and gained from the spread."""
    row = sweep.table.iloc[dearest(sweep)]
    return bool(row.deflated_sharpe > CONVINCING and row.p_value <= SIZE)


def _luck(sweep: "Sweep") -> str:
    walk, worst = sweep._walk, dearest(sweep)
    row, bars = sweep.table.iloc[worst], len(walk.pair) - walk.first
    if bars <= MIN_RETURNS:
        return (
            f"Telling skill from luck takes at least {MIN_RETURNS + 1} traded bars, "
            f"and this walk has {bars}."
        )
    if row.ruined or min(row.sharpe, row.total_return) <= 0:
        return "That is no better than holding cash."
    confidence = (
        f"deflated for {counted(len(sweep._trials), 'trial')}, its confidence is "
        f"{number(row.deflated_sharpe)}, against a bar of {CONVINCING}"
    )
    if row.deflated_sharpe <= CONVINCING:
        return f"That cannot be told from luck: {confidence}."
    if not has_edge(sweep):
        return (
            f"That beats cash ({confidence}), but leaving out the market's drift, "
            f"what it earned from the spread could be luck ({p_is(row.p_value)})."
        )
    caveat = flattery(walk.scenarios[worst].fill, not row.cost_bps)
    return (
        f"That beats cash by more than luck: {confidence}. "
        f"So does its gain from the spread alone ({p_is(row.p_value)}){caveat}."
    )


def sweep_tables(sweep: "Sweep") -> list[Table]:
    """Every table that has rows."""
    tables = [
        walk_table(sweep),
        hindsight_table(sweep),
        trials_table(sweep, _TRIALS_SHOWN),
        Table("Assumptions", ["What", "Setting"], [list(fact) for fact in assumptions(sweep)], 2),
        Table("Worth a look", ["Note"], [[note] for note in sweep.notes]),
    ]
    return [table for table in tables if table.rows]


def walk_table(sweep: "Sweep") -> Table:
    """The account that followed the choices, in each scenario."""
    rows = [
        [
            scenario_name(sweep, row.Index),
            percent(row.total_return),
            number(row.sharpe),
            number(row.deflated_sharpe),
            percent(row.max_drawdown),
            money(row.costs),
            f"{row.changes:,}",
            money(row.change_costs),
        ]
        for row in sweep.table.itertuples()
    ]
    header = [
        "Cost",
        "Return",
        "Sharpe",
        "Deflated",
        "Drawdown",
        "Paid",
        "Changes",
        "Paid for them",
    ]
    return Table("Walk-forward: each choice made from earlier bars only", header, rows)


def hindsight_table(sweep: "Sweep") -> Table:
    """The best single trial in each scenario."""
    rows = [
        [
            scenario_name(sweep, row.Index),
            trial_name(sweep, row.hindsight_trial),
            percent(row.hindsight_return),
            number(row.hindsight_sharpe),
            number(row.hindsight_deflated_sharpe),
        ]
        for row in sweep.table.itertuples()
    ]
    header = ["Cost", "Trial", "Return", "Sharpe", "Deflated"]
    return Table("Hindsight: the best trial over the same bars", header, rows, left=2)


def trials_table(sweep: "Sweep", most: int) -> Table:
    """The best trials at the highest cost, and how often each was the choice."""
    worst = dearest(sweep)
    trials = sweep._rows(sweep.trials, worst).sort_values("sharpe", ascending=False, kind="stable")
    chosen = sweep._rows(sweep.choices, worst)["trial"].value_counts(normalize=True)
    rows = [
        [
            trial_name(sweep, row.trial),
            percent(row.total_return),
            number(row.sharpe),
            percent(row.max_drawdown),
            f"{chosen.get(row.trial, 0):.0%}",
        ]
        for row in trials.head(most).itertuples()
    ]
    which = f"The best {most} of {len(trials):,} trials" if len(trials) > most else "Each trial"
    title = f"{which} at {scenario_name(sweep, worst)}, in hindsight"
    return Table(title, ["Trial", "Return", "Sharpe", "Drawdown", "Chosen"], rows)


def assumptions(sweep: "Sweep") -> list[tuple[str, str]]:
    """What was traded, and how the choices were made."""
    walk, worst = sweep._walk, dearest(sweep)
    pair, latest = walk.pair, sweep._rows(sweep.choices, worst).iloc[-1]
    judged = "all bars so far" if walk.expanding else f"the last {walk.train:,} bars"
    span = f"{stamp(pair.times[walk.first])} to {stamp(pair.times[-1])}"
    fees = ", ".join(f"{fee:g}" for fee in sweep.table["borrow_bps"].unique())
    return [
        ("Traded", f"{' / '.join(pair.symbols)} by {', '.join(sweep._policies)}, {span}"),
        ("Choices", f"every {counted(walk.step, 'bar')}, by Sharpe ratio over {judged}"),
        ("Latest", f"{trial_name(sweep, latest.trial)}, chosen on {stamp(latest.date)}"),
        ("Orders", orders_in_words(walk.scenarios[worst])),
        ("Borrowing", f"{fees} bps a year"),
    ]
