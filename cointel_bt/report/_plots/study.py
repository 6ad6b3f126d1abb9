"""The charts of a study."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from cointel_bt._checks import Floats
from cointel_bt.report._plots.style import INK, MUTED, PALETTE, TEMPLATE, plain
from cointel_bt.research._study.distributions import BINS, common_edges, paired
from cointel_bt.research._study.plan import CALM
from cointel_bt.research._study.result import StudyRecord

_ROW_HEIGHT = 96


def plot(study: StudyRecord) -> go.Figure:
    """A histogram of each strategy's return, on one axis."""
    return histograms(study, study.returns(CALM))


def histograms(study: StudyRecord, samples: Mapping[str, Floats]) -> go.Figure:
    """A row for each sample, in its strategy's colour."""
    edges, names = common_edges(samples, 2 * BINS), list(study.plan.policies)
    figure = make_subplots(len(samples), 1, shared_xaxes=True, vertical_spacing=0.1 / len(samples))
    for row, (name, values) in enumerate(samples.items(), 1):
        shares = np.histogram(values, edges)[0] / len(values)
        bars = go.Bar(
            x=(edges[:-1] + edges[1:]) / 2,
            y=shares,
            name=plain(name),
            marker={"color": PALETTE[names.index(name) % len(PALETTE)], "line_width": 0},
            hovertemplate="%{y:.1%} of paths near %{x:.1%}",
        )
        mean = go.Scatter(
            x=[values.mean()] * 2,
            y=[0, shares.max()],
            name=plain(name),
            mode="lines",
            line={"color": INK, "width": 1.5},
            hovertemplate="mean %{x:.1%}",
        )
        figure.add_traces([bars, mean], rows=row, cols=1)
        figure.update_yaxes(title_text=plain(name), title_font_size=12, row=row, col=1)
    figure.update_xaxes(tickformat="~%", showgrid=True).update_yaxes(showticklabels=False)
    figure.update_yaxes(showgrid=False)
    height = 70 + _ROW_HEIGHT * max(2, len(samples))
    return figure.update_layout(template=TEMPLATE, height=height, bargap=0.08, showlegend=False)


def win_rates(returns: Mapping[str, Floats]) -> go.Figure:
    """The share of paths on which each row earned more than each column."""
    names = [plain(name) for name in returns]
    rates = [
        [None if row is column else paired(row, column)["win_rate"] for column in returns.values()]
        for row in returns.values()
    ]
    heat = go.Heatmap(
        z=rates,
        x=names,
        y=names,
        zmin=0,
        zmax=1,
        colorscale=[[0, "#e8a06b"], [0.5, "#f6f7f9"], [1, "#6fb1d8"]],
        showscale=False,
        xgap=2,
        ygap=2,
        text=[["" if rate is None else f"{rate:.0%}" for rate in row] for row in rates],
        texttemplate="%{text}",
        hoverinfo="skip",
    )
    figure = go.Figure(heat).update_yaxes(autorange="reversed", showgrid=False, type="category")
    figure.update_xaxes(side="top", showgrid=False, type="category")
    return figure.update_layout(height=110 + 40 * len(names), margin_t=60)


def stress_bars(study: StudyRecord) -> go.Figure:
    """Each strategy's mean return in each scenario."""
    figure = go.Figure()
    for index, scenario in enumerate(study.scenarios):
        rows = study.table.loc[scenario]
        figure.add_bar(
            x=[plain(name) for name in rows.index],
            y=rows["mean_return"],
            error_y={"array": 2 * rows["standard_error"], "thickness": 1, "width": 2},
            name=plain(scenario),
            marker_color=PALETTE[(index - 1) % len(PALETTE)] if index else MUTED,
        )
    return figure.update_xaxes(type="category").update_yaxes(tickformat="~%", hoverformat=".1%")
