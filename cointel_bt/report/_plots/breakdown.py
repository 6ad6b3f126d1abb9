"""Where the money came from: by year, and by leg and cost."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from cointel_bt._formatting import percent
from cointel_bt.report._blocks import Chart
from cointel_bt.report._plots.style import INK, LEGS, plain
from cointel_bt.research._backtest.record import Record
from cointel_bt.research._backtest.result import PairRecord
from cointel_bt.research._backtest.series import yearly_returns

_LOSS_TO_GAIN = [[0, "#e8998d"], [0.5, "#f7f8fa"], [1, "#7fb8dc"]]
_MOST_LABELLED_YEARS = 60


def by_year(record: Record) -> Chart:
    """Each strategy's return in each calendar year."""
    table = pd.DataFrame({name: yearly_returns(run) for name, run in record.runs.items()})
    labels = table.map(lambda value: percent(value, signed=True)).to_numpy()
    reach = max(float(np.quantile(table.abs(), 0.95)), 0.01)
    cells = go.Heatmap(
        z=table.to_numpy(),
        x=[plain(name) for name in table],
        y=[str(year) for year in table.index],
        text=labels,
        texttemplate="%{text}" if len(table) <= _MOST_LABELLED_YEARS else None,
        textfont={"color": INK},
        hovertemplate="%{x}, %{y}: %{text}<extra></extra>",
        colorscale=_LOSS_TO_GAIN,
        zmin=-reach,
        zmax=reach,
        showscale=False,
        xgap=2,
        ygap=2,
    )
    axis = {"type": "category", "showgrid": False, "fixedrange": True}
    figure = go.Figure(cells).update_layout(
        xaxis={"side": "top", **axis},
        yaxis={"autorange": "reversed", **axis},
        height=60 + 24 * min(len(table), _MOST_LABELLED_YEARS),
        margin={"b": 8},
    )
    return Chart(figure, "Returns by year", "After costs. The first and last years may be partial.")


def profit_split(record: PairRecord) -> Chart:
    """Each leg's profit, the costs, any interest, and what is left."""
    x, y = record.pair.symbols
    metrics = list(record.metrics.values())
    parts = [
        (f"{x} leg", LEGS[0], [one.profit_x for one in metrics]),
        (f"{y} leg", LEGS[1], [one.profit_y for one in metrics]),
        ("Trading costs", "#b3362b", [-one.trading_costs for one in metrics]),
        ("Borrow fees", "#e8998d", [-one.borrow_fees for one in metrics]),
    ]
    if any(one.interest for one in metrics):
        parts.append(("Interest", "#6a9f58", [one.interest for one in metrics]))
    net = np.sum([amounts for _, _, amounts in parts], axis=0).tolist()
    names = [plain(name) for name in record.metrics]
    figure = go.Figure()
    for title, colour, amounts in parts:
        figure.add_bar(x=amounts, y=names, name=plain(title), marker_color=colour, orientation="h")
    marker = {"symbol": "diamond", "size": 11, "color": "white", "line": {"color": INK, "width": 2}}
    figure.add_scatter(x=net, y=names, name="Net profit", mode="markers", marker=marker)
    figure.update_layout(
        barmode="relative",
        bargap=0.35,
        hovermode="y unified",
        xaxis={"hoverformat": ",.0f", "fixedrange": True},
        yaxis={"type": "category", "autorange": "reversed", "fixedrange": True, "showgrid": False},
        height=110 + 32 * len(names),
    )
    note = "Each leg's profit is before costs. The parts add up to the net profit."
    return Chart(figure, "Profit by leg and cost", note)
