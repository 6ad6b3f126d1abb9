"""Telling prices from other numbers, where no name says which a column holds."""

import re
from itertools import permutations

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.feeds._files.column_names import words

#: A column is judged by so many of its first numbers, so that later ones cannot change that.
_JUDGED = 250
_NAMED = (
    (re.compile(r"\b(volume|qty|quantity|turnover)\b"), "volumes"),
    (re.compile(r"^(coupon|cpn)( rate)?$"), "coupons"),
    (re.compile(r"\w (id|code|flag)$|^(code|flag|category|sector|rating|label)$"), "codes"),
)


def seems_to_hold(name: str, values: Floats) -> str | None:
    """What a column holds, in a word, if that is plainly not prices."""
    for pattern, kind in _NAMED:
        # CPN and CODE have been tickers.
        if (len(name) > 4 or not name.isupper()) and pattern.search(words(name)):
            return kind
    values = values[np.isfinite(values)][:_JUDGED]
    if _are_returns(values):
        return "returns"
    if len(values) > 2 and not (values % 1).any():
        if _are_dates(values):
            return "dates"
        if _are_categories(values):
            return "categories"
    return "volumes" if _are_volumes(values[values > 0]) else None


def _are_returns(values: Floats) -> bool:
    """A price may go below zero, but it does not cross zero every few bars."""
    signed = values[values != 0]
    crossings = np.count_nonzero(np.diff(np.sign(signed)))
    if len(signed) < 20:
        return bool(crossings >= 4 or (crossings and np.abs(signed).max() < 1))
    return bool(crossings >= len(signed) / 4)


def _are_dates(values: Floats) -> bool:
    years, months, days = values // 10_000, values // 100 % 100, values % 100
    is_date = (abs(years - 2000) <= 100) & (abs(months - 6.5) < 6) & (abs(days - 16) < 16)
    return bool(is_date.all())


def _are_categories(values: Floats) -> bool:
    """A few whole numbers, with leaps between them."""
    changes = np.flatnonzero(np.diff(values))
    if len(values) < 20 or len(changes) < 3 or len(np.unique(values)) > min(12, len(values) / 4):
        return False
    before, after = np.abs(values[changes]), np.abs(values[changes + 1])
    return bool(np.median(np.abs(after - before) / np.maximum(before, after)) > 0.15)


def _are_volumes(values: Floats) -> bool:
    """Counts or large numbers that leap from bar to bar, and leap back."""
    if len(values) < 20 or np.median(values) < (1000 if (values % 1).any() else 100):
        return False
    moves = np.diff(np.log(values))
    return bool(np.median(np.abs(moves)) > 0.1 and moves[1:] @ moves[:-1] < -0.15 * moves @ moves)


def high_and_low(values: Floats) -> tuple[int, int] | None:
    """Two columns between which a third always lies, now near one and now near the other.

    Separate series at nearby levels cross each other, or else keep their places.
    """
    # Over fewer rows, walks from one level can look like that by chance.
    if len(values) < 40:
        return None
    logs = np.log(values[:_JUDGED])
    for high, low in permutations(range(logs.shape[1]), 2):
        width = logs[:, high] - logs[:, low]
        if (width < 0).mean() > 0.02 or not 0 < np.median(width) < 0.15:
            continue
        places = (logs - logs[:, [low]])[width > 0] / width[width > 0, None]
        is_inside = ((places >= 0) & (places <= 1)).mean(axis=0) > 0.98
        if (is_inside & (np.abs(np.diff(places, axis=0)).mean(axis=0) > 0.24)).any():
            return high, low
    return None
