"""Backtrader feeds for a Pair or a Universe, and Backtrader's way of writing time."""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any

import backtrader as bt
import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.model._calendar import DAY

#: Backtrader counts days from the year 1; this is its number for 1970-01-01.
EPOCH_DAY = 719_163


class LegFeed(bt.feed.DataBase):
    """One symbol of a Pair or a Universe. High and low span open and close.

    Without volumes, ``volume`` is zero. The line ``unadjusted`` has the close as it was quoted.

    Backtrader's general ways of loading a feed and stepping through it take longer than most
    policies do to decide. These methods do the same directly, where no option stands in the way.
    """

    lines: Any = ("unadjusted",)
    params = (("pair", None), ("leg", 0))

    def start(self) -> None:
        super().start()
        pair, leg = self.p.pair, self.p.leg
        days = pair.times.astype(np.int64) / DAY + EPOCH_DAY
        volume = np.zeros_like(days) if pair.volume is None else pair.volume[:, leg]
        quoted = pair.close if pair.unadjusted is None else pair.unadjusted
        columns = days, pair.open[:, leg], pair.close[:, leg], volume, quoted[:, leg]
        self._bars = np.column_stack(columns)
        self._bars = self._bars[self._bars[:, 2] > 0]
        self._cursor = 0
        # Otherwise each use of these two goes through a failed look-up first.
        self.close, self.datetime = self.lines.close, self.lines.datetime

    def __len__(self) -> int:
        return self.lines.lines[0].lencount

    def preload(self) -> None:
        lines, bounded = self.lines, (self.fromdate, self.todate) != (-math.inf, math.inf)
        if not (self._filters or self._tzinput or bounded or lines.close.mode or lines.close.array):
            day, opened, closed, volume, quoted = self._bars.T
            for line, values in (
                (lines.datetime, day),
                (lines.open, opened),
                (lines.close, closed),
                (lines.high, np.where(closed > opened, closed, opened)),
                (lines.low, np.where(closed < opened, closed, opened)),
                (lines.volume, volume),
                (lines.unadjusted, quoted),
                (lines.openinterest, np.zeros_like(day)),
            ):
                line.array.frombytes(np.asarray(values).tobytes())
            self._cursor = len(day)
            self.home()
        else:
            super().preload()

    def advance_peek(self) -> float:
        line = self.datetime
        more = line.lencount < len(line.array) - line.extension
        return line.array[line._idx + 1] if more else math.inf

    def advance(self, size: int = 1, datamaster: Any = None, ticks: bool = True) -> None:
        close, low, high, opened, volume, interest, _, quoted = lines = self.lines.lines
        before_last = close.lencount + size < len(close.array) - close.extension
        if datamaster is not None or close.mode or not (ticks and before_last):
            super().advance(size, datamaster, ticks)
            return
        for line in lines:
            line._idx += size
            line.lencount += size
        at = close._idx
        self.tick_last = self.tick_close = close.array[at]
        self.tick_low, self.tick_high = low.array[at], high.array[at]
        self.tick_open, self.tick_volume = opened.array[at], volume.array[at]
        self.tick_openinterest, self.tick_unadjusted = interest.array[at], quoted.array[at]

    def _load(self) -> bool:
        if self._cursor == len(self._bars):
            return False
        day, opened, closed, volume, quoted = self._bars[self._cursor].tolist()
        self._cursor += 1
        lines = self.lines
        lines.datetime[0], lines.open[0], lines.close[0] = day, opened, closed
        lines.high[0], lines.low[0] = max(opened, closed), min(opened, closed)
        lines.volume[0], lines.unadjusted[0], lines.openinterest[0] = volume, quoted, 0.0
        return True


def to_feeds(pair: Pair | Universe) -> tuple[Any, ...]:
    """A feed for each symbol, named after it. It has no bar where the symbol has no price."""
    gaps = np.diff(pair.times[:500].astype(np.int64)).tolist()
    timeframe, compression = timeframe_of(statistics.median(gaps or [DAY]))
    return tuple(
        LegFeed(pair=pair, leg=leg, name=symbol, timeframe=timeframe, compression=compression)
        for leg, symbol in enumerate(pair.symbols)
    )


def prices_behind(feeds: Sequence[Any]) -> Pair | Universe | None:
    """What :func:`to_feeds` made all these feeds from, if it did."""
    origins = {id(feed.p.pair) if isinstance(feed, LegFeed) else None for feed in feeds}
    return feeds[0].p.pair if len(origins) == 1 and None not in origins else None


def has_unadjusted(feed: Any) -> bool:
    """Whether the feed gives the closes as they were quoted too, in a line ``unadjusted``."""
    if isinstance(feed, LegFeed):
        return feed.p.pair.unadjusted is not None
    return "unadjusted" in feed.lines.getlinealiases()


def volumes_behind(feeds: Sequence[Any]) -> Callable[[int], Floats] | None:
    """Gives our feeds' volumes at a time, with those of bars without trades, which they lack."""
    prices = prices_behind(feeds)
    changed = any(feed._filters or feed._tzinput for feed in feeds)
    if changed or not isinstance(prices, Universe) or (volume := prices.volume) is None:
        return None
    times, legs = prices.times.astype(np.int64), np.array([feed.p.leg for feed in feeds])
    return lambda seconds: volume[times.searchsorted(seconds), legs, None]


def timeframe_of(seconds: float) -> tuple[int, int]:
    """Backtrader's timeframe and compression for bars that are so many seconds apart."""
    for length, timeframe in (
        (28 * DAY, bt.TimeFrame.Months),
        (7 * DAY, bt.TimeFrame.Weeks),
        (DAY, bt.TimeFrame.Days),
        (60, bt.TimeFrame.Minutes),
    ):
        if seconds >= length:
            return timeframe, int(seconds // length)
    return bt.TimeFrame.Seconds, max(1, int(seconds))
