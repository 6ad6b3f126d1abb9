"""No-trade regions around many symbols' targets."""

from typing import NamedTuple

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


class Regions(NamedTuple):
    """A symbol is traded once it is further than ``band`` from its target.

    Attributes:
        band: The distance to the outer edge, as a weight.
        inner: Where a trade ends, as a share of ``band``. ``None`` is at the outer edge itself.
    """

    band: Floats
    inner: Floats | None = None

    def balancing_shift(self, held: Floats, target: Floats, volatility: Floats) -> float:
        """How far to move all regions, in half-widths, so that their slack is not one-sided.

        Each symbol may stand anywhere in its region, and together they can drift into a bet on the
        market. The shift trades those that are near an edge already, so it adds little turnover.
        """
        risk = volatility * self.band
        slack = (held - target) / (self.band + _TINY)
        after = np.minimum(np.maximum(slack, _LOWER), _UPPER)
        imbalance = after @ risk
        if self.inner is not None:
            imbalance -= np.sign(slack - after) @ (risk * (1 - self.inner))
        imbalance += _SHIFTS * (_RELUCTANCE * risk.sum() + _TINY)
        return float(np.interp(0.0, imbalance, _SHIFTS))

    def weights(self, held: Floats, target: Floats, max_gross: float) -> Floats:
        """The nearer inner edge for the symbols outside their regions, and KEEP for the others.

        Where that would pass the cap on gross exposure, the regions shrink towards zero. The cap
        itself would scale every position, which takes an order for each symbol.
        """
        band = self.band
        for _ in range(_MOST_SHRINKS):
            weights = np.minimum(np.maximum(held, target - band), target + band)
            if self.inner is not None:
                weights -= np.sign(held - weights) * band * (1 - self.inner)
            if np.abs(weights).sum() <= max_gross:
                break
            target, band = target * _SHRINK, band * _SHRINK
        return np.where((weights == held) & (band != 0), KEEP, weights)
