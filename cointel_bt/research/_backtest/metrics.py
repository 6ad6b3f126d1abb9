"""Each strategy's metrics, from its run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.engines._run import AnyRun, Run
from cointel_bt.model._calendar import LONGEST_HOLIDAY, YEAR, Inferred
from cointel_bt.research._backtest.doubts import SUSPECT, THIN, Doubts
from cointel_bt.research._backtest.luck import bootstrap_runs
from cointel_bt.research._backtest.other_terms import break_even_bps
from cointel_bt.research._backtest.series import (
    bars_per_year,
    both_legs,
    cash_growth,
    equity_of,
    gained,
    gross_profit,
    order_values,
    over_equity,
    prices_of,
    returns_of,
    riskless,
    weights_of,
)
from cointel_bt.research._statistics import performance, significance

#: The columns of a run's bars, and the metrics, that only an account gives.
ACCOUNT_COSTS = ("commission", "spread", "impact", "interest_forgone")
_SUMMED = ("interest", "costs", "trading_costs", "borrow_fees", "profit_x", "profit_y")


@dataclass(frozen=True)
class Metrics:
    """One strategy's metrics."""

    total_return: float
    sharpe: float
    max_drawdown: float
    turnover: float
    costs: float
    annual_growth: float
    volatility: float
    sortino: float
    drawdown_bars: int
    exposure: float
    net_exposure: float
    break_even_bps: float
    final_equity: float
    trading_costs: float
    borrow_fees: float
    orders: int
    #: The value of the median order, and how many there were in a year.
    median_order: float
    orders_per_year: float
    #: What the positions earned before any cost.
    gross_profit: float
    ruined: bool
    #: Whether it beat doing nothing.
    gained: bool
    sharpe_low: float
    sharpe_high: float
    deflated_sharpe: float
    in_confidence_set: bool
    pair_sharpe: float
    p_value: float
    #: The kind of doubtful price without which its edge fell, or else empty.
    rests_on: str
    #: The parts of ``gross_profit`` from suspect bars, and from symbols known to be thin.
    suspect_profit: float
    thin_profit: float
    market_beta: float = math.nan
    #: Of a pair only.
    profit_x: float = math.nan
    profit_y: float = math.nan
    #: The interest received less that paid, and the return of doing nothing.
    interest: float = 0.0
    cash_return: float = 0.0
    #: The share of bars on which the target was at the cap on gross exposure. Of a pair only.
    capped_share: float = math.nan
    #: Under an account only. The first three make up ``trading_costs``.
    commission: float = 0.0
    spread: float = 0.0
    impact: float = 0.0
    interest_forgone: float = 0.0


@dataclass(frozen=True)
class Baseline:
    """A baseline's Sharpe ratio, and whether the best strategy's lead over it could be luck."""

    sharpe: float
    in_confidence_set: bool


def measure_runs(runs: Mapping[str, AnyRun], doubts: Doubts) -> dict[str, Metrics]:
    """The metrics of runs over the same bars. Each run counts as one strategy tried."""
    returns = np.array([returns_of(run) for run in runs.values()])
    bootstrap, in_set = bootstrap_runs(list(runs.values()), doubts), _among_best(runs)
    deflated = performance.deflated_sharpe(returns, len(runs))
    return {
        name: Metrics(
            **_performance(run, returns[row]),
            sharpe_low=float(bootstrap.sharpe_low[row]) * math.sqrt(bars_per_year(run)),
            sharpe_high=float(bootstrap.sharpe_high[row]) * math.sqrt(bars_per_year(run)),
            deflated_sharpe=float(deflated[row]),
            in_confidence_set=in_set[name],
            pair_sharpe=float(performance.sharpe(bootstrap.pair_returns[row], bars_per_year(run))),
            p_value=float(bootstrap.p_value[row]),
            market_beta=_beta(returns[row], bootstrap.market),
            rests_on=bootstrap.rests_on[row],
            suspect_profit=doubts.profit(run, SUSPECT),
            thin_profit=doubts.profit(run, THIN),
        )
        for row, (name, run) in enumerate(runs.items())
    }


def measure_baselines(runs: Mapping[str, AnyRun], names: Sequence[str]) -> dict[str, Baseline]:
    """The baselines among the runs, measured against all of them."""
    in_set = _among_best(runs)
    return {
        name: Baseline(float(performance.sharpe(returns_of(run), bars_per_year(run))), in_set[name])
        for name, run in runs.items()
        if name in names
    }


def _among_best(runs: Mapping[str, AnyRun]) -> dict[str, bool]:
    returns = [returns_of(run) for run in runs.values()]
    # Doing nothing is always among the choices.
    in_set = significance.confidence_set(np.array([*returns, np.zeros_like(returns[0])]))
    return dict(zip(runs, in_set[:-1].tolist(), strict=True))


def _performance(run: AnyRun, returns: Floats) -> dict[str, Any]:
    bars, cash, per_year = run.bars, run.rules.cash, bars_per_year(run)
    equity, weights = equity_of(run).to_numpy(), weights_of(run)
    metrics = {
        **performance.headline(equity, cash, per_year, riskless(run)),
        "annual_growth": performance.annual_growth(equity, cash, growth_bars_per_year(run)),
        "volatility": performance.volatility(returns, per_year),
        "sortino": performance.sortino(returns, per_year),
        "turnover": over_equity(run, bars["traded"]).sum() * per_year / max(len(returns), 1),
        "exposure": np.abs(weights).sum(axis=1).mean(),
        "net_exposure": weights.sum(axis=1).mean(),
        "break_even_bps": break_even_bps(run),
        "final_equity": bars["equity"].iloc[-1],
        "cash_return": cash_growth(run)[-1] - 1,
        "capped_share": _capped_share(run),
        **order_figures(run),
        "gross_profit": gross_profit(run),
        **bars.filter([*_SUMMED, *ACCOUNT_COSTS]).sum(),
    }
    return {
        **{name: float(value) for name, value in metrics.items()},
        "drawdown_bars": int(performance.longest_drawdown(equity, cash)),
        "orders": len(run.orders),
        "ruined": run.ruined,
        "gained": gained(run),
    }


def order_figures(run: AnyRun) -> dict[str, float]:
    """How many orders a year the run made, and the value of the median one."""
    sizes, years = np.abs(order_values(run)), max(len(run.bars) - 1, 1) / bars_per_year(run)
    median = float(np.median(sizes)) if len(sizes) else 0.0
    return {"orders_per_year": len(sizes) / years, "median_order": median}


def growth_bars_per_year(run: AnyRun) -> float:
    """What scales annual growth. After any halt, however short, that is by the dates alone."""
    gaps = np.diff(prices_of(run).times.astype(np.int64))
    halted = len(run.bars) > 1 and gaps.max() > max(LONGEST_HOLIDAY, 3 * np.median(gaps))
    if not (halted and isinstance(run.rules.bars_per_year, Inferred)):
        return bars_per_year(run)
    return (len(run.bars) - 1) * YEAR / (run.bars.index[-1] - run.bars.index[0]).total_seconds()


def _capped_share(run: AnyRun) -> float:
    if not isinstance(run, Run):
        return math.nan
    gross = np.abs(both_legs(run, "target")).sum(axis=1)
    return float(np.mean(gross >= run.rules.max_gross * (1 - 1e-9)))


def _beta(returns: Floats, market: Floats) -> float:
    market = market - market.sum() / max(len(market), 1)
    return float(returns @ market / (market @ market or np.inf))
