"""Equity and drawdown of several strategies, and the colour of each."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt.report._plots.lines import COARSE, FINE, Panel, line
from cointel_bt.report._plots.style import INK, PALETTE, plain
from cointel_bt.research._backtest.record import Record
from cointel_bt.research._backtest.series import cash_growth
from cointel_bt.research._statistics.performance import drawdown

_BASELINE_COLOURS = {"zscore": "#9aa3b0", "distance": "#74808f", "hold": "#39424f"}
# More strategies than this share the same room on the page.
_FULL_DETAIL = 8
# Lines that span more than this factor are drawn on a log scale.
_WIDE = 8


def colours(record: Record) -> dict[str, str]:
    """Each strategy's colour. The baselines are grey."""
    palette = itertools.cycle(PALETTE)
    return {name: _BASELINE_COLOURS.get(name) or next(palette) for name in record.runs}


def points_each(record: Record, points: int) -> int:
    """The points that each strategy's line may have, of ``points`` at full detail."""
    return points * _FULL_DETAIL // max(_FULL_DETAIL, len(record.runs))


def axis_for(values: Any, hover: str) -> dict[str, Any]:
    """A linear axis, or a logarithmic one where the values span a wide range."""
    low, high = np.min(values), np.max(values)
    if low > 0 and high > _WIDE * low:
        return {"type": "log", "hoverformat": hover, "tickformat": "~s", "nticks": 4}
    return {"hoverformat": hover}


def equity_panel(record: Record) -> Panel:
    """Each strategy's equity, and that of holding cash if it earns interest."""
    equity, most = record.equity, points_each(record, FINE)
    traces = [
        line(equity[name], name, colour, most, legendgroup=plain(name), showlegend=True)
        for name, colour in colours(record).items()
    ]
    if record.rules.interest:
        cash = pd.Series(record.rules.cash * cash_growth(record.first), record.times)
        traces.append(
            line(cash, "Cash", INK, 500, showlegend=True, line_dash="dot", line_width=1.5)
        )
    return Panel(traces, axis_for(equity.to_numpy(), ",.0f"), height=300)


def drawdown_panel(record: Record) -> Panel:
    """How far each is below its peak."""
    equity, most = record.equity, points_each(record, COARSE)
    depth = pd.DataFrame(-drawdown(equity.to_numpy().T, record.rules.cash).T, equity.index)
    style: dict[str, Any] = {"showlegend": False, "line_width": 1}
    traces = [
        line(depth[column], name, colour, most, legendgroup=plain(name), **style)
        for column, (name, colour) in enumerate(colours(record).items())
    ]
    return Panel(traces, {"tickformat": ".3~%", "hoverformat": ".1%", "nticks": 6}, "Drawdown", 120)
