"""Gathering, from any number of Backtrader feeds, a bar for every time when any has a price."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import backtrader as bt
import numpy as np

from cointel_bt._checks import Bools, Floats, Indices
from cointel_bt.errors import SettingError
from cointel_bt.feeds._alignment.pairing import require_one_size
from cointel_bt.feeds._alignment.periods import PERIODS, period_numbers, period_of
from cointel_bt.feeds._pair import Dropped
from cointel_bt.feeds._universe import Membership
from cointel_bt.strategies._common_bars import as_dropped, runs_backwards
from cointel_bt.strategies._feed_clock import STATED_SIZES, FeedClock

_NEVER = np.iinfo(np.int64).min


class UnionBars:
    """Backtrader repeats a feed's last bar while it has no new one. Here that is no price.

    Weekly or monthly feeds give one bar a period, dated by the latest of their stamps.
    """

    def __init__(self, feeds: Sequence[Any], members: Membership | None) -> None:
        self.symbols = tuple(str(feed._name or f"data{at}") for at, feed in enumerate(feeds))
        for symbol, count in Counter(self.symbols).items():
            if count > 1:
                raise SettingError(f"{count} feeds are named {symbol!r}. Give each its own name=.")
        self._members = members
        self._clocks = [FeedClock(*one) for one in zip(feeds, self.symbols, strict=True)]
        coarse = [at for at, feed in enumerate(feeds) if feed._timeframe >= bt.TimeFrame.Weeks]
        # A symbol that seldom trades can look weekly, so this goes by a stated timeframe.
        for at in range(len(feeds)) if coarse else ():
            both = at, coarse[0]
            sizes = [
                self._clocks[one].size or STATED_SIZES.get(feeds[one]._timeframe) for one in both
            ]
            require_one_size([self.symbols[one] for one in both], *sizes)
        self._period = _shared_period([clock.size for clock in self._clocks])
        self._times = [feed.lines.datetime for feed in feeds]
        self._lines = [(one.lines.datetime, one.lines.open, one.lines.close) for one in feeds]
        self._alike = len({clock.convention for clock in self._clocks}) == 1
        self._lengths = np.zeros(len(feeds), int)
        self._last = np.full(len(feeds), _NEVER)
        self._seconds = self._released = _NEVER
        self._bar = np.full((len(feeds), 2), np.nan)
        self._dropped: defaultdict[tuple[str, str], list[int]] = defaultdict(list)

    def take(self) -> tuple[int, Floats, Floats, Bools, Bools | None] | None:
        """The arguments of ``TradingLoop.step``, if a new bar has just closed."""
        lengths = np.array([line.lencount for line in self._times])
        fresh, self._lengths = lengths != self._lengths, lengths
        if self._times[0].mode == self._times[0].QBuffer and fresh.any() and not fresh.all():
            raise SettingError(
                "With exactbars=1, Backtrader shows a feed's next bar early where the feeds' dates "
                "differ. Leave exactbars out, or set it to -1."
            )
        if self._period:
            # A blank row says nothing, since the period's close may be on another.
            fresh &= [bool(line.lencount) and not math.isnan(line[0]) for *_, line in self._lines]
        self._read(np.flatnonzero(fresh))
        if self._seconds == self._released or self._more_to_come():
            return None
        bar, self._bar = self._bar, np.full_like(self._bar, np.nan)
        self._released = seconds = self._seconds
        usable = (bar > 0) & (bar < np.inf)
        tradable = usable[:, 1:].copy()
        if not tradable.any():
            return None
        close = np.where(tradable, bar[:, 1:], np.nan)
        opened = np.where(usable[:, :1] & tradable, bar[:, :1], close)
        members = None
        if self._members is not None:
            members = self._members.mask(np.array([seconds], "datetime64[s]"), self.symbols).T
        return seconds, opened, close, tradable, members

    def dropped(self) -> tuple[Dropped, ...]:
        """The bars left out, once the feeds have ended."""
        return as_dropped(self._dropped)

    def _read(self, rows: Indices) -> None:
        if not len(rows):
            return
        chosen = rows.tolist()
        # A line's own indexing takes three times as long, and this runs for each feed and bar.
        found = [line.array[line._idx] for row in chosen for line in self._lines[row]]
        table = np.array(found).reshape(-1, 3)
        prices, seconds = table[:, 1:], self._seconds_of(chosen, table[:, 0])
        last = self._last[rows]
        newest = seconds.item(0)
        if (
            not self._period
            and newest > self._seconds
            and not np.count_nonzero((seconds != newest) | (prices[:, 1] <= 0))
        ):
            # As on nearly every bar, nothing below can find a fault.
            self._last[rows], self._seconds, self._bar[rows] = newest, newest, prices
            return
        for at in np.flatnonzero(seconds < last):
            raise runs_backwards(self.symbols[rows[at]], int(seconds[at]), int(last[at]))
        self._last[rows] = seconds
        self._seconds = max(self._seconds, int(seconds.max()))
        late = self._late(seconds, last)
        faults = {
            "repeated date": seconds == last,
            "a bar that came after the others": late & (seconds != last),
            "zero or negative close": prices[:, 1] <= 0,
        }
        for reason, found in faults.items():
            for at in np.flatnonzero(found):
                self._dropped[self.symbols[rows[at]], reason].append(int(seconds[at]))
        good = ~late & (seconds != last)
        self._bar[rows[good]] = prices[good]

    def _late(self, seconds: np.ndarray, last: np.ndarray) -> Bools:
        """Which new bars missed their turn. ``last`` has the time of each feed's bar before."""
        if not self._period:
            return (seconds < self._seconds) | (seconds == self._released)
        own, before = (
            period_numbers(times.astype("datetime64[s]"), self._period) for times in (seconds, last)
        )
        late = (own < period_of(self._seconds, self._period)) | (seconds <= self._released)
        if self._released != _NEVER:
            # A feed's second bar in a period, such as a month so far, is a bar of its own.
            late |= (own == period_of(self._released, self._period)) & (own != before)
        return late

    def _seconds_of(self, rows: list[int], stamps: Floats) -> np.ndarray:
        if self._alike and (stamps == stamps[0]).all():
            return np.full(len(rows), self._clocks[rows[0]].seconds())
        return np.array([self._clocks[row].seconds() for row in rows])

    def _more_to_come(self) -> bool:
        """Whether a feed has yet to deliver this same day, or period, under a later stamp."""
        awaited = np.isnan(self._bar[:, 1]) if self._period else self._last < self._seconds
        now = self._key(self._seconds)
        return any(
            self._times[row].buflen() > self._lengths[row]
            and self._key(self._clocks[row].seconds(ahead=1)) == now
            for row in np.flatnonzero(awaited).tolist()
        )

    def _key(self, seconds: int) -> int:
        """What the feeds' bars must share to be one bar."""
        return period_of(seconds, self._period) if self._period else seconds


def _shared_period(sizes: Sequence[str | None]) -> str | None:
    """The most usual bar size, if bars of that size match by period."""
    usual = Counter(filter(None, sizes)).most_common(1)
    # A daily feed among them would lose all but one of its bars in each period.
    return usual[0][0] if usual and usual[0][0] in PERIODS and "1 day" not in sizes else None
