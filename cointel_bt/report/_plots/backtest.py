"""The charts of a pair that share one time axis."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from cointel_bt.engines._run import Run
from cointel_bt.report._blocks import Chart
from cointel_bt.report._plots.equity import axis_for, drawdown_panel, equity_panel, points_each
from cointel_bt.report._plots.fit_history import (
    closes_shown,
    fitted_history,
    fitted_level,
    hedged_run,
)
from cointel_bt.report._plots.lines import COARSE, FINE, Panel, line, stack
from cointel_bt.report._plots.style import INK, LEGS, MUTED, PALETTE, plain
from cointel_bt.research._backtest.result import PairRecord

_BAND = "rgba(0, 114, 178, 0.13)"
_LEG_SHADES = ("rgba(31, 58, 99, 0.3)", "rgba(201, 150, 43, 0.35)")


def plot(record: PairRecord) -> go.Figure:
    """Equity, drawdown and the spread in one figure."""
    spread = _spread(record, fitted_history(record)[0])
    for trace in spread.traces:
        trace.showlegend = False
    panels = [
        replace(equity_panel(record), title="Equity"),
        drawdown_panel(record),
        replace(spread, title=f"{_ratio_name(record)}, with its fitted level and bands"),
    ]
    return stack(panels, record.times)


def timeline(record: PairRecord) -> list[Chart]:
    """Every chart over time, in the order of the page."""

    def chart(title: str, note: str, *panels: Panel) -> Chart:
        return Chart(stack(panels, record.times), title, note, linked=True)

    history, origin = fitted_history(record)
    charts = [
        chart("Equity after costs", "", equity_panel(record), drawdown_panel(record)),
        chart("Prices", "Closes, both set to 100 on the first traded bar.", _prices(record)),
        chart(
            f"The spread: {_ratio_name(record)}",
            f"The level and its bands of two deviations come from {origin}. "
            "They break off where it shows no reversion.",
            _spread(record, history),
        ),
        _weights(record),
    ]
    if hedged := hedged_run(record):
        x, y = record.pair.symbols
        note = f"The money held short in {y} for each 1 long in {x}. Below zero, both are long."
        ratio = line(hedged.signals["hedge"], "Hedge ratio", INK, COARSE, steps=True)
        panel = Panel([ratio], {"hoverformat": ".3f", "nticks": 5}, height=120)
        charts.insert(3, chart(f"The hedge, by {record.rules.hedge}", note, panel))
    charts += [
        chart(
            f"Which part {name} follows",
            "It holds control's weights (shaded) while control alone is worth at least as much as "
            "mean-variance alone.",
            _regime(run),
        )
        for name, run in record.runs.items()
        if {"in_control", "shadow_control", "shadow_mvc"} <= set(run.signals)
    ][:2]
    if history["kappa"].notna().any():
        note = f"From {origin}. Short windows make reversion look faster than it is."
        charts.append(chart("Fitted parameters", note, *_parameters(record, history)))
    return charts


def _ratio_name(record: PairRecord) -> str:
    return " ÷ ".join(record.pair.symbols) + (", hedged" if hedged_run(record) else "")


def _prices(record: PairRecord) -> Panel:
    closes = record.first.bars[["price_x", "price_y"]]
    indexed = 100 * closes / closes.iloc[0]
    traces = [
        line(indexed[column], symbol, colour, FINE, line_width=1.2)
        for column, symbol, colour in zip(indexed, record.pair.symbols, LEGS, strict=True)
    ]
    return Panel(traces, axis_for(indexed.to_numpy(), ",.1f"))


def _spread(record: PairRecord, history: pd.DataFrame) -> Panel:
    fitted = fitted_level(history)
    x, y = closes_shown(hedged_run(record) or record.first)[-len(fitted) :].T
    ratio = pd.Series(x / y, fitted.index)
    traces = [
        _band(fitted),
        line(fitted["level"], "Fitted level", PALETTE[0], COARSE, steps=True),
        line(ratio, _ratio_name(record), INK, FINE, line_width=1),
    ]
    # A weak fit puts its level far away, which must not flatten the ratio itself.
    room = 0.15 * np.ptp(ratio) or 0.01 * ratio.max()
    span = [max(0.0, ratio.min() - room), ratio.max() + room]
    return Panel(traces, {"range": span, "hoverformat": ".5~g", "zeroline": False}, height=240)


def _band(fitted: pd.DataFrame) -> go.Scatter:
    """A rectangle for each fit. A fill between two lines would bridge the gaps."""
    starts = np.flatnonzero(fitted["above"].fillna(0).diff().ne(0))
    starts = starts[:: -(-len(starts) // 1000)]
    ends = np.append(starts[1:], len(fitted) - 1)
    below, above = fitted[["below", "above"]].to_numpy()[starts].T
    corners = pd.Series(
        np.column_stack([below, below, above, above, np.full(len(starts), np.nan)]).ravel(),
        fitted.index[np.column_stack([starts, ends, ends, starts, starts]).ravel()],
    )
    style: dict[str, Any] = {
        "fill": "toself",
        "fillcolor": _BAND,
        "line_width": 0,
        "hoverinfo": "skip",
    }
    return line(corners, "Bands", _BAND, len(corners), **style)


def _weights(record: PairRecord) -> Chart:
    names = list(record.runs)
    first = "control" if "control" in names else names[0]
    figure = stack([_leg_weights(record, leg, first) for leg in (0, 1)], record.times)
    if len(names) > 1:
        buttons = [
            {
                "label": plain(name),
                "method": "restyle",
                "args": [{"visible": [trace.meta == row for trace in figure.data]}],
            }
            for row, name in enumerate(names)
        ]
        place = {"x": 0, "xanchor": "left", "y": 1.0, "yanchor": "bottom"}
        menu = {"buttons": buttons, "active": names.index(first), "bgcolor": "white", **place}
        figure.update_layout(updatemenus=[menu], margin={"t": 44})
    note = "As shares of equity: ordered at each close (line), and held there (shaded)."
    return Chart(figure, "Target and achieved weights", f"{note} Below zero is short.", linked=True)


def _leg_weights(record: PairRecord, leg: int, first: str) -> Panel:
    """One leg's target and weight for every strategy, of which only ``first`` shows."""
    symbol, most, traces = record.pair.symbols[leg], points_each(record, COARSE), []
    shade: dict[str, Any] = {"fill": "tozeroy", "fillcolor": _LEG_SHADES[leg], "line_width": 0}
    for row, (name, run) in enumerate(record.runs.items()):
        style: dict[str, Any] = {
            "steps": True,
            "meta": row,
            "visible": name == first,
            "showlegend": False,
        }
        held, target = (run.bars[f"{kind}_{'xy'[leg]}"] for kind in ("weight", "target"))
        traces += [
            line(held, f"{symbol} held", LEGS[leg], most, **style, **shade),
            line(target, f"{symbol} target", LEGS[leg], most, **style, line_width=0.7),
        ]
    return Panel(traces, {"tickformat": ".3~%", "hoverformat": ".1%", "nticks": 5}, symbol, 100)


def _regime(run: Run) -> Panel:
    signals = run.signals
    worth = signals[["shadow_control", "shadow_mvc"]].to_numpy()
    low, high = worth.min(), worth.max()
    shade: dict[str, Any] = {
        "fill": "tozeroy",
        "fillcolor": "rgba(213, 94, 0, 0.12)",
        "hoverinfo": "skip",
    }
    # The shading reaches past the top of the axis, whose range is set by the two lines.
    following = signals["in_control"] * 2 * high
    traces = [
        line(following, "Following control", MUTED, COARSE, steps=True, line_width=0, **shade),
        line(signals["shadow_control"], "Control alone", PALETTE[1], COARSE),
        line(signals["shadow_mvc"], "Mean-variance alone", PALETTE[0], COARSE),
    ]
    room = 0.05 * (high - low) or 0.01 * high
    return Panel(traces, {"range": [low - room, high + room], "hoverformat": ",.0f"}, height=170)


def _parameters(record: PairRecord, history: pd.DataFrame) -> list[Panel]:
    def steps(series: pd.Series, name: str, colour: str = INK, **style: Any) -> go.Scatter:
        return line(series, name, colour, 1000, steps=True, **{"showlegend": False, **style})

    x, y = record.pair.symbols
    x_leads = history["x_leads"] == 1
    kappa = history["kappa"].where(history["kappa"] > 0)
    half_life = np.log(2) / kappa * record.rules.bars_per_year
    volatilities = [
        steps(history["sigma"].where(leads, history["eta"]), symbol, colour, showlegend=True)
        for leads, symbol, colour in zip((x_leads, ~x_leads), (x, y), LEGS, strict=True)
    ]
    shade: dict[str, Any] = {"fill": "tozeroy", "line_width": 0, "hoverinfo": "skip"}
    leaders = [
        steps(1.0 * (history["x_leads"] == flag), symbol, colour, fillcolor=colour, **shade)
        for flag, symbol, colour in zip((1, 0), (x, y), LEGS, strict=True)
    ]
    percent = {"tickformat": ".3~%", "hoverformat": ".1%", "nticks": 5}
    speed = {"type": "log", "hoverformat": ",.1f", "tickformat": "~s", "nticks": 4}
    return [
        Panel([steps(half_life, "Half-life")], speed, "Half-life in bars: ln 2 ÷ κ", 90),
        Panel(volatilities, percent, "Volatility a year: σ and η", 80),
        Panel(
            [steps(history["rho"], "ρ")], {"hoverformat": ".3f", "nticks": 4}, "Correlation ρ", 70
        ),
        Panel([steps(history["mu"], "μ")], percent, "Leader's drift a year: μ", 70),
        Panel(leaders, {"visible": False, "range": [0, 1]}, "Which leg leads", 14),
    ]
