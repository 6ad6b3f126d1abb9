"""The range of positions that are not worth the cost of changing."""

import numpy as np
from scipy.special import erfi

from cointel_bt._checks import Floats, PerLane
from cointel_bt.policies._forecast import Forecast

# A walk that is watched only once a step is this many deviations past a barrier when seen to cross.
_OVERSHOOT = 0.5826
_TINY = 1e-100
_ITERATIONS = 6
#: Beside a fixed fee, the edges are worked out as if trading cost at least this much a unit.
LEAST_RATE = 1e-4


def no_trade_region(
    forecast: Forecast, aversion: PerLane, cost: PerLane, borrow: PerLane
) -> tuple[Floats, Floats]:
    """The least and greatest weight of x, against as much of y, that is left alone.

    Let c be the cost and β the deviation of the forecast's step. Being off by δ in the forecast
    loses in proportion to δ², and staying within ±w costs in proportion to cβ²/w. The sum is least
    at w = (3cβ²/2)^⅓, whatever the aversion. How the borrow fee is counted is a heuristic.

    Args:
        forecast: Of the spread's return.
        aversion: ``1 − gamma``.
        cost: Of changing the weight by one, on both legs, as a share of equity.
        borrow: Of holding a weight of one for a bar.
    """
    mean, variance, jitter, speed = forecast
    step = np.sqrt(jitter)
    # The small-cost width, but wide enough for a forecast's whole life to pay for the trade.
    width = np.maximum(np.cbrt(1.5 * cost * jitter) - _OVERSHOOT * step, cost * speed)
    # A position pays the fee until the forecast has crossed the region, while the forecast that
    # opened it lasts only 1/speed. At worst, it is closed as soon as it stops earning the fee.
    deviations = np.minimum(width * np.sqrt(2 * speed) / (step + _TINY), 8.0)
    lifetimes = np.maximum(np.pi * erfi(deviations / np.sqrt(2)), 1.0)
    fee = np.minimum(borrow * lifetimes, borrow + width)

    def weight(gain: Floats) -> Floats:
        return np.sign(gain) * np.maximum(np.abs(gain) - fee, 0.0) / (aversion * variance)

    return weight(mean - width), weight(mean + width)


def edges_with_fixed_fee(fee: Floats, rate: Floats, half_width: Floats) -> tuple[Floats, Floats]:
    """Where to start a trade and where to end it, in half-widths from the region's centre.

    With a fee on each order, trading to the edge would make many tiny orders. For small costs the
    best outer and inner edges ``U`` and ``u`` solve ``U u (U + u) = 2`` and
    ``(U − u)³ (U + u) = 8 fee / (rate × half_width)``. Without a fee, both are 1.

    Args:
        fee: For each order, as a share of equity.
        rate: The cost of each unit traded.
        half_width: Of the region that this rate alone would give, as a weight.
    """
    ratio = np.minimum(8 * fee / (rate * half_width + _TINY), 1e12)
    both = np.maximum(ratio**0.25, 2.0)
    for _ in range(_ITERATIONS):
        gap = np.cbrt(ratio / both)
        both = np.cbrt(8 + gap * gap * both)
    return (both + gap) / 2, np.maximum(both - gap, 0.0) / 2
