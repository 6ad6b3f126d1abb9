"""Weekly and monthly bars, which vendors stamp on different days of the same period."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cointel_bt._checks import Times
from cointel_bt.feeds._files.history import History

#: The bar sizes that match by period.
PERIODS = ("1 week", "1 month", "3 months")


def period_numbers(times: Times, size: str) -> np.ndarray:
    """The number of each time's week (from Monday), month or quarter."""
    if size == "1 week":
        # 1970 began on a Thursday.
        return (times.astype("datetime64[D]").astype(np.int64) + 3) // 7
    return times.astype("datetime64[M]").astype(np.int64) // (3 if size == "3 months" else 1)


def period_of(seconds: int, size: str) -> int:
    """The same for one time, in seconds since 1970."""
    return period_numbers(np.array([seconds], "datetime64[s]"), size).item()


def stamped_alike(histories: Sequence[History], size: str) -> list[History]:
    """The histories, with the latest stamp that any of them has for each period.

    They stay as they are if a symbol has two closes in one period.
    """
    trimmed = [_without_spare_rows(one, size) for one in histories]
    periods = [period_numbers(one.times, size) for one in trimmed]
    if not all(np.diff(numbers).all() for numbers in periods):
        return list(histories)
    stamps = np.unique(np.concatenate([one.times for one in trimmed]))
    known = period_numbers(stamps, size)
    return [
        replace(one, times=stamps[known.searchsorted(numbers, side="right") - 1])
        for one, numbers in zip(trimmed, periods, strict=True)
    ]


def _without_spare_rows(history: History, size: str) -> History:
    """In a wide table, a symbol has a blank row at each stamp that only the others use."""
    numbers, priced = period_numbers(history.times, size), ~np.isnan(history.close)
    # A period with no close at all keeps its first row, so that it is reported as missing.
    first = np.diff(numbers, prepend=numbers[:1] - 1) != 0
    keep = priced | (first & ~np.isin(numbers, numbers[priced]))
    return history.take(keep)
