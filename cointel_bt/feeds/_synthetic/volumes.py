"""Volumes for simulated prices."""

import numpy as np

from cointel_bt._checks import Floats

#: A typical symbol's value traded on a bar, about that of a large company's shares in a day.
_VALUE_TRADED = 1e8
# Deviations of its logarithm: between symbols, in slow swings, and from one bar to the next.
_BETWEEN_SYMBOLS, _SWINGS, _BETWEEN_BARS = 0.8, 0.4, 0.3
#: The share of a swing that is left a bar later.
_PERSISTENCE = 0.995


def simulate_volumes(close: Floats, seed: int) -> Floats:
    """Whole shares traded, never zero, which say nothing about later prices.

    They have their own random numbers, and more bars leave the earlier volumes as they were.
    """
    from scipy.signal import lfilter

    random = np.random.default_rng([seed, *b"volume"])
    level = random.normal(0, _BETWEEN_SYMBOLS, close.shape[1])
    shocks = random.standard_normal((*close.shape, 2))
    gain = _SWINGS * np.sqrt(1 - _PERSISTENCE**2)
    swings = lfilter([gain], [1, -_PERSISTENCE], shocks[..., 0], axis=0)
    return np.ceil(_VALUE_TRADED * np.exp(level + swings + _BETWEEN_BARS * shocks[..., 1]) / close)
