"""Telling a result from luck, by the stationary bootstrap of all strategies' returns together."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.research._statistics.performance import ratio

#: The chance of a false claim that tests and intervals allow.
SIZE = 0.05
#: With fewer returns than this, a bootstrap is too rough to claim anything.
MIN_RETURNS = 60
_RESAMPLES = 1999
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


def pair_returns(returns: Floats, weights: Floats, close: Floats) -> Floats:
    """What is left of net returns once the legs' own drifts are taken out.

    Weights on the two legs earn ``net × (r_x + r_y)/2 + tilt × (r_x − r_y)/2``, where net is their
    sum and tilt their difference. The first term is the market's. Of the second, the part earned by
    the average tilt so far is a standing bet on one leg. Both are subtracted, which leaves the
    timing of the spread, less all costs. Only past weights enter, so on random walks the result has
    no upward bias, as the intercept of a regression on the legs would.

    Args:
        returns: Of shape (bars − 1,).
        weights: At each close, of shape (bars, 2).
        close: Of shape (bars, 2).
    """
    x, y = (close[1:] / close[:-1] - 1).T
    held_x, held_y = weights[:-1].T
    usual_tilt = held_x - held_y
    # At the first close, no order has had time to fill.
    usual_tilt[1:] = np.cumsum(usual_tilt[1:]) / np.arange(1, len(usual_tilt))
    return returns - (held_x + held_y) * (x + y) / 2 - usual_tilt * (x - y) / 2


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
    from arch.bootstrap import MCS

    count, bars = returns.shape
    if bars < MIN_RETURNS:
        return np.ones(count, bool)
    starts, block = _groups(bars)
    losses = -np.add.reduceat(ratio(returns, returns.std(axis=1, keepdims=True)), starts, axis=1)
    # arch divides by the variance of each difference, so rows that are alike go in once.
    twin = [
        next(first for first, other in enumerate(losses) if np.abs(row - other).max() < 1e-6)
        for row in losses
    ]
    distinct = np.unique(twin)
    if len(distinct) < 2:
        return np.ones(count, bool)
    found = MCS(losses[distinct].T, SIZE, reps=500, block_size=round(block), seed=_SEED)
    found.compute()
    return np.isin(twin, distinct[found.included])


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
    from arch.bootstrap import StationaryBootstrap

    resamples = StationaryBootstrap(block, np.arange(groups), seed=_SEED).bootstrap(_RESAMPLES)
    counts = [np.bincount(drawn, minlength=groups) for (drawn,), _ in resamples]
    return np.array(counts, np.uint16)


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
