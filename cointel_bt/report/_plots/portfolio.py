"""The charts of a portfolio."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from cointel_bt.engines._run import PortfolioRun
from cointel_bt.report._blocks import Chart
from cointel_bt.report._plots.equity import colours, drawdown_panel, equity_panel, points_each
from cointel_bt.report._plots.lines import COARSE, Panel, line, stack
from cointel_bt.report._plots.style import MUTED, plain
from cointel_bt.research._backtest.other_terms import sharpe_at_costs
from cointel_bt.research._backtest.series import bars_per_year, market_returns, returns_of
from cointel_bt.research._portfolio.result import PortfolioRecord
from cointel_bt.research._statistics.significance import MIN_RETURNS

_PERCENT = {"tickformat": ".3~%", "hoverformat": ".1%", "nticks": 5}


def plot(record: PortfolioRecord) -> go.Figure:
    """Equity, drawdown and exposure in one figure."""
    equity = replace(equity_panel(record), title="Equity")
    return stack([equity, drawdown_panel(record), *_exposure(record)[:2]], record.times)


def timeline(record: PortfolioRecord) -> list[Chart]:
    """Every chart over time, in the order of the page."""
    equity = stack([equity_panel(record), drawdown_panel(record)], record.times)
    exposure = _exposure(record)
    for trace in exposure[0].traces:
        trace.showlegend = True
    note = (
        "Gross is longs plus shorts, and net is longs less shorts, as shares of equity. Beta is "
        "over the trailing year, against the mean return of the universe's members."
    )
    figure = stack(exposure, record.times).update_layout(margin={"t": 44})
    return [
        Chart(equity, "Equity after costs", linked=True),
        Chart(figure, "Exposure", note, linked=True),
    ]


def sharpe_against_cost(record: PortfolioRecord) -> Chart:
    """How much dearer trading could be before each strategy's gain is gone."""
    # Under an account, no one rate stands for the run.
    paid = 0.0 if record.rules.account else float(record.rules.cost_bps)
    reach = max(one.break_even_bps for one in record.metrics.values())
    costs = np.linspace(0, max(min(1.2 * reach, 100), 2 * paid, 20), 41)
    figure = go.Figure()
    for name, colour in colours(record).items():
        sharpe = sharpe_at_costs(record.runs[name], costs)
        figure.add_scatter(x=costs, y=sharpe, name=plain(name), mode="lines", line_color=colour)
    if paid:
        figure.add_shape(type="line", x0=paid, x1=paid, y0=0, y1=1, yref="paper", line_width=1)
        place = {"x": paid, "y": 1, "yref": "paper", "xanchor": "left", "yanchor": "top"}
        figure.add_annotation(text="this run", showarrow=False, font_color=MUTED, **place)
    figure.update_layout(
        xaxis={"title": "Basis points a trade", "hoverformat": ".1f", "fixedrange": True},
        yaxis={"title": "Sharpe ratio", "hoverformat": ".2f", "fixedrange": True},
        hovermode="x unified",
        showlegend=True,
        height=320,
    )
    note = (
        "The same trades, charged at each cost. A strategy that is told of a higher cost may trade "
        "less and do better than this; sweep the cost to see."
    )
    return Chart(figure, "Sharpe ratio against cost", note)


def _exposure(record: PortfolioRecord) -> list[Panel]:
    def panel(title: str, axis: dict[str, Any], of: Callable[[PortfolioRun], pd.Series]) -> Panel:
        style: dict[str, Any] = {"showlegend": False, "line_width": 1}
        traces = [
            line(of(record.runs[name]), name, colour, most, legendgroup=plain(name), **style)
            for name, colour in colours(record).items()
        ]
        return Panel(traces, axis, title, 100)

    most, market = points_each(record, COARSE // 2), market_returns(record.first)
    panels = [
        panel("Gross", {**_PERCENT, "rangemode": "tozero"}, lambda run: run.bars["gross"]),
        panel("Net", _PERCENT, lambda run: run.bars["net"]),
        panel(
            "Symbols held", {"rangemode": "tozero", "nticks": 4}, lambda run: run.bars["positions"]
        ),
    ]
    year = max(round(bars_per_year(record.first)), MIN_RETURNS)
    if len(market) > year:
        axis = {"hoverformat": ".3f", "nticks": 5}
        panels.insert(2, panel("Market beta", axis, lambda run: _trailing_beta(run, market, year)))
    return panels


def _trailing_beta(run: PortfolioRun, market: np.ndarray, bars: int) -> pd.Series:
    own, others = (pd.Series(one, run.bars.index[1:]) for one in (returns_of(run), market))
    variance = others.rolling(bars).var()
    return own.rolling(bars).cov(others) / variance.where(variance > 0)
