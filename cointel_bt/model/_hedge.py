"""Hedge ratios: the money to sell of y for each unit of money in x. Time is the last axis.

A ratio h turns the pair into two scaled legs, whose returns are ``k r_x`` and ``k h r_y`` with
``k = 2 / (1 + |h|)``. Equal dollars in those are h to one in the real legs, at the same gross
exposure. So whatever is written for equal dollars works on the scaled legs as it stands.
"""

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.model._calibration import MIN_RETURNS, NO_VARIANCE

HEDGES = ("dollar", "volatility", "beta", "kalman")
#: The Kalman filter forgets a return over about this many bars.
KALMAN_MEMORY = 63
# Equal dollars are no hedge when the first leg explains this share of the spread's variance.
_EXPOSED = 0.85
# A scaled leg can lose more than all it has in one bar, and a price has to stay positive.
_LEAST_GROWTH = 0.01


def returns_of(closes: Floats) -> Floats:
    """From each close to the next."""
    return closes[..., 1:] / closes[..., :-1] - 1


class HedgeEstimator:
    """A ratio for each lane, fitted again whenever :meth:`refit` is called.

    Attributes:
        ratio: The latest. It is 1 until a fit succeeds.
        path: The ratio that applies to each return of the first fit, for a look in hindsight.
    """

    def __init__(self, method: str, lanes: int) -> None:
        self._method = method
        self.ratio = np.ones(lanes)
        self.path = self.ratio[:, None]
        self._doubt = np.full(lanes, 1 / KALMAN_MEMORY)

    def refit(self, returns: Floats, new: int) -> Bools:
        """Fit on returns of shape (2, lanes, bars), of which the last ``new`` were not seen before.

        Returns the lanes that keep their last ratio, because a leg did not move.
        """
        x, y = returns - returns.mean(axis=2, keepdims=True)
        xx, xy, yy = (x * x).mean(axis=1), (x * y).mean(axis=1), (y * y).mean(axis=1)
        failed = np.minimum(xx, yy) <= NO_VARIANCE
        yy = np.where(failed, 1.0, yy)
        ratio = np.copysign(np.sqrt(xx / yy), xy) if self._method == "volatility" else xy / yy
        self.path = ratio[:, None]
        if self._method == "kalman":
            start = ratio if new >= returns.shape[2] else self.ratio
            ratio = self._filter(start, returns[:, :, -new:] / np.sqrt(yy)[:, None])
        self.ratio = np.where(failed, self.ratio, ratio)
        return failed

    def _filter(self, ratio: Floats, returns: Floats) -> Floats:
        """Track ``r_x = h r_y + noise``, where h is a random walk and r_y has unit variance."""
        doubt, path = self._doubt, []
        for x, y in returns.transpose(2, 0, 1):
            path.append(ratio)
            doubt = doubt + KALMAN_MEMORY**-2
            doubt = doubt / (1 + doubt * y * y)
            ratio = ratio + doubt * y * (x - ratio * y)
        self._doubt, self.path = doubt, np.array(path).T
        return ratio


def leg_scales(ratio: Floats) -> Floats:
    """The real weights of x and y that make up one unit of each scaled leg, on a new first axis."""
    scale = 2 / (1 + np.abs(ratio))
    return np.array([scale, scale * ratio])


def scaled_growth(returns: Floats, scales: Floats) -> Floats:
    """The factor by which each scaled leg's price moves."""
    return np.maximum(1 + scales * returns, _LEAST_GROWTH)


def scaled_closes(closes: Floats, ratio: Floats) -> Floats:
    """The scaled legs of closes of shape (2, lanes, bars). They start at the real prices.

    ``ratio`` has shape (lanes, 1), or one column for each return.
    """
    growth = scaled_growth(returns_of(closes), leg_scales(ratio))
    return np.cumprod(np.concatenate([closes[..., :1], growth], axis=-1), axis=-1)


def exposed_to_first_leg(closes: Floats) -> Bools:
    """The lanes in which long x and short as much of y is mostly a bet on x, up or down."""
    if closes.shape[2] <= MIN_RETURNS:
        return np.zeros(closes.shape[1], bool)
    x, y = returns_of(closes)
    spread = x - y
    x, spread = (one - one.mean(axis=1, keepdims=True) for one in (x, spread))
    xx, xs, ss = (np.einsum("ij,ij->i", *two) for two in ((x, x), (x, spread), (spread, spread)))
    # A second leg that never moves is a fault in the prices, which no hedge mends.
    return (xs * xs > _EXPOSED * xx * ss + NO_VARIANCE) & y.any(axis=1)


UNHEDGED = (
    "Equal dollars do not hedge this pair: the spread mostly moves with the first leg, as with an "
    "inverse or leveraged fund. Fit a hedge with --hedge beta (hedge='beta' in Python)."
)
