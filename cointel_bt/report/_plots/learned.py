"""The charts of ``learned``: what it expects of each kind of move, and what each earned."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from cointel_bt._checks import Floats
from cointel_bt._formatting import money
from cointel_bt._text import stamp
from cointel_bt.engines._run import PortfolioRun
from cointel_bt.policies._portfolio.learned.features import FEATURES, KIND_OF, KINDS, kernels
from cointel_bt.report._blocks import Chart
from cointel_bt.report._plots.style import INK, MUTED, PALETTE
from cointel_bt.research._portfolio.result import PortfolioRecord

_BARS_AHEAD = 126
_WEIGHTS = [f"weight_{name}" for name in FEATURES]


def kinds_of_move(record: PortfolioRecord) -> list[Chart]:
    """Both charts, for each run that used fitted weights."""
    runs = [run for run in record.runs.values() if {*_WEIGHTS, "slope"} <= set(run.signals)]
    return [chart for run in runs for chart in (_expected(run), _earned(run))]


def expected_paths(run: PortfolioRun) -> pd.DataFrame:
    """By the last weights: the share of a move of each kind that follows it, by bars since."""
    last = run.signals.iloc[-1]
    weights: Floats = last[_WEIGHTS].to_numpy(float) * last["slope"]
    by_bar = weights[:, None] * kernels(_BARS_AHEAD)
    paths = {
        kind: np.append(0.0, by_bar[at == KIND_OF].sum(axis=0).cumsum())
        for at, kind in enumerate(KINDS)
        if weights[at == KIND_OF].any()
    }
    return pd.DataFrame(paths)


def _expected(run: PortfolioRun) -> Chart:
    figure, paths = go.Figure(), expected_paths(run)
    for (name, kind), colour in zip(KINDS.items(), PALETTE, strict=False):
        if name in paths:
            figure.add_scatter(y=paths[name], name=kind.meaning, mode="lines", line_color=colour)
    figure.update_layout(
        xaxis={"title": "Bars after the fill", "fixedrange": True},
        yaxis={
            "title": "Share of the move",
            "tickformat": "+.3~%",
            "hoverformat": "+.1%",
            "fixedrange": True,
        },
        hovermode="x unified",
        showlegend=True,
        height=360,
    )
    note = (
        f"By the weights in use on {stamp(run.bars.index[-1])}, for a symbol against its peers. "
        "Below zero a move comes back, and above zero it goes on. The kinds add up: a jump is also "
        "a move. Unusual volume counts as a move of typical size."
    )
    return Chart(figure, f"{run.name}: what each kind of move is expected to do", note)


def _earned(run: PortfolioRun) -> Chart:
    last = run.signals.iloc[-1]
    parts = [
        (kind.meaning, last[f"earned_{name}"], colour)
        for (name, kind), colour in zip(KINDS.items(), PALETTE, strict=False)
        if last[f"earned_{name}"]
    ]
    span = run.bars.loc[run.signals["slope"].first_valid_index() :]
    net, costs = span["equity"].iloc[-1] - span["equity"].iloc[0], span["costs"].iloc[1:].sum()
    rest = net + costs - sum(amount for _, amount, _ in parts)
    parts += [("Regions, hedges and the rest", rest, MUTED), ("Costs", -costs, "#b3362b")]
    labels, amounts, colours = zip(*parts, ("Net profit", net, INK), strict=True)
    bars = go.Bar(
        x=amounts,
        y=labels,
        orientation="h",
        marker_color=colours,
        text=[money(amount, signed=True) for amount in amounts],
        hoverinfo="skip",
        cliponaxis=False,
    )
    figure = go.Figure(bars).update_layout(
        xaxis={"fixedrange": True},
        yaxis={"autorange": "reversed", "fixedrange": True, "showgrid": False},
        height=70 + 28 * len(labels),
        margin={"t": 8},
    )
    note = (
        f"From {stamp(span.index[0])}. Each kind is credited with what its part of the target "
        "would have earned if it were traded in full on every bar, for free. The no-trade regions "
        "give up much of that to save costs. The parts add up to the net profit."
    )
    return Chart(figure, f"{run.name}: what each kind of move earned", note)
