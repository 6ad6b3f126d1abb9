"""The charts of a sweep."""

import numpy as np
import plotly.graph_objects as go

from cointel_bt.report._plots.style import MUTED, PALETTE, TEMPLATE, plain
from cointel_bt.research._sweep.record import SweepRecord

_MOST_POINTS = 3_000
_MOST_NAMED = 20


def plot(sweep: SweepRecord) -> go.Figure:
    """The account in each scenario, and the best single trial at the highest cost."""
    figure, worst = go.Figure(), sweep.highest_cost
    dates = sweep.rows(sweep.bars, worst)["date"]
    rows = _spaced(len(dates))
    for scenario in range(len(sweep.table)):
        figure.add_scatter(
            x=dates.iloc[rows],
            y=sweep.rows(sweep.bars, scenario)["equity"].iloc[rows],
            name=sweep.scenario_name(scenario),
            line={"color": PALETTE[scenario % len(PALETTE)], "width": 1.5},
        )
    figure.add_scatter(
        x=dates.iloc[rows],
        y=sweep.hindsight[worst][rows] * sweep.walk.scenarios[worst].cash,
        name=f"Hindsight at {sweep.scenario_name(worst)}",
        line={"color": MUTED, "width": 1, "dash": "dot"},
    )
    figure.update_yaxes(hoverformat=",.0f").update_traces(mode="lines")
    return figure.update_layout(template=TEMPLATE, hovermode="x unified")


def choices_plot(sweep: SweepRecord, scenario: int) -> go.Figure:
    """The trial taken at each choice."""
    choices = sweep.rows(sweep.choices, scenario)
    choices = choices.iloc[_spaced(len(choices))]
    names = {n: plain(sweep.trial_name(n)) for n in sorted(set(choices["trial"]))}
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
