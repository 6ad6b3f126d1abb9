"""Lines over time, thinned so that a page stays small, and panels of them on one time axis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from cointel_bt._checks import Floats
from cointel_bt.report._plots.style import MUTED, TEMPLATE, plain

#: The points of a line whose shape matters most, and of the others.
#: They hold the page of 40,000 hourly bars under 10 MB.
FINE, COARSE = 5200, 2200
_TITLE_HEIGHT = 30


@dataclass(frozen=True)
class Panel:
    """Traces that share a y axis, with that axis's settings."""

    traces: Sequence[Any]
    axis: dict[str, Any] = field(default_factory=dict)
    title: str = ""
    height: int = 200


def thinned(values: Floats, most: int) -> np.ndarray:
    """The rows to draw: all if they fit, or else the ends and each stretch's lowest and highest."""
    if len(values) <= most:
        return np.arange(len(values))
    width = -(-len(values) // max(1, most // 2 - 1))
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    gaps = np.isnan(stretches)
    lowest, highest = (np.where(gaps, np.inf, sign * stretches).argmin(axis=1) for sign in (1, -1))
    rows = np.arange(len(stretches)) * width + np.array([lowest, highest])
    return np.unique(np.append(rows, [0, len(values) - 1]))


def line(
    series: pd.Series, name: str, colour: str, most: int, *, steps: bool = False, **style: Any
) -> go.Scatter:
    """A trace of at most ``most`` points. With ``steps``, each value stands until the next."""
    if steps:
        values = series.to_numpy(float)
        same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
        # A step's last bar is kept too, or the step before a gap would not be drawn.
        series = series[~(np.append(False, same) & np.append(same, False))]
    series = series.iloc[thinned(series.to_numpy(float), most)]
    trace = go.Scatter(
        x=dates(series.index),
        y=series.to_numpy(float).clip(-1e38, 1e38).astype(np.float32),
        name=plain(name),
        hovertemplate=None if style.get("hoverinfo") == "skip" else "%{y}",
        mode="lines" if len(series) > 1 else "markers",
        line={"color": colour, "width": 1.4, "shape": "hv" if steps else "linear"},
    )
    return trace.update(style)


def dates(times: pd.DatetimeIndex) -> np.ndarray:
    """Times as text. Plotly would shift numbers into the reader's time zone."""
    return np.datetime_as_string(times.to_numpy(), "D" if times.is_normalized else "s")


def stack(panels: Sequence[Panel], times: pd.DatetimeIndex) -> go.Figure:
    """The panels from top to bottom, over one time axis."""
    heights = [panel.height + _TITLE_HEIGHT * bool(panel.title) for panel in panels]
    figure, top = go.Figure(), sum(heights)
    for number, (panel, height) in enumerate(zip(panels, heights, strict=True), 1):
        suffix, bottom = str(number) if number > 1 else "", top - height
        domain = [bottom / sum(heights), (bottom + panel.height) / sum(heights)]
        figure.add_traces([trace.update(yaxis=f"y{suffix}") for trace in panel.traces])
        figure.update_layout({f"yaxis{suffix}": {"domain": domain, **panel.axis}})
        if panel.title:
            _add_title(figure, panel.title, domain[1])
        top = bottom
    daily = times.is_normalized
    time_axis = {
        "type": "date",
        "anchor": f"y{suffix}",
        "range": list(dates(times[[0, -1]])) if len(times) > 1 else None,
        "hoverformat": "%Y-%m-%d" if daily else "%Y-%m-%d %H:%M",
    }
    return figure.update_layout(
        template=TEMPLATE,
        xaxis=time_axis,
        height=sum(heights) + 70,
        hovermode="x unified",
    )


def _add_title(figure: go.Figure, title: str, height: float) -> None:
    place = {"x": 0, "y": height, "xref": "paper", "yref": "paper"}
    anchor = {"xanchor": "left", "yanchor": "bottom"}
    figure.add_annotation(text=plain(title), showarrow=False, font_color=MUTED, **place, **anchor)
