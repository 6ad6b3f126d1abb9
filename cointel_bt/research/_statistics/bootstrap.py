"""The stationary bootstrap and the model confidence set.

They give the answers of ``arch.bootstrap`` for the same seed, which the tests check. Importing arch
loads statsmodels and matplotlib, and takes longer than the whole of a short backtest.
"""

import numpy as np

from cointel_bt._checks import Bools, Floats


def stationary_counts(rows: int, block: float, resamples: int, seed: int) -> np.ndarray:
    """How often each resample draws each row, of shape (resamples, rows).

    A resample is made of blocks of neighbouring rows, which start anywhere, wrap around at the end,
    and have a random length with the mean ``block`` (Politis and Romano).
    """
    random, places = np.random.default_rng(seed), np.arange(rows)
    counts = np.empty((resamples, rows), np.min_scalar_type(rows))
    for count in counts:
        drawn, chances = random.integers(rows, size=rows), random.random(rows)
        if block > 1:
            start = np.maximum.accumulate(places * (chances <= 1 / block))
            drawn = (drawn[start] + places - start) % rows
        count[:] = np.bincount(drawn, minlength=rows)
    return counts


def model_confidence_set(losses: Floats, counts: np.ndarray, size: float) -> Bools:
    """The models whose mean loss cannot be told from the least (Hansen, Lunde and Nason).

    The worst is dropped for as long as the largest t-ratio between two models is significant.

    Args:
        losses: Of shape (models, rows). No two models may be alike.
        counts: From :func:`stationary_counts`.
        size: The chance of leaving out the best model.
    """
    mean, resampled = losses.mean(axis=1), counts @ losses.T / losses.shape[1]
    gaps = mean[:, None] - mean
    noise = resampled[:, :, None] - resampled[:, None, :] - gaps
    error = np.sqrt((noise**2).mean(axis=0) + np.eye(len(losses)))
    gaps, noise = gaps / error, noise / error
    included = np.ones(len(losses), bool)
    while len(left := np.flatnonzero(included)) > 1:
        found = gaps[left[:, None], left]
        if (noise[:, left[:, None], left].max(axis=(1, 2)) > found.max()).mean() >= size:
            break
        included[left[found.max(axis=1).argmax()]] = False
    return included
