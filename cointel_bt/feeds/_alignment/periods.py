"""Weekly and monthly bars, which vendors stamp on different days of the same period."""

import numpy as np

from cointel_bt._checks import Times

#: The bar sizes that match by period.
PERIODS = ("1 week", "1 month", "3 months")


def period_numbers(times: Times, size: str) -> np.ndarray:
    """The number of each time's week (from Monday), month or quarter."""
    if size == "1 week":
        # 1970 began on a Thursday.
        return (times.astype("datetime64[D]").astype(np.int64) + 3) // 7
    return times.astype("datetime64[M]").astype(np.int64) // (3 if size == "3 months" else 1)


def stamped_alike(x: Times, y: Times, size: str) -> tuple[Times, Times]:
    """Both legs' times, with the later stamp for each period that they share.

    They stay as they are if a leg has two bars in one period.
    """
    periods = [period_numbers(times, size) for times in (x, y)]
    if not all(np.diff(numbers).all() for numbers in periods):
        return x, y
    _, in_x, in_y = np.intersect1d(periods[0], periods[1], assume_unique=True, return_indices=True)
    x, y = x.copy(), y.copy()
    x[in_x] = y[in_y] = np.maximum(x[in_x], y[in_y])
    return x, y
