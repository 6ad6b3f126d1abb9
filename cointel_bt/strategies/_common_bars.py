"""Picking out, from two Backtrader feeds, the bars on which both can be traded."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import backtrader as bt
import numpy as np

from cointel_bt._checks import Floats
from cointel_bt._text import stamp
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds._backtrader import EPOCH_DAY
from cointel_bt.feeds._pair import Dropped
from cointel_bt.model._calendar import DAY


class FeedClock:
    """Reads a feed's time. Some daily feeds stamp the session's end, and others midnight."""

    def __init__(self, feed: Any, symbol: str) -> None:
        if feed.replaying:
            raise SettingError(
                f"The feed of {symbol} replays unfinished bars. "
                "Use cerebro.resampledata, which delivers closed ones."
            )
        self._line = feed.lines.datetime
        end = feed.p.sessionend
        self._session_end = end.hour * 3600 + end.minute * 60 + end.second + end.microsecond / 1e6
        self._daily = feed._timeframe >= bt.TimeFrame.Days

    @property
    def convention(self) -> tuple[bool, float]:
        """Feeds that agree in this mean the same time by the same stamp."""
        return self._daily, self._session_end

    def seconds(self, ahead: int = 0) -> int:
        """Since 1970, with a daily bar at midnight either way."""
        day, part = divmod(self._line[ahead], 1)
        if part:
            at_end = self._daily and abs(part * DAY - self._session_end) < 0.01
            part = 0 if at_end else round(part * DAY)
        return int((day - EPOCH_DAY) * DAY + part)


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


class _Leg:
    """A feed, and its latest bar if that has not been used or dropped yet."""

    def __init__(self, feed: Any, symbol: str) -> None:
        self.feed, self.symbol, self.clock = feed, symbol, FeedClock(feed, symbol)
        self.length = 0
        self.seconds: int | None = None
        self.waiting = self.usable = False
        self.open = self.close = math.nan


class CommonBars:
    """Backtrader runs on the union of timestamps and repeats stale bars. This undoes that."""

    def __init__(self, x: Any, y: Any) -> None:
        self.symbols = x._name or "X", y._name or "Y"
        self._legs = _Leg(x, self.symbols[0]), _Leg(y, self.symbols[1])
        self._dropped: defaultdict[tuple[str, str], list[int]] = defaultdict(list)

    def take(self) -> tuple[int, Floats, Floats] | None:
        """The time, opens and closes, of shape (2, 1), if a new common bar has just closed."""
        x, y = self._legs
        self._read(x, y)
        self._read(y, x)
        if x.seconds is None or x.seconds != y.seconds or not (x.waiting and y.waiting):
            return None
        x.waiting = y.waiting = False
        if not (x.usable and y.usable):
            return None
        close = np.array([[x.close], [y.close]])
        has_opens = 0 < x.open < math.inf and 0 < y.open < math.inf
        return x.seconds, np.array([[x.open], [y.open]]) if has_opens else close, close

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
        if seconds == leg.seconds:
            self._dropped[leg.symbol, "repeated date"].append(seconds)
            return
        if leg.seconds is not None and seconds < leg.seconds:
            raise runs_backwards(leg.symbol, seconds, leg.seconds)
        self._give_up(leg, other)
        leg.seconds, leg.waiting = seconds, True
        leg.open, leg.close = leg.feed.lines.open[0], leg.feed.lines.close[0]
        leg.usable = 0 < leg.close < math.inf
        if not leg.usable:
            reason = "zero or negative close" if leg.close <= 0 else "no close"
            self._dropped[leg.symbol, reason].append(seconds)

    def _give_up(self, leg: _Leg, other: _Leg) -> None:
        if leg.waiting and leg.usable and leg.seconds is not None:
            self._dropped[other.symbol, "no close"].append(leg.seconds)
        leg.waiting = False
