"""Weekly and monthly bars, which vendors stamp on different days of the same period."""

from collections.abc import Sequence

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


def stamped_alike(all_times: Sequence[Times], size: str) -> list[Times]:
    """Each symbol's times, with the latest stamp that any of them has for each period.

    They stay as they are if a symbol has two bars in one period.
    """
    periods = [period_numbers(times, size) for times in all_times]
    if not all(np.diff(numbers).all() for numbers in periods):
        return list(all_times)
    stamps = np.unique(np.concatenate(all_times))
    known = period_numbers(stamps, size)
    return [stamps[known.searchsorted(numbers, side="right") - 1] for numbers in periods]
