"""Patterns in closes that are more often faults in the data than moves in the market."""

import numpy as np

from cointel_bt._checks import Floats, Times
from cointel_bt._text import stamp
from cointel_bt.feeds._alignment.suspects import splits, unchanged_runs
from cointel_bt.feeds._files.history import History, is_intraday

#: Shorter runs of one close are too common to be worth a warning each.
_STALE_BARS = 15


def quality_warnings(history: History) -> list[str]:
    """Warnings about one symbol's closes."""
    return [f"{history.symbol}: {text}" for text in quality_warnings_by_kind(history).values()]


def quality_warnings_by_kind(history: History) -> dict[str, str]:
    """The same without the symbol, under keys that are equal for warnings of one kind."""
    positive = history.close > 0
    times, close = history.times[positive], history.close[positive]
    volume = None if history.volume is None else history.volume[positive]
    found = {note: note for note in history.notes} | {
        "split": _split(times, close, volume),
        "stale": _stale(times, close),
        "weekends": _weekends(times, close),
        "shifted": _shifted(times),
    }
    return {kind: text for kind, text in found.items() if text}


def _split(times: Times, close: Floats, volume: Floats | None) -> str:
    rows = splits(np.diff(np.log(close)), volume)
    if not len(rows):
        return ""
    row = rows[0]
    more = f" (and {len(rows) - 1} more like it)" if len(rows) > 1 else ""
    return (
        f"the close goes from {close[row]:.6g} to {close[row + 1]:.6g} on {stamp(times[row + 1])}"
        f"{more}, which looks like an unadjusted split or a bad price. Use adjusted closes."
    )


def _stale(times: Times, close: Floats) -> str:
    runs = list(zip(*unchanged_runs(times, close, _STALE_BARS), strict=True))
    if not runs:
        return ""
    first, last = max(runs, key=lambda run: run[1] - run[0])
    more = f" (the longest of {len(runs):,} such runs)" if len(runs) > 1 else ""
    return (
        f"the close is unchanged at {close[first]:.6g} for {last - first + 1:,} bars, from "
        f"{stamp(times[first])} to {stamp(times[last])}{more}. Stale prices cannot be traded."
    )


def _shifted(times: Times) -> str:
    """Days counted from 1970 or 1904 pass for serials, but their weekends are out of place."""
    # 1970 began on a Thursday.
    days = np.bincount((times.astype("datetime64[D]").astype(np.int64) + 3) % 7, minlength=7)
    if days[0] or days[2:6].min() < 4 or is_intraday(times):
        return ""
    return "it has bars on Saturdays and none on Mondays, so its dates seem shifted. Check them."


def _weekends(times: Times, close: Floats) -> str:
    if is_intraday(times):
        return ""
    weekend = ~np.is_busday(times[1:].astype("datetime64[D]"))
    same = np.diff(close) == 0
    if weekend.sum() < 8 or not same[weekend].all() or same[~weekend].mean() > 0.5:
        return ""
    return (
        f"all {weekend.sum():,} weekend closes repeat Friday's, so they seem to be carried "
        "forward and could not have been traded. Empty those cells."
    )
