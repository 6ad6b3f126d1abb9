"""The charts of a pair's fit."""

import textwrap

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from cointel_bt.report._plots.lines import thinned
from cointel_bt.report._plots.style import MUTED, PALETTE, TEMPLATE, plain
from cointel_bt.research._fit.result import PairFit

_MEASURED, _MODEL, _ARTICLE = PALETTE[:3]
_MOST_POINTS = 4_000


def spread_plot(fit: PairFit) -> go.Figure:
    """The log spread about its fitted level, over the whole sample."""
    spread = fit.spread
    spread = spread.iloc[thinned(spread.to_numpy(), _MOST_POINTS)]
    line = {"color": _MEASURED, "width": 1}
    trace = go.Scatter(x=spread.index, y=spread, name="Spread", line=line, showlegend=False)
    title = plain(f"ln(level × {fit.leader} / {fit.follower})")
    return _styled(go.Figure(trace)).update_yaxes(title_text=title)


def correlation_plot(fit: PairFit) -> go.Figure:
    """Measured and inferred correlation by horizon, against the model's curve and the article's."""
    table = fit.correlations
    figure = go.Figure()
    for column, name, mode, line in (
        ("measured", "Measured", "markers", {"color": _MEASURED}),
        ("inferred", "Inferred", "lines", {"color": _MEASURED, "width": 1}),
        ("model", "Model", "lines", {"color": _MODEL}),
        ("paper", "Paper", "lines", {"color": _ARTICLE, "dash": "dash"}),
    ):
        figure.add_scatter(x=table.index, y=table[column], name=name, mode=mode, line=line)
    figure.update_xaxes(title_text="Horizon in bars", type="log", tickvals=list(table.index[::2]))
    return _styled(figure).update_yaxes(title_text="Correlation of returns", hoverformat=".3f")


def crosses_plot(fit: PairFit) -> go.Figure:
    """The crosses counted, beside those that each formula and a random walk would give."""
    bars = go.Bar(
        x=["Measured", "Model", "Paper", "Random walk"],
        y=fit.crosses["crosses"].round(),
        marker_color=[_MEASURED, _MODEL, _ARTICLE, MUTED],
        texttemplate="%{y:,}",
        name="Crosses",
        showlegend=False,
    )
    return _styled(go.Figure(bars)).update_yaxes(title_text="Crosses of the spread's mean")


def plot(fit: PairFit) -> go.Figure:
    """All three in one."""
    figure = make_subplots(
        2, 2, specs=[[{"colspan": 2}, None], [{}, {}]], vertical_spacing=0.1, column_widths=[3, 2]
    )
    parts = {(1, 1): spread_plot, (2, 1): correlation_plot, (2, 2): crosses_plot}
    for (row, col), draw in parts.items():
        part = draw(fit)
        figure.add_traces(part.data, rows=row, cols=col)
        figure.update_xaxes(part.layout.xaxis, row=row, col=col)
        figure.update_yaxes(part.layout.yaxis, row=row, col=col)
    return _styled(figure).update_layout(
        height=680,
        title={"text": "<br>".join(map(plain, textwrap.wrap(fit.verdict, 100))), "font_size": 14},
        margin_t=60,
        legend={"y": -0.1, "yanchor": "top"},
    )


def _styled(figure: go.Figure) -> go.Figure:
    return figure.update_layout(template=TEMPLATE, height=320, hovermode="x unified")
