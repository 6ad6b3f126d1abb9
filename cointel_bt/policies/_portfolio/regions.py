"""No-trade regions around many symbols' targets."""

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.policies._policy import KEEP

# The shifts that are tried, in half-widths. The best is found between two of them.
_SHIFTS = np.array([-1, -0.4, -0.15, -0.05, 0, 0.05, 0.15, 0.4, 1])
_LOWER, _UPPER = _SHIFTS[:, None] - 1, _SHIFTS[:, None] + 1
# Of shifts that balance about as well, this prefers the smallest.
_RELUCTANCE = 0.02
_SHRINK, _MOST_SHRINKS = 0.95, 60
_TINY = 1e-300


def balancing_shift(held: Floats, target: Floats, band: Floats, volatility: Floats) -> float:
    """How far to move all regions, in half-widths, so that the slack in them is not one-sided.

    Each symbol may stand anywhere in its region, and together they can drift into a bet on the
    market. The shift trades those that are near an edge already, so it adds little turnover.
    """
    risk = volatility * band
    slack = (held - target) / (band + _TINY)
    imbalance = np.minimum(np.maximum(slack, _LOWER), _UPPER) @ risk
    imbalance += _SHIFTS * (_RELUCTANCE * risk.sum() + _TINY)
    return float(np.interp(0.0, imbalance, _SHIFTS))


def nearer_edges(held: Floats, centre: Floats, band: Floats, max_gross: float) -> Floats:
    """The nearer edge for symbols outside ``centre ± band``, and KEEP for the others.

    Where that would pass the cap on gross exposure, the regions shrink towards zero. The cap
    itself would scale every position, which takes an order for each symbol.
    """
    low, high = centre - band, centre + band
    for _ in range(_MOST_SHRINKS):
        weights = np.minimum(np.maximum(held, low), high)
        if np.abs(weights).sum() <= max_gross:
            break
        low, high = low * _SHRINK, high * _SHRINK
    return np.where((weights == held) & (band != 0), KEEP, weights)
