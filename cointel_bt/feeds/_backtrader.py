"""Backtrader feeds for the two legs of a Pair, and Backtrader's way of writing time."""

import statistics

import backtrader as bt
import numpy as np

from cointel_bt.feeds._pair import Pair
from cointel_bt.model._calendar import DAY

#: Backtrader counts days from the year 1; this is its number for 1970-01-01.
EPOCH_DAY = 719_163


class LegFeed(bt.feed.DataBase):
    """One leg of a Pair. High and low span open and close, and there is no volume."""

    params = (("pair", None), ("leg", 0))

    def start(self) -> None:
        super().start()
        pair, leg = self.p.pair, self.p.leg
        days = pair.times.astype(np.int64) / DAY + EPOCH_DAY
        self._bars = np.column_stack([days, pair.open[:, leg], pair.close[:, leg]])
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


def to_feeds(pair: Pair) -> tuple[LegFeed, LegFeed]:
    """A feed for each leg, named after its symbol."""
    gaps = np.diff(pair.times[:500].astype(np.int64)).tolist()
    timeframe, compression = timeframe_of(statistics.median(gaps or [DAY]))
    x, y = (
        LegFeed(pair=pair, leg=leg, name=symbol, timeframe=timeframe, compression=compression)
        for leg, symbol in enumerate(pair.symbols)
    )
    return x, y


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
