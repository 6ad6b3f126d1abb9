"""Telling a result from luck, by the stationary bootstrap of all strategies' returns together."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.research._statistics.bootstrap import model_confidence_set, stationary_counts
from cointel_bt.research._statistics.performance import ratio

#: The chance of a false claim that tests and intervals allow.
SIZE = 0.05
#: With fewer returns than this, a bootstrap is too rough to claim anything.
MIN_RETURNS = 60
_RESAMPLES = 1999
_RESAMPLES_FOR_SET = 500
_SEED = 0
# Longer runs are resampled as this many groups of neighbouring bars, so work and memory stay flat.
_MOST_GROUPS = 2000


@dataclass(frozen=True)
class Bootstrap:
    """For each strategy, what resampling says of it.

    Attributes:
        sharpe_low, sharpe_high: The percentile interval of the per-bar Sharpe ratio.
        p_value: Of its pair return, against the luckiest of all the strategies.
    """

    sharpe_low: Floats
    sharpe_high: Floats
    p_value: Floats


def pair_returns(returns: Floats, weights: Floats, beyond: Floats, market: Floats) -> Floats:
    """What is left of net returns once the assets' own drifts are taken out.

    Weights earn their sum times the market's return (the mean over the assets), plus each weight
    times its asset's return beyond the market's. The first part is subtracted whole. Of the second,
    what the average weights so far earn is a standing bet on some assets, and is subtracted too.
    That leaves the timing of spreads, less all costs. Only past weights enter, so on random walks
    the result has no upward bias, as the intercept of a regression on the assets would.

    Args:
        returns: Of shape (bars − 1,).
        weights: At each close, of shape (bars, assets).
        beyond, market: From :func:`market_moves`.
    """
    average = weights[:-1].copy()
    # At the first close, no order has had time to fill.
    np.cumsum(average[1:], axis=0, out=average[1:])
    average[1:] /= np.arange(1, len(average))[:, None]
    return returns - weights[:-1].sum(axis=1) * market - np.einsum("ij,ij->i", average, beyond)


def market_moves(close: Floats, members: Bools | None = None) -> tuple[Floats, Floats]:
    """Each asset's return beyond the market's, zero where it is no part of it; and the market's.

    Args:
        close: Of shape (bars, assets); NaN where there is no price.
        members: Of the same shape: the assets that make up the market. ``None`` means all.
    """
    moves = close[1:] / close[:-1] - 1
    outside = np.isnan(moves) if members is None else np.isnan(moves) | ~members[:-1]
    moves[outside] = 0.0
    market = moves.sum(axis=1) / np.maximum((~outside).sum(axis=1), 1)
    moves -= market[:, None]
    moves[outside] = 0.0
    return moves, market


def resample(returns: Floats, from_pair: Floats) -> Bootstrap:
    """Intervals for ``returns`` and p-values for ``from_pair``, both of shape (strategies, bars).

    The null hypothesis is that no strategy's pair return has a positive mean. Each t-ratio is
    compared with the largest among all strategies in a recentred resample (White's reality check,
    studentised), so the chance of any false claim is ``SIZE`` however many were tried. The larger
    p-value counts, of resampling in blocks and of resampling bar by bar.
    """
    count, bars = returns.shape
    if bars < 2:
        return Bootstrap(np.zeros(count), np.zeros(count), np.ones(count))
    both = np.concatenate([returns, from_pair])
    mean, found = both.mean(axis=1), ratio(both.mean(axis=1), both.std(axis=1, ddof=1))
    centred = both - mean[:, None]
    shift, deviation = _resampled_moments(centred, _groups(bars)[1])
    low, high = np.quantile(ratio(mean + shift, deviation)[:, :count], [SIZE / 2, 1 - SIZE / 2], 0)
    in_blocks = ratio(shift, deviation)[:, count:]
    one_by_one = ratio(*_resampled_moments(centred[count:], 1.0))
    # Blocks allow for dependence, but alone they find an edge in 7% of one-year random walks.
    beaten = np.maximum(*(_beaten(found[count:], drawn) for drawn in (in_blocks, one_by_one)))
    p_value = (1 + beaten) / (1 + _RESAMPLES)
    return Bootstrap(low, high, np.where((found[count:] > 0) & (bars >= MIN_RETURNS), p_value, 1.0))


def confidence_set(returns: Floats) -> Bools:
    """Hansen, Lunde and Nason's set of the rows whose Sharpe ratio cannot be told from the best."""
    count, bars = returns.shape
    if bars < MIN_RETURNS:
        return np.ones(count, bool)
    starts, block = _groups(bars)
    losses = -np.add.reduceat(ratio(returns, returns.std(axis=1, keepdims=True)), starts, axis=1)
    # The test divides by the variance of each difference, so rows that are alike go in once.
    twin = [
        next(first for first, other in enumerate(losses) if np.abs(row - other).max() < 1e-6)
        for row in losses
    ]
    distinct = np.unique(twin)
    if len(distinct) < 2:
        return np.ones(count, bool)
    counts = stationary_counts(len(starts), round(block), _RESAMPLES_FOR_SET, _SEED)
    return np.isin(twin, distinct[model_confidence_set(losses[distinct], counts, SIZE)])


def _beaten(found: Floats, drawn: Floats) -> Floats:
    """For each t-ratio found, the resamples whose luckiest strategy did as well."""
    return (drawn.max(axis=1, keepdims=True) >= found).sum(axis=0)


def _groups(bars: int) -> tuple[np.ndarray, float]:
    """The first bar of each group, and the mean block length, ∛bars, in groups."""
    groups = min(bars, _MOST_GROUPS)
    return np.arange(groups) * bars // groups, max(1.0, bars ** (1 / 3) * groups / bars)


@lru_cache(maxsize=2)
def _draws(groups: int, block: float) -> np.ndarray:
    """How often each resample draws each group, of shape (resamples, groups)."""
    return stationary_counts(groups, block, _RESAMPLES, _SEED)


def _resampled_moments(series: Floats, block: float) -> tuple[Floats, Floats]:
    """The mean and deviation of each row in each resample, of shape (resamples, rows)."""
    bars = series.shape[1]
    starts, _ = _groups(bars)
    draws = _draws(len(starts), block).astype(float)
    drawn = (draws @ np.diff(starts, append=bars))[:, None]
    mean = draws @ np.add.reduceat(series, starts, axis=1).T / drawn
    squares = draws @ np.add.reduceat(series**2, starts, axis=1).T / drawn
    variance = squares - mean**2
    # A resample of one repeated value has no variance but rounding error.
    variance[variance < 1e-12 * squares] = 0.0
    return mean, np.sqrt(variance * drawn / (drawn - 1))
