"""Performance statistics. Time is the last axis, and any leading axes are lanes.

Every metric is finite: a ratio whose denominator is zero is zero.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from cointel_bt._checks import Floats, PerLane

# Returns that vary by less than this are constant but for rounding.
_NO_DEVIATION = 1e-14
# A few lucky one-minute bars, compounded for a year, would overflow.
_LARGEST_LOG_GROWTH = math.log(1e12)


def bar_returns(equity: Floats, cash: float | None = None) -> Floats:
    """The return from each close to the next: one fewer than closes, and zero after ruin.

    With ``cash``, the first is measured from that, so costs paid at the first close count.
    """
    before = np.array(equity[..., :-1], float)
    if cash is not None:
        before[..., :1] = cash
    alive = np.logical_and.accumulate(before > 0, axis=-1)
    return np.where(alive, equity[..., 1:] / np.where(alive, before, 1.0) - 1, 0.0)


def total_return(equity: Floats, cash: float) -> Floats:
    """Final equity over starting cash, less one."""
    return equity[..., -1] / cash - 1


def annual_growth(equity: Floats, cash: float, bars_per_year: float) -> Floats:
    """The yearly rate that compounds to the total return; −1 after ruin."""
    years = max(equity.shape[-1] - 1, 1) / bars_per_year
    multiple = equity[..., -1] / cash
    rate = np.log(np.where(multiple > 0, multiple, 1.0)) / years
    return np.where(multiple > 0, np.expm1(np.minimum(rate, _LARGEST_LOG_GROWTH)), -1.0)


def volatility(returns: Floats, bars_per_year: float) -> Floats:
    """The sample deviation of returns, per √year."""
    squares = ((returns - _mean(returns)[..., None]) ** 2).sum(axis=-1)
    return np.sqrt(squares / max(returns.shape[-1] - 1, 1) * bars_per_year)


def sharpe(returns: Floats, bars_per_year: float) -> Floats:
    """Mean over sample deviation, times √(bars per year)."""
    return ratio(_mean(returns), volatility(returns, 1.0)) * math.sqrt(bars_per_year)


def sortino(returns: Floats, bars_per_year: float) -> Floats:
    """Mean over the root mean square of losses (all bars counted), times √(bars per year)."""
    downside = np.sqrt(_mean(np.minimum(returns, 0.0) ** 2))
    return ratio(_mean(returns), downside) * math.sqrt(bars_per_year)


def drawdown(equity: Floats, cash: float) -> Floats:
    """At each close, the fraction lost since the highest equity so far, starting cash included."""
    return 1 - equity / np.maximum(np.maximum.accumulate(equity, axis=-1), cash)


def max_drawdown(equity: Floats, cash: float) -> Floats:
    """The deepest drawdown, as a positive fraction."""
    return drawdown(equity, cash).max(axis=-1)


def headline(
    equity: Floats, cash: float, bars_per_year: float, riskless: PerLane = 0.0
) -> dict[str, Floats]:
    """The three metrics that every table of results has, by their keys.

    ``riskless`` is what cash earns on each bar. The Sharpe ratio is in excess of it.
    """
    return {
        "total_return": total_return(equity, cash),
        "sharpe": sharpe(bar_returns(equity, cash) - riskless, bars_per_year),
        "max_drawdown": max_drawdown(equity, cash),
    }


def longest_drawdown(equity: Floats, cash: float) -> Floats:
    """The most closes in a row below an earlier peak."""
    rows = np.arange(equity.shape[-1])
    last_peak = np.maximum.accumulate(np.where(drawdown(equity, cash) > 0, -1, rows), axis=-1)
    return (rows - last_peak).max(axis=-1)


def deflated_sharpe(returns: Floats, trials: int, *, deviation: PerLane | None = None) -> Floats:
    """Bailey and López de Prado's confidence that a Sharpe ratio beats the luckiest of ``trials``.

    It is ``Φ((S − S₀) √(n − 1) / √(1 − skew S + (kurtosis − 1) S²/4))`` for the per-bar Sharpe
    ratio S of n returns, where S₀ is the expected best of that many strategies without skill. Above
    0.95 is the usual bar. Returns that never vary give zero.

    Args:
        returns: Of each bar.
        trials: How many strategies or settings were tried.
        deviation: Of the trials' per-bar Sharpe ratios. By default ``1/√(n − 1)``, which is what
            luck alone gives independent trials.
    """
    root = math.sqrt(max(returns.shape[-1] - 1, 1))
    centred = returns - _mean(returns)[..., None]
    scale = np.sqrt(_mean(centred**2))
    standardised = ratio(centred, scale[..., None])
    skew, kurtosis = _mean(standardised**2 * standardised), _mean((standardised**2) ** 2)
    found = sharpe(returns, 1.0)
    hurdle = expected_best(trials) * (1 / root if deviation is None else deviation)
    variance = np.maximum(1 - skew * found + (kurtosis - 1) * found**2 / 4, _NO_DEVIATION)
    return np.where(scale > _NO_DEVIATION, ndtr((found - hurdle) * root / np.sqrt(variance)), 0.0)


def expected_best(trials: int) -> float:
    """About the mean of the largest of so many independent standard normal draws."""
    if trials < 2:
        return 0.0
    low, high = ndtri(1 - 1 / trials), ndtri(1 - 1 / (trials * math.e))
    return float((1 - np.euler_gamma) * low + np.euler_gamma * high)


def ratio(value: Floats, deviation: Floats) -> Floats:
    """``value / deviation``, or zero where there is no deviation."""
    return value / np.where(deviation > _NO_DEVIATION, deviation, np.inf) + 0.0


def _mean(values: Floats) -> Floats:
    return values.sum(axis=-1) / max(values.shape[-1], 1)
