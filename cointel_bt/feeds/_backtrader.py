"""Backtrader feeds for a Pair or a Universe, and Backtrader's way of writing time."""

import statistics
from collections.abc import Sequence
from typing import Any

import backtrader as bt
import numpy as np

from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.model._calendar import DAY

#: Backtrader counts days from the year 1; this is its number for 1970-01-01.
EPOCH_DAY = 719_163


class LegFeed(bt.feed.DataBase):
    """One symbol of a Pair or a Universe. High and low span open and close; volume is zero."""

    params = (("pair", None), ("leg", 0))

    def start(self) -> None:
        super().start()
        pair, leg = self.p.pair, self.p.leg
        days = pair.times.astype(np.int64) / DAY + EPOCH_DAY
        self._bars = np.column_stack([days, pair.open[:, leg], pair.close[:, leg]])
        self._bars = self._bars[self._bars[:, 2] > 0]
        self._cursor = 0

    def _load(self) -> bool:
        if self._cursor == len(self._bars):
            return False
        day, opened, closed = self._bars[self._cursor].tolist()
        self._cursor += 1
        lines = self.lines
        lines.datetime[0], lines.open[0], lines.close[0] = day, opened, closed
        lines.high[0], lines.low[0] = max(opened, closed), min(opened, closed)
        lines.volume[0] = lines.openinterest[0] = 0.0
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
