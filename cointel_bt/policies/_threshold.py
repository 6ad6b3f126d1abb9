"""Skipping trades that are too small to be worth their cost."""

import numpy as np

from cointel_bt._checks import Floats, PerLane
from cointel_bt.policies._policy import KEEP
from cointel_bt.trading._sizing import cap_gross, total


def beyond_threshold(weights: Floats, held: Floats, threshold: PerLane, max_gross: float) -> Floats:
    """``weights``, or KEEP where reaching them would trade less than ``threshold`` of equity.

    An order to hold nothing always goes through.
    """
    change = np.abs(cap_gross(weights, max_gross) - held)
    near = (total(change) < threshold) & weights.any(axis=0)
    return np.where(near, KEEP, weights)
