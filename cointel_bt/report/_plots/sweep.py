"""The charts of a sweep."""

import numpy as np
import plotly.graph_objects as go

from cointel_bt.report._plots.style import MUTED, PALETTE, TEMPLATE, plain
from cointel_bt.research._sweep.record import SweepRecord
from cointel_bt.research._sweep.sizes import size_name

_MOST_POINTS = 3_000
_MOST_NAMED = 20


def plot(sweep: SweepRecord) -> go.Figure:
    """The result by size if several were tried, and otherwise the equity."""
    return sizes_plot(sweep) if sweep.sizes else equity_plot(sweep)


def sizes_plot(sweep: SweepRecord) -> go.Figure:
    """A line for each account and cost, which marks where paying starts and where it has ended."""
    figure = go.Figure()
    for number, sizes in enumerate(sweep.sizes):
        cash = sizes.rows["cash"]
        marks = {sizes.smallest: "triangle-up", sizes.too_large: "x"}
        figure.add_scatter(
            x=cash,
            y=sizes.rows["excess_return"],
            name=plain(sizes.name),
            line={"color": PALETTE[number % len(PALETTE)], "width": 2},
            marker={
                "symbol": [marks.get(one, "circle") for one in cash],
                "size": [13 if one in marks else 6 for one in cash],
                "opacity": 1,
            },
            mode="lines+markers",
        )
    tried = sorted(set(sweep.table["cash"]))
    figure.update_xaxes(
        type="log",
        tickvals=tried,
        ticktext=list(map(size_name, tried)),
        title="Starting equity. ▲ the smallest that pays, ✖ the first that is too large",
    )
    figure.update_yaxes(tickformat=".2~%", hoverformat="+.2%", rangemode="tozero")
    return figure.update_layout(template=TEMPLATE, hovermode="x unified", showlegend=True)


def equity_plot(sweep: SweepRecord) -> go.Figure:
    """The account in each scenario, and the best single trial in that of the verdict.

    Where they start with different sums, each is drawn as if it had started with 100.
    """
    figure, worst = go.Figure(), sweep.highest_cost
    dates = sweep.rows(sweep.bars, worst)["date"]
    rows = _spaced(len(dates))
    scale = [100 / rules.cash if sweep.sizes else 1 for rules in sweep.walk.scenarios]
    for scenario in range(len(sweep.table)):
        figure.add_scatter(
            x=dates.iloc[rows],
            y=sweep.rows(sweep.bars, scenario)["equity"].iloc[rows] * scale[scenario],
            name=plain(sweep.scenario_name(scenario)),
            line={"color": PALETTE[scenario % len(PALETTE)], "width": 1.5},
        )
    figure.add_scatter(
        x=dates.iloc[rows],
        y=sweep.hindsight[worst][rows] * sweep.walk.scenarios[worst].cash * scale[worst],
        name=f"Hindsight at {plain(sweep.scenario_name(worst))}",
        line={"color": MUTED, "width": 1, "dash": "dot"},
    )
    figure.update_yaxes(hoverformat=",.1f" if sweep.sizes else ",.0f").update_traces(mode="lines")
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
