"""Patterns in closes that are more often faults in the data than moves in the market."""

import numpy as np

from cointel_bt._checks import Floats, Times
from cointel_bt._text import stamp
from cointel_bt.feeds._files.history import History, is_intraday

_STALE_BARS = 15
_STALE_TIME = np.timedelta64(6, "h")
#: Ratios of the closes around a common split, each with how far the day's own move may shift it.
_SPLITS = ((2 / 3, 0.015), (1 / 2, 0.06), (2, 0.04))
#: No ordinary move comes near this factor, so beyond it any jump is suspect.
_ANY_JUMP = 2.5
#: A split stands out from the moves before it. A crash seldom does by this much.
_TIMES_USUAL = 14


def quality_warnings(history: History) -> list[str]:
    """Warnings about one symbol's closes."""
    return [f"{history.symbol}: {text}" for text in quality_warnings_by_kind(history).values()]


def quality_warnings_by_kind(history: History) -> dict[str, str]:
    """The same without the symbol, under keys that are equal for warnings of one kind."""
    positive = history.close > 0
    times, close = history.times[positive], history.close[positive]
    found = {note: note for note in history.notes} | {
        "split": _split(times, close),
        "stale": _stale(times, close),
        "weekends": _weekends(times, close),
        "shifted": _shifted(times),
    }
    return {kind: text for kind, text in found.items() if text}


def _split(times: Times, close: Floats) -> str:
    moves = np.diff(np.log(close))
    near = np.zeros(len(moves), bool)
    for ratio, slack in _SPLITS:
        near |= np.abs(moves - np.log(ratio)) < slack
    huge = np.abs(moves) > np.log(_ANY_JUMP)
    rows = [
        row for row in np.flatnonzero(near | huge)[:1000] if huge[row] or _stands_out(moves, row)
    ]
    if not rows:
        return ""
    row = rows[0]
    more = f" (and {len(rows) - 1} more like it)" if len(rows) > 1 else ""
    return (
        f"the close goes from {close[row]:.6g} to {close[row + 1]:.6g} on {stamp(times[row + 1])}"
        f"{more}, which looks like an unadjusted split or a bad price. Use adjusted closes."
    )


def _stands_out(moves: Floats, row: int) -> bool:
    before = np.abs(moves[max(0, row - 20) : row])
    return not len(before) or bool(abs(moves[row]) > _TIMES_USUAL * before.mean())


def _stale(times: Times, close: Floats) -> str:
    edges = np.flatnonzero(np.diff(close, prepend=np.nan, append=np.nan) != 0)
    long = np.flatnonzero(np.diff(edges) >= _STALE_BARS)
    runs = [(edges[at], edges[at + 1] - 1) for at in long]
    runs = [(first, last) for first, last in runs if times[last] - times[first] >= _STALE_TIME]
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
