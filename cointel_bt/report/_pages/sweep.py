"""The page and the figures of a sweep."""

from typing import TYPE_CHECKING

import numpy as np
import plotly.graph_objects as go

from cointel_bt._formatting import counted
from cointel_bt.report._pages.shell import Callout, Chart, Facts, Section, render_page
from cointel_bt.report._pages.study import shown
from cointel_bt.report._plots.style import MUTED, PALETTE, TEMPLATE, plain
from cointel_bt.research import _sweep_text as text

if TYPE_CHECKING:
    from cointel_bt.research._sweep.result import Sweep

_MOST_POINTS = 3_000
_MOST_TRIALS = 50
_MOST_NAMED = 20
_WALK = (
    "Deflated is the confidence that the Sharpe ratio beats the luckiest of so many trials without "
    "skill. Paid is all trading costs and borrow fees. A change of trial trades to its holdings."
)
_HINDSIGHT = "Nobody could have known these in advance. They show how much of a backtest is choice."


def sweep_page(sweep: "Sweep") -> str:
    """The whole page."""
    headline, *sentences = sweep._verdict()
    worst = text.dearest(sweep)
    tone = "good" if text.has_edge(sweep) else "caution"
    chosen = f"The choices at {text.scenario_name(sweep, worst)}"
    sections = [
        Section("Verdict", [Callout(headline, sentences, tone)]),
        Section(
            "Walk-forward",
            [
                *shown(text.walk_table(sweep), _WALK),
                Chart(equity_figure(sweep), "Equity"),
                Chart(_choices_figure(sweep, worst), chosen),
            ],
        ),
        Section(
            "Hindsight",
            [
                *shown(text.hindsight_table(sweep), _HINDSIGHT),
                *shown(text.trials_table(sweep, _MOST_TRIALS)),
            ],
        ),
        Section("Assumptions", [Facts(text.assumptions(sweep)), *sweep.notes]),
    ]
    pair = sweep._walk.pair
    subtitle = f"{counted(len(sweep._trials), 'trial')} of {', '.join(sweep._policies)}"
    return render_page(f"Sweep of {' / '.join(pair.symbols)}", sections, subtitle=subtitle)


def equity_figure(sweep: "Sweep") -> go.Figure:
    """The account in each scenario, and the best single trial at the highest cost."""
    figure, worst = go.Figure(), text.dearest(sweep)
    dates = sweep._rows(sweep.bars, worst)["date"]
    rows = _spaced(len(dates))
    for scenario in range(len(sweep.table)):
        figure.add_scatter(
            x=dates.iloc[rows],
            y=sweep._rows(sweep.bars, scenario)["equity"].iloc[rows],
            name=text.scenario_name(sweep, scenario),
            line={"color": PALETTE[scenario % len(PALETTE)], "width": 1.5},
        )
    figure.add_scatter(
        x=dates.iloc[rows],
        y=sweep._hindsight[worst][rows] * sweep._walk.scenarios[worst].cash,
        name=f"Hindsight at {text.scenario_name(sweep, worst)}",
        line={"color": MUTED, "width": 1, "dash": "dot"},
    )
    figure.update_yaxes(hoverformat=",.0f").update_traces(mode="lines")
    return figure.update_layout(template=TEMPLATE, hovermode="x unified")


def _choices_figure(sweep: "Sweep", scenario: int) -> go.Figure:
    choices = sweep._rows(sweep.choices, scenario)
    choices = choices.iloc[_spaced(len(choices))]
    names = {n: plain(text.trial_name(sweep, n)) for n in sorted(set(choices["trial"]))}
    dots = go.Scatter(
        x=choices["date"],
        y=[names[number] for number in choices["trial"]],
        customdata=choices["training_sharpe"],
        mode="markers",
        marker={"color": PALETTE[0], "size": 7, "symbol": "square"},
        hovertemplate="%{x}<br>%{y}<br>Sharpe ratio until then %{customdata:.2f}<extra></extra>",
    )
    figure = go.Figure(dots).update_yaxes(
        type="category",
        categoryarray=list(names.values()),
        showticklabels=len(names) <= _MOST_NAMED,
    )
    return figure.update_layout(height=120 + 22 * min(len(names), _MOST_NAMED))


def _spaced(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
