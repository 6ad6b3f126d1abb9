"""Picking out, from two Backtrader feeds, the bars on which both can be traded."""

import math
from array import array
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt._text import stamp
from cointel_bt.errors import DataError
from cointel_bt.feeds._alignment.pairing import check_bar_sizes, require_one_size
from cointel_bt.feeds._alignment.periods import PERIODS, period_of
from cointel_bt.feeds._alignment.quality import quality_warnings
from cointel_bt.feeds._backtrader import LegFeed
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._pair import Dropped
from cointel_bt.model._calendar import LONGEST_HOLIDAY
from cointel_bt.strategies._feed_clock import FeedClock
from cointel_bt.trading._market import DELISTED_AFTER

# Feeds whose bar sizes were not known at the start are checked after so many bars each.
_CHECKED_AFTER = 20


def runs_backwards(symbol: str, seconds: int, before: int) -> DataError:
    """The error for a feed whose bar at ``seconds`` follows a later one."""
    earlier, later = (stamp(np.datetime64(time, "s")) for time in (seconds, before))
    return DataError(
        f"The feed of {symbol} runs backwards: {earlier} comes after {later}. "
        "Sort it oldest first, or load it with pair_feeds or universe_feeds from cointel_bt.feeds."
    )


def as_dropped(seconds: Mapping[tuple[str, str], list[int]]) -> tuple[Dropped, ...]:
    """From the times left out, by symbol and reason."""
    return tuple(Dropped(*key, np.array(times, "datetime64[s]")) for key, times in seconds.items())


class LoneLeg(NamedTuple):
    """A bar that only the leg ``alive`` has. The other's close is from ``missed`` bars before."""

    seconds: int
    close: Floats
    alive: int
    missed: int


class _Leg:
    """A feed, and its latest bar if that has not been used or dropped yet."""

    def __init__(self, feed: Any, symbol: str) -> None:
        self.feed, self.symbol, self.clock = feed, symbol, FeedClock(feed, symbol)
        self.length = 0
        self.seconds: int | None = None
        self.waiting = self.usable = False
        self.open = self.close = math.nan
        #: What the other leg's bar must share with this one: its time, or else its week or month.
        self.key: int | None = None
        #: The time of the last usable close, and the other leg's usable bars since.
        self.priced, self.missed = 0, 0
        self.last_close = math.nan
        # Our own feeds come from prices that have been checked.
        self.unchecked = not isinstance(feed, LegFeed)
        self.times, self.closes = array("q"), array("d")

    def history(self) -> History:
        """The usable bars so far, unless the feed is one of ours."""
        return History(self.symbol, np.array(self.times, "datetime64[s]"), np.array(self.closes))


class CommonBars:
    """Backtrader runs on the union of timestamps and repeats stale bars. This undoes that."""

    def __init__(self, x: Any, y: Any) -> None:
        self.symbols = x._name or "X", y._name or "Y"
        self._legs = _Leg(x, self.symbols[0]), _Leg(y, self.symbols[1])
        self._dropped: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        sizes = [leg.clock.size for leg in self._legs]
        require_one_size(self.symbols, *sizes)
        self._period = sizes[0] if sizes[0] == sizes[1] and sizes[0] in PERIODS else None
        self._sizes_unknown = None in sizes and all(leg.unchecked for leg in self._legs)
        self._closed_out: int | None = None

    def take(self) -> tuple[int, Floats, Floats] | None:
        """The time, opens and closes, of shape (2, 1), if a new common bar has just closed."""
        x, y = self._legs
        self._read(x, y)
        self._read(y, x)
        if (
            x.seconds is None
            or y.seconds is None
            or x.key != y.key
            or not (x.waiting and y.waiting)
        ):
            return None
        x.waiting = y.waiting = False
        seconds = max(x.seconds, y.seconds)
        if not (x.usable and y.usable) or seconds == self._closed_out:
            return None
        x.missed = y.missed = 0
        close = np.array([[x.close], [y.close]])
        has_opens = 0 < x.open < math.inf and 0 < y.open < math.inf
        return seconds, np.array([[x.open], [y.open]]) if has_opens else close, close

    def lone_leg(self, *, ended: bool = False) -> LoneLeg | None:
        """The latest bar of a leg that trades on without the other, unless it was given before.

        The other has stopped once it has missed ``DELISTED_AFTER`` bars, and more time has passed
        than any holiday takes. If the feeds have ``ended``, one missed bar is enough to ask about.
        """
        for alive, (leg, other) in enumerate((self._legs, self._legs[::-1])):
            stopped = other.missed >= DELISTED_AFTER and leg.priced - other.priced > LONGEST_HOLIDAY
            lone = stopped or (ended and other.missed)
            if lone and other.priced < leg.priced != self._closed_out:
                close = np.array([[one.last_close] for one in self._legs])
                return LoneLeg(leg.priced, close, alive, other.missed)
        return None

    def mark_closed_out(self, seconds: int) -> None:
        """The bar at this time has been used to close the pair."""
        self._closed_out = seconds

    def concerns(self) -> tuple[str, ...]:
        """Once the feeds have ended, refuse them or warn of them as of files."""
        if self._sizes_unknown:
            self._check_sizes()
        histories = [leg.history() for leg in self._legs if leg.times]
        return tuple(text for history in histories for text in quality_warnings(history))

    def _check_sizes(self) -> None:
        self._sizes_unknown = False
        if min(len(leg.times) for leg in self._legs) > 3:
            check_bar_sizes(*(leg.history() for leg in self._legs))

    def dropped(self) -> tuple[Dropped, ...]:
        """The bars left out, once the feeds have ended."""
        x, y = self._legs
        self._give_up(x, y)
        self._give_up(y, x)
        return as_dropped(self._dropped)

    def _read(self, leg: _Leg, other: _Leg) -> None:
        length = len(leg.feed)
        if length == leg.length:
            return
        leg.length, seconds = length, leg.clock.seconds()
        if self._period and math.isnan(leg.feed.lines.close[0]):
            # The period's close may be on another row. If not, the other leg reports it missing.
            return
        if seconds == leg.seconds:
            self._dropped[leg.symbol, "repeated date"].append(seconds)
            return
        if leg.seconds is not None and seconds < leg.seconds:
            raise runs_backwards(leg.symbol, seconds, leg.seconds)
        self._give_up(leg, other)
        leg.seconds, leg.key, leg.waiting = seconds, seconds, True
        if self._period:
            leg.key = period_of(seconds, self._period)
        leg.open, leg.close = leg.feed.lines.open[0], leg.feed.lines.close[0]
        leg.usable = 0 < leg.close < math.inf
        if not leg.usable:
            reason = "zero or negative close" if leg.close <= 0 else "no close"
            self._dropped[leg.symbol, reason].append(seconds)
            return
        leg.priced, leg.last_close, leg.missed = seconds, leg.close, 0
        other.missed += 1
        if leg.unchecked:
            leg.times.append(seconds)
            leg.closes.append(leg.close)
            if self._sizes_unknown and min(len(leg.times), len(other.times)) >= _CHECKED_AFTER:
                self._check_sizes()

    def _give_up(self, leg: _Leg, other: _Leg) -> None:
        if leg.waiting and leg.usable and leg.seconds is not None:
            self._dropped[other.symbol, "no close"].append(leg.seconds)
        leg.waiting = False
