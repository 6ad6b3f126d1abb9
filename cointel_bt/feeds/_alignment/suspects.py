"""Which closes are more likely faults in the data than moves in the market.

These look at the bars on both sides of a close. They judge a result, and must never steer a trade.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from cointel_bt._checks import Bools, Floats, Indices, Times
from cointel_bt.feeds._bars import Bars


class Fault(IntEnum):
    """Why a close, or the move to it from the close before, is suspect."""

    NONE = 0
    STALE = 1
    SPLIT = 2
    REVERSING_PRINT = 3
    #: Either end of what may be a spell of wrong prices. It is weaker evidence than the others.
    UNDONE_JUMP = 4


#: A move is measured against the median of so many moves on each side of it.
_NEIGHBOURS = 10
#: A bad print is so large a move, so many times its neighbours, and undone within so many bars.
_PRINT_SIZE, _PRINT_TIMES, _PRINT_BARS = 0.07, 10, 5
#: The same for both ends of a spell of wrong prices. Earnings, a quarter apart, make no such spell.
_JUMP_SIZE, _JUMP_TIMES, _JUMP_BARS = 0.05, 8, 40
#: The share of either that may be left after the move that undoes it.
_PRINT_LEFT = 1 / 3
#: Ratios of the closes around a common split, each with how far the day's own move may shift it.
_SPLITS = ((2 / 3, 0.015), (1 / 2, 0.06), (2, 0.04))
#: No ordinary move comes near this factor, so beyond it any jump may be a split.
_ANY_JUMP = 2.5
#: A split is so many times the mean of the moves before it. A crash seldom is.
_SPLIT_TIMES = 14
#: After a crash, the next few moves are this many times that mean. After a split they are not.
_AFTERSHOCK, _AFTERSHOCK_BARS = 2.5, 3
#: News multiplies both the shares and the value traded by this much. A split leaves one alone.
_SURGE = 3
#: A close is stale when it stays for so many bars and so long.
_STALE_BARS, _STALE_TIME = 3, np.timedelta64(6, "h")
#: One repeat is enough where this share of so many closes around it are repeats.
_REPEAT_SHARE, _REPEAT_BARS = 0.2, 61


def suspect_bars(bars: Bars) -> NDArray[np.int8]:
    """The ``Fault`` of each close, of shape (bars, symbols)."""
    # With each symbol's bars side by side in memory, this is quicker.
    closes = np.ascontiguousarray(bars.close.T)
    found = np.zeros(closes.shape, np.int8)
    for column, close in enumerate(closes):
        priced = close > 0
        volume = None if bars.volume is None else bars.volume[:, column][priced]
        found[column, priced] = faults(bars.times[priced], close[priced], volume)
    return np.ascontiguousarray(found.T)


def faults(times: Times, close: Floats, volume: Floats | None) -> NDArray[np.int8]:
    """The same for one symbol's positive closes. The close that ends a fault is marked too."""
    found = np.zeros(len(close), np.int8)
    if len(close) > 1:
        moves = np.diff(np.log(close))
        jumps, heights = _jumps(moves, volume)
        found[_undone_jumps(moves, jumps) + 1] = Fault.UNDONE_JUMP
        found[_stale(times, close)] = Fault.STALE
        found[splits(moves, volume) + 1] = Fault.SPLIT
        for first, last in _reversals(
            moves, jumps[(heights > _PRINT_TIMES) & (np.abs(moves[jumps]) > _PRINT_SIZE)]
        ):
            found[first + 1 : last + 2] = Fault.REVERSING_PRINT
    return found


def splits(moves: Floats, volume: Floats | None) -> Indices:
    """Which log moves look like a split that was not adjusted. ``volume`` is that of the closes."""
    rows = np.flatnonzero(np.abs(moves) > np.log(4 / 3))
    if not len(rows):
        return rows
    sizes = moves[rows]
    near = np.any([np.abs(sizes - np.log(ratio)) < slack for ratio, slack in _SPLITS], axis=0)
    before = _means(np.abs(_around(moves, rows, np.arange(-2 * _NEIGHBOURS, 0))))
    after = _means(np.abs(_around(moves, rows, np.arange(1, _AFTERSHOCK_BARS + 1))))
    is_crash = (np.abs(sizes) <= _SPLIT_TIMES * before) | (after > _AFTERSHOCK * before)
    rows = rows[(near & ~is_crash) | (np.abs(sizes) > np.log(_ANY_JUMP))]
    return rows[~_on_news(moves, rows, volume)]


def unchanged_runs(times: Times, close: Floats, bars: int) -> tuple[Indices, Indices]:
    """The first and last row of each run of so many equal closes that lasts for hours."""
    repeats = np.flatnonzero(close[1:] == close[:-1])
    first = repeats[np.diff(repeats, prepend=-2) > 1]
    last = repeats[np.diff(repeats, append=len(close)) > 1] + 1
    first, last = first[last - first + 1 >= bars], last[last - first + 1 >= bars]
    lasts = times[last] - times[first] >= _STALE_TIME
    return first[lasts], last[lasts]


def _stale(times: Times, close: Floats) -> Bools:
    first, last = unchanged_runs(times, close, 2)
    repeats = np.flatnonzero(close[1:] == close[:-1])
    reach = _REPEAT_BARS // 2
    nearby = repeats.searchsorted(first + reach, "right") - repeats.searchsorted(first - reach)
    stale = (last - first + 1 >= _STALE_BARS) | (nearby >= _REPEAT_SHARE * _REPEAT_BARS)
    edges = np.zeros(len(close) + 2, np.int8)
    edges[first[stale] + 1] += 1
    edges[last[stale] + 2] -= 1
    return edges.cumsum(dtype=np.int8)[: len(close)] > 0


def _jumps(moves: Floats, volume: Floats | None) -> tuple[Indices, Floats]:
    """The large moves without news, and how many times the median of its neighbours each is."""
    sizes = np.abs(moves)
    rows = np.flatnonzero(sizes > _JUMP_SIZE)
    typical = _medians(_around(sizes, rows, np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)))
    heights = sizes[rows] / np.maximum(typical, 1e-12)
    rows, heights = rows[heights > _JUMP_TIMES], heights[heights > _JUMP_TIMES]
    # No news doubles a price and then halves it again.
    quiet = ~_on_news(moves, rows, volume) | (sizes[rows] > np.log(2))
    return rows[quiet], heights[quiet]


def _undoing(moves: Floats, rows: Indices, bars: int) -> Bools:
    """Which of the next so many moves after each row cancel that row's."""
    left = _around(moves, rows, np.arange(1, bars + 1)) + moves[rows, None]
    return np.abs(left) < _PRINT_LEFT * np.abs(moves[rows, None])


def _undone_jumps(moves: Floats, jumps: Indices) -> Indices:
    """The jumps that cancel one another."""
    only_jumps = np.zeros_like(moves)
    only_jumps[jumps] = moves[jumps]
    which, later = np.nonzero(_undoing(only_jumps, jumps, _JUMP_BARS))
    return np.append(jumps[which], jumps[which] + 1 + later)


def _reversals(moves: Floats, jumps: Indices) -> list[tuple[int, int]]:
    """Each of these jumps that one move soon undoes, and that move."""
    undoes = _undoing(moves, jumps, _PRINT_BARS)
    undone = undoes.any(axis=1)
    rows, ends = jumps[undone], jumps[undone] + 1 + undoes[undone].argmax(axis=1)
    found: list[tuple[int, int]] = []
    for first, last in zip(rows.tolist(), ends.tolist(), strict=True):
        # The jump that ends one bad print does not begin another.
        if not found or first > found[-1][1]:
            found.append((first, last))
    return found


def _on_news(moves: Floats, rows: Indices, volume: Floats | None) -> Bools:
    """Which of these moves came with a surge in trading."""
    if volume is None:
        return np.zeros(len(rows), bool)
    typical = _medians(_around(volume, rows + 1, np.arange(-2 * _NEIGHBOURS, 0)))
    # Whichever rose less: the shares traded, or their value.
    surge = volume[rows + 1] * np.exp(np.minimum(moves[rows], 0))
    return (surge > _SURGE * typical) & (typical > 0)


def _around(values: Floats, rows: Indices, offsets: Indices) -> Floats:
    """The values at these offsets from each row, with NaN beyond either end."""
    places = rows[:, None] + offsets
    return np.where(
        (places >= 0) & (places < len(values)), values.take(places, mode="clip"), np.nan
    )


def _means(table: Floats) -> Floats:
    """The mean of each row's numbers, or NaN if it has none."""
    counts = np.isfinite(table).sum(axis=1)
    return np.nansum(table, axis=1) / np.where(counts > 0, counts, np.nan)


def _medians(table: Floats) -> Floats:
    """The lower median of each row's numbers: many times faster than ``np.nanmedian``."""
    middle = (np.isfinite(table).sum(axis=1) - 1) // 2
    return np.sort(table, axis=1)[np.arange(len(table)), middle]
