"""The page and the figures of a study."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from cointel_bt._checks import Floats
from cointel_bt.report._pages.shell import (
    Block,
    Callout,
    Chart,
    Facts,
    Folded,
    Section,
    Table,
    render_page,
)
from cointel_bt.report._plots.style import INK, MUTED, PALETTE, TEMPLATE, plain
from cointel_bt.research import _study_text as text
from cointel_bt.research import _table
from cointel_bt.research._study import distributions as figures
from cointel_bt.research._study.plan import CALM

if TYPE_CHECKING:
    from cointel_bt.research._study.result import Study

_ROW_HEIGHT = 96
_CUT = "The outer half percent of paths may lie off the chart. A line marks the mean."


def study_page(study: "Study") -> str:
    """The whole page."""
    plan = study._plan
    headline, *sentences = study._verdict()
    sections = {
        "Verdict": [Callout(headline, sentences), *shown(text.paper_table(study), _PAPER)],
        "Outcomes": [
            *shown(text.returns_table(study), "s.e. is the standard error of the mean."),
            Chart(study_figure(study), "Histograms of return", _CUT),
            *shown(text.risk_table(study), _RISK),
        ],
        "Head to head": _head_to_head(study),
        "Stress": _stress(study),
        "Assumptions": [Facts(text.assumptions(study)), *shown(text.events_table(study))],
    }
    return render_page(
        "Monte Carlo study",
        [Section(title, blocks) for title, blocks in sections.items() if blocks],
        subtitle=f"{plan.paths:,} paths of {plan.bars:,} bars, {plan.parameters} parameters",
    )


_PAPER = "The paper's figures are means over 500 paths. Nothing here is tuned towards them."
_RISK = (
    "Worst 5% is the mean return of the worst twentieth of paths. Turnover is value traded a "
    "year, over equity. Costs are a share of the starting cash."
)


def shown(table: _table.Table, note: str = "") -> list[Block]:
    """A table as a block of a page, or nothing if it has no rows."""
    return [Table(table.header, table.rows, table.left, table.title, note)] if table.rows else []


def _head_to_head(study: "Study") -> list[Block]:
    returns = study._returns(CALM)
    best, *others = sorted(returns, key=lambda name: -returns[name].mean())
    if not others:
        return []
    leads = {name: returns[best] - returns[name] for name in returns if name != best}
    note = "Both trade the same paths, so the luck that they share cancels."
    return [
        Chart(_win_rates(returns), "Share of paths on which the row earned more than the column"),
        Chart(
            _histograms(study, leads), f"Return of {best} less that of each other strategy", _CUT
        ),
        Folded("Every paired difference", shown(text.differences_table(study), note)),
    ]


def _stress(study: "Study") -> list[Block]:
    if not study._plan.stresses:
        return []
    note = "The same paths, bent by each stress. Whiskers span two standard errors either way."
    tables = [block for table in text.stress_tables(study) for block in shown(table)]
    return [Chart(_stress_bars(study), "Mean return in each scenario", note), *tables]


def study_figure(study: "Study") -> go.Figure:
    """A histogram of each strategy's return, on one axis."""
    return _histograms(study, study._returns(CALM))


def _histograms(study: "Study", samples: Mapping[str, Floats]) -> go.Figure:
    edges, names = figures.common_edges(samples, 2 * figures.BINS), list(study._plan.policies)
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


def _win_rates(returns: Mapping[str, Floats]) -> go.Figure:
    names = [plain(name) for name in returns]
    rates = [
        [
            None if row is column else figures.paired(row, column)["win_rate"]
            for column in returns.values()
        ]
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


def _stress_bars(study: "Study") -> go.Figure:
    figure = go.Figure()
    for index, scenario in enumerate(study._scenarios):
        rows = study.table.loc[scenario]
        figure.add_bar(
            x=[plain(name) for name in rows.index],
            y=rows["mean_return"],
            error_y={"array": 2 * rows["standard_error"], "thickness": 1, "width": 2},
            name=plain(scenario),
            marker_color=PALETTE[(index - 1) % len(PALETTE)] if index else MUTED,
        )
    return figure.update_xaxes(type="category").update_yaxes(tickformat="~%", hoverformat=".1%")
