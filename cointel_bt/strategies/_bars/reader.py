"""Reading a Backtrader feed's prices, by the rules that a file's prices follow."""

import math
from array import array
from typing import Any

import numpy as np

from cointel_bt.feeds._alignment.calendar import NO_TRADES
from cointel_bt.feeds._backtrader import LegFeed, has_unadjusted
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._files.opens import OFF_SCALE, off_scale
from cointel_bt.strategies._bars.clock import FeedClock
from cointel_bt.trading._market import without_trades

NO_CLOSE, BAD_CLOSE = "no close", "zero or negative close"
# Opens are judged on so many of the latest bars, and stay out for as many once they have failed.
_OPENS_JUDGED = 20
# A close may lie outside its bar's range by this factor, as a settlement price does.
_RANGE_SLACK = 1.01
# An open within this factor of its close gives no cause to judge the others.
_NEAR_CLOSE = 1.04


class FeedReader:
    """A feed's present row. The source of bars and the broker both go by it.

    Attributes:
        row: The open, close, volume and unadjusted close; NaN where there is none to use.
        length: The rows read.
        fault: Why the row is no price, or else empty.
        last_close: The latest that was a price. Any number serves before the first.
        checked: Whether it is one of our own feeds, whose prices were checked on loading.
    """

    #: What a price must exceed.
    floor = 0.0

    def __init__(self, feed: Any, symbol: str) -> None:
        self.feed, self.symbol, self.clock = feed, symbol, FeedClock(feed, symbol)
        self.checked = isinstance(feed, LegFeed)
        lines = feed.lines
        self.time_line = lines.datetime
        quoted = lines.unadjusted if has_unadjusted(feed) else lines.close
        self._lines = lines.open, lines.close, lines.volume, quoted
        self.row: tuple[float, ...] = (math.nan,) * 4
        # Before its first bar, a preloaded feed shows its final row.
        self.fault = "" if not lines.close.array or 0 < lines.close[0] < math.inf else NO_CLOSE
        self.last_close = 1.0
        self.had_volume = False
        self.length = self._opens_out_until = 0
        self._times, self._opens, self._closes = array("q"), array("d"), array("d")

    @property
    def open(self) -> float:
        """That of the present row."""
        return self.row[0]

    def read(self) -> None:
        """Take the present row, unless that has been done."""
        if (length := self.time_line.lencount) == self.length:
            return
        self.length = length
        opens, closes, volumes, quoted = self._lines
        # A line's own indexing takes three times as long, and this runs for each feed and bar.
        opened, close = opens.array[opens._idx], closes.array[closes._idx]
        volume, unadjusted = volumes.array[volumes._idx], quoted.array[quoted._idx]
        if volume > 0.0:
            self.had_volume = True
        if self.checked and close > 0.0 and opened > 0.0 and unadjusted > 0.0:
            self.fault, self.last_close, self.row = "", close, (opened, close, volume, unadjusted)
        else:
            self._check(opened, close, volume, unadjusted)

    def _check(self, opened: float, close: float, volume: float, unadjusted: float) -> None:
        self.fault = self._fault_of(close, volume)
        if self.fault:
            self.row = math.nan, math.nan, volume, math.nan
            return
        opened = opened if 0 < opened < math.inf else math.nan
        if not self.checked:
            self._opens.append(opened)
            self._closes.append(close)
            opened = opened if self._is_on_scale(opened, close) else math.nan
        self.last_close = close
        self.row = opened, close, volume, unadjusted if unadjusted > 0 else close

    def note_time(self, seconds: int) -> None:
        """The present row is of this time, which the source works out once for many feeds."""
        if len(self._times) < len(self._closes):
            self._times.append(seconds)

    def history(self) -> History:
        """The prices so far, unless the feed is one of ours."""
        times, first = np.unique(np.array(self._times, "datetime64[s]"), return_index=True)
        notes = (OFF_SCALE,) if self._opens_out_until else ()
        return History(self.symbol, times, np.array(self._closes)[first], notes=notes)

    @property
    def distrusts_range(self) -> bool:
        """Whether the open is off the scale of the close, and so the high and the low too."""
        return self.length < self._opens_out_until

    def _fault_of(self, close: float, volume: float) -> str:
        if not 0 < close < math.inf:
            return BAD_CLOSE if close <= 0 else NO_CLOSE
        idle = self.had_volume and not volume and without_trades(np.zeros(1), self.had_volume)[0]
        return NO_TRADES if idle else ""

    def _is_on_scale(self, opened: float, close: float) -> bool:
        """A file's opens are judged all at once. A feed's later bars are not known yet."""
        ratio = opened / close if opened > close else close / opened
        if ratio > _RANGE_SLACK:
            low, high = self.feed.lines.low[0], self.feed.lines.high[0]
            off = low <= opened <= high and not low / _RANGE_SLACK <= close <= high * _RANGE_SLACK
            if not off and ratio > _NEAR_CLOSE:
                latest = (np.array(one[-_OPENS_JUDGED:]) for one in (self._opens, self._closes))
                off = off_scale(*latest)[-1]
            if off:
                self._opens_out_until = self.length + _OPENS_JUDGED
        return self.length >= self._opens_out_until
