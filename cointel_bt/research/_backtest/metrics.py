"""Each strategy's metrics, from its run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import Bools, Floats
from cointel_bt.engines._run import AnyRun, Run
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.model._calendar import LONGEST_HOLIDAY, YEAR, Inferred, traded_bars_per_year
from cointel_bt.research._statistics import performance, significance
from cointel_bt.trading._interest import cash_returns
from cointel_bt.trading._sizing import as_divisor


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
    ruined: bool
    sharpe_low: float
    sharpe_high: float
    deflated_sharpe: float
    in_confidence_set: bool
    pair_sharpe: float
    p_value: float
    market_beta: float = math.nan
    #: Of a pair only.
    profit_x: float = math.nan
    profit_y: float = math.nan
    #: The interest received less that paid, and the return of doing nothing.
    interest: float = 0.0
    cash_return: float = 0.0
    #: The share of bars on which the target was at the cap on gross exposure. Of a pair only.
    capped_share: float = math.nan

    @property
    def gained(self) -> bool:
        """Whether it beat doing nothing."""
        return _beats(self.total_return, self.cash_return) and not self.ruined


@dataclass(frozen=True)
class Baseline:
    """A baseline's Sharpe ratio, and whether the best strategy's lead over it could be luck."""

    sharpe: float
    in_confidence_set: bool


def measure_runs(runs: Mapping[str, AnyRun]) -> dict[str, Metrics]:
    """The metrics of runs over the same bars. Each run counts as one strategy tried."""
    returns = np.array([returns_of(run) for run in runs.values()])
    from_pairs = np.array([_pair_returns(run) for run in runs.values()])
    bootstrap, in_set = bootstrap_runs(list(runs.values()), from_pairs), _among_best(runs)
    deflated = performance.deflated_sharpe(returns, len(runs))
    return {
        name: Metrics(
            **_performance(run, returns[row]),
            sharpe_low=float(bootstrap.sharpe_low[row]) * math.sqrt(bars_per_year(run)),
            sharpe_high=float(bootstrap.sharpe_high[row]) * math.sqrt(bars_per_year(run)),
            deflated_sharpe=float(deflated[row]),
            in_confidence_set=in_set[name],
            pair_sharpe=float(performance.sharpe(from_pairs[row], bars_per_year(run))),
            p_value=float(bootstrap.p_value[row]),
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


def bootstrap_runs(
    runs: Sequence[AnyRun], from_pairs: Floats | None = None
) -> significance.Bootstrap:
    """The bootstrap of all the runs. One that made no money has no gain to test, and p = 1."""
    returns = np.array([returns_of(run) for run in runs])
    if from_pairs is None:
        from_pairs = np.array([_pair_returns(run) for run in runs])
    bootstrap = significance.resample(returns, from_pairs)
    return replace(
        bootstrap, p_value=np.where([_gained(run) for run in runs], bootstrap.p_value, 1.0)
    )


def prices_of(run: AnyRun) -> Pair | Universe:
    """All the prices, the warm-up window included."""
    return run.pair if isinstance(run, Run) else run.universe


def bars_per_year(run: AnyRun) -> float:
    """What scales the run's annual figures: as stated, or else true to the dates traded."""
    return traded_bars_per_year(run.rules.bars_per_year, run.bars.index)


def returns_of(run: AnyRun) -> Floats:
    """Net returns in excess of what cash earns, one fewer than bars."""
    return performance.bar_returns(equity_of(run).to_numpy(), run.rules.cash) - _riskless(run)


def equity_of(run: AnyRun) -> pd.Series:
    """Equity at each close, as it would be had no money been paid in or out."""
    equity = run.bars["equity"]
    if "deposits" not in run.bars:
        return equity
    # Money arrives at a close, so it has no part in that bar's return.
    kept = ((equity - run.bars["deposits"]) / equity.where(equity > 0)).fillna(1.0)
    return (equity - run.bars["deposits"]) * kept.cumprod().shift(fill_value=1.0)


def _riskless(run: AnyRun) -> Floats:
    return cash_returns(run.rules.interest, run.bars.index)


def _cash_return(run: AnyRun) -> float:
    return float(np.prod(1 + _riskless(run)) - 1)


def _beats(total_return: float, cash_return: float) -> bool:
    # Interest compounded in two ways differs by rounding, which is no gain.
    return bool(total_return > cash_return + 1e-9 * abs(cash_return))


def yearly_returns(run: AnyRun) -> pd.Series:
    """The return of each calendar year, or of the part of it that was traded."""
    equity = equity_of(run)
    closing = equity.groupby(equity.index.year).last()
    return pd.Series(performance.bar_returns(np.append(run.rules.cash, closing)), closing.index)


def _gained(run: AnyRun) -> bool:
    """Whether the run beat doing nothing."""
    return (
        _beats(equity_of(run).iloc[-1] / run.rules.cash - 1, _cash_return(run)) and not run.ruined
    )


def _among_best(runs: Mapping[str, AnyRun]) -> dict[str, bool]:
    returns = [returns_of(run) for run in runs.values()]
    # Doing nothing is always among the choices.
    in_set = significance.confidence_set(np.array([*returns, np.zeros_like(returns[0])]))
    return dict(zip(runs, in_set[:-1].tolist(), strict=True))


def _performance(run: AnyRun, returns: Floats) -> dict[str, Any]:
    bars, cash, per_year = run.bars, run.rules.cash, bars_per_year(run)
    equity, weights = equity_of(run).to_numpy(), _weights(run)
    metrics = {
        **performance.headline(equity, cash, per_year, _riskless(run)),
        "annual_growth": performance.annual_growth(equity, cash, _bars_per_calendar_year(run)),
        "volatility": performance.volatility(returns, per_year),
        "sortino": performance.sortino(returns, per_year),
        "turnover": _over_equity(run, "traded").sum() * per_year / max(len(returns), 1),
        "exposure": np.abs(weights).sum(axis=1).mean(),
        "net_exposure": weights.sum(axis=1).mean(),
        "break_even_bps": _break_even_bps(run),
        "final_equity": bars["equity"].iloc[-1],
        "cash_return": _cash_return(run),
        "capped_share": _capped_share(run),
        "market_beta": _beta(run, returns),
        **bars.filter(
            ["interest", "costs", "trading_costs", "borrow_fees", "profit_x", "profit_y"]
        ).sum(),
    }
    return {
        **{name: float(value) for name, value in metrics.items()},
        "drawdown_bars": int(performance.longest_drawdown(equity, cash)),
        "orders": len(run.orders),
        "ruined": run.ruined,
    }


def _bars_per_calendar_year(run: AnyRun) -> float:
    """What scales annual growth. After any halt, however short, that is by the dates alone."""
    gaps = np.diff(prices_of(run).times.astype(np.int64))
    halted = len(run.bars) > 1 and gaps.max() > max(LONGEST_HOLIDAY, 3 * np.median(gaps))
    if not (halted and isinstance(run.rules.bars_per_year, Inferred)):
        return bars_per_year(run)
    return (len(run.bars) - 1) * YEAR / (run.bars.index[-1] - run.bars.index[0]).total_seconds()


def _capped_share(run: AnyRun) -> float:
    if not isinstance(run, Run):
        return math.nan
    gross = np.abs(_both_legs(run, "target")).sum(axis=1)
    return float(np.mean(gross >= run.rules.max_gross * (1 - 1e-9)))


def _over_equity(run: AnyRun, column: str) -> Floats:
    """A column of money, in units of the equity at the close before."""
    before = np.append(run.rules.cash, run.bars["equity"].to_numpy()[:-1])
    return run.bars[column].to_numpy() / as_divisor(before)


def _break_even_bps(run: AnyRun) -> float:
    """The trading cost at which the same weights would do no better than cash."""
    traded = _over_equity(run, "traded")
    net = performance.bar_returns(np.append(run.rules.cash, equity_of(run)))
    riskless = 1 + np.append(0.0, _riskless(run))
    free, traded = (1 + net + _over_equity(run, "trading_costs")) / riskless, traded / riskless
    if run.ruined or not traded.any() or free.min() <= 0 or np.log(free).sum() <= 0:
        return 0.0

    from scipy.optimize import brentq  # Slow to import.

    def log_growth(rate: float) -> float:
        return float(np.log(free - rate * traded).sum())

    # Just short of the cost at which a single trade would take all the equity.
    most = (1 - 1e-9) / (traded / free).max()
    return 1e4 * (most if log_growth(most) > 0 else float(brentq(log_growth, 0, most)))


def _pair_returns(run: AnyRun) -> Floats:
    returns = returns_of(run)
    if np.count_nonzero(run.bars["traded"].to_numpy()) < 2:
        # A single trade cannot time the spread, however the weights drift afterwards.
        return np.zeros_like(returns)
    if "interest" in run.bars:
        # Interest received is no gain from the spread, while interest paid is a cost of it.
        returns = returns + _riskless(run) - np.maximum(_over_equity(run, "interest")[1:], 0.0)
    return significance.pair_returns(returns, _weights(run), *_closes(run))


def market_returns(run: AnyRun) -> Floats:
    """The mean return of the symbols that could be held, on each bar but the first."""
    return significance.market_moves(*_closes(run))[1]


def _beta(run: AnyRun, returns: Floats) -> float:
    market = market_returns(run)
    market = market - market.sum() / max(len(market), 1)
    return float(returns @ market / (market @ market or np.inf))


def _weights(run: AnyRun) -> Floats:
    return _both_legs(run, "weight") if isinstance(run, Run) else run.weights.to_numpy()


def _closes(run: AnyRun) -> tuple[Floats, Bools | None]:
    """The closes of the traded bars, and who was a member on each."""
    if isinstance(run, Run):
        return _both_legs(run, "price"), None
    universe, first = run.universe, len(run.universe) - len(run.bars)
    if universe.members is None:
        return universe.close[first:], None
    return universe.close[first:], universe.members.mask(universe.times[first:], universe.symbols)


def _both_legs(run: Run, column: str) -> Floats:
    return np.column_stack([run.bars[f"{column}_{leg}"].to_numpy() for leg in "xy"])


def sharpe_at_costs(run: AnyRun, cost_bps: Floats) -> Floats:
    """The Sharpe ratio of the same trades, had they been charged each of these costs."""
    free = returns_of(run) + _over_equity(run, "trading_costs")[1:]
    charged = free - cost_bps[:, None] / 1e4 * _over_equity(run, "traded")[1:]
    return performance.sharpe(charged, bars_per_year(run))
