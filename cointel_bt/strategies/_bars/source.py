"""The one source of bars in Backtrader: its feeds' rows, gathered by time."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import backtrader as bt
import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt._text import stamp
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds._alignment.calendar import NO_TRADES
from cointel_bt.feeds._alignment.pairing import check_bar_sizes, require_one_size
from cointel_bt.feeds._alignment.periods import PERIODS, period_of
from cointel_bt.feeds._alignment.quality import quality_warnings_by_kind
from cointel_bt.feeds._backtrader import has_unadjusted, volumes_behind
from cointel_bt.feeds._files.hints import listed
from cointel_bt.feeds._pair import Dropped
from cointel_bt.feeds._universe import Membership, bars_that_count
from cointel_bt.strategies._bars.clock import STATED_SIZES
from cointel_bt.strategies._bars.reader import NO_CLOSE, FeedReader

_NEVER = -(2**62)
_ABSENT = (math.nan,) * 4
# A pair whose bar sizes were not known at the start is checked after so many bars.
_CHECKED_AFTER = 20


class ClosedBar(NamedTuple):
    """The arguments of ``TradingLoop.step``."""

    seconds: int
    opened: Floats
    close: Floats
    tradable: Bools | None
    members: Bools | None
    volume: Floats | None
    unadjusted: Floats | None


class FeedBars:
    """Backtrader repeats a feed's last row while it has no new one. Here that is no price.

    A portfolio has a bar whenever a member has a price, and a ``pair`` whenever both legs have.
    Weekly or monthly feeds give one bar a period, dated by the latest of their stamps.

    Attributes:
        lone: After :meth:`take`, a new bar that only one leg of a pair has, with the last close of
            each leg as its prices.
    """

    def __init__(
        self, feeds: Sequence[Any], members: Membership | None = None, *, pair: bool = False
    ) -> None:
        unnamed = "XY" if pair else [f"data{at}" for at in range(len(feeds))]
        self.symbols = tuple(str(f._name or name) for f, name in zip(feeds, unnamed, strict=True))
        self.readers = [FeedReader(*one) for one in zip(feeds, self.symbols, strict=True)]
        self.lone: ClosedBar | None = None
        self._members, self._pair = members, pair
        self._check_feeds()
        sizes = [reader.clock.size for reader in self.readers]
        self._period = _shared_period(sizes)
        self._sizes_unknown = pair and None in sizes and not any(r.checked for r in self.readers)
        self._alike = len({reader.clock.convention for reader in self.readers}) == 1
        self._has_unadjusted = any(map(has_unadjusted, feeds))
        self._has_volume, self._volumes_at = False, volumes_behind(feeds)
        #: Of each feed: the rows read, and the time of the last.
        self._lengths, self._last = [0] * len(feeds), [_NEVER] * len(feeds)
        #: The bar being gathered: its time, what its rows share (that, or a period), and its rows.
        self._seconds = self._key = _NEVER
        self._rows: list[tuple[float, ...]] = [_ABSENT] * len(feeds)
        self._priced, self._released = 0, True
        self._dropped: defaultdict[tuple[str, str], list[int]] = defaultdict(list)

    def _check_feeds(self) -> None:
        if self._pair:
            require_one_size(self.symbols, *(reader.clock.size for reader in self.readers))
            return
        for symbol, count in Counter(self.symbols).items():
            if count > 1:
                raise SettingError(f"{count} feeds are named {symbol!r}. Give each its own name=.")
        # A symbol that seldom trades can look weekly, so a portfolio goes by a stated timeframe.
        coarse = [one for one in self.readers if one.feed._timeframe >= bt.TimeFrame.Weeks]
        for reader in self.readers if coarse else ():
            both = reader, coarse[0]
            sizes = [one.clock.size or STATED_SIZES.get(one.feed._timeframe) for one in both]
            require_one_size([one.symbol for one in both], *sizes)

    def take(self) -> ClosedBar | None:
        """The bar that has just closed, if there is one to trade."""
        self.lone = None
        if not self._read_new_rows() or self._released or not self._priced:
            return None
        complete = self._priced == len(self.readers)
        if not complete and self._more_to_come():
            return None
        if not self._pair:
            return self._portfolio_bar()
        if not complete:
            # The bar stays open, since a live feed may yet deliver the other leg.
            last = np.array([[reader.last_close] for reader in self.readers])
            _, close, volume, unadjusted = self._arrays()
            self.lone = ClosedBar(self._seconds, last, last, close > 0, None, volume, unadjusted)
            return None
        self._released = True
        if self._sizes_unknown and min(self._lengths) >= _CHECKED_AFTER:
            self._check_sizes()
        opened, close, volume, unadjusted = self._arrays()
        # Both legs fill at one moment, so one leg's open is of no use without the other's.
        opened = close if math.isnan(self._rows[0][0] + self._rows[1][0]) else opened
        return ClosedBar(self._seconds, opened, close, None, None, volume, unadjusted)

    def end_bar(self) -> None:
        """Take no more rows for the present bar."""
        if self._pair and self._priced and not self._released:
            for symbol, row in zip(self.symbols, self._rows, strict=True):
                if row is _ABSENT:
                    self._dropped[symbol, NO_CLOSE].append(self._seconds)
        self._released = True

    def dropped(self) -> tuple[Dropped, ...]:
        """The bars left out, once the feeds have ended."""
        self.end_bar()
        return tuple(
            Dropped(symbol, reason, np.array(times, "datetime64[s]"))
            for (symbol, reason), times in self._dropped.items()
            if self._pair or reason != NO_TRADES
        )

    def concerns(self) -> tuple[str, ...]:
        """Once the feeds have ended, refuse them or warn of them as of files."""
        if self._sizes_unknown:
            self._check_sizes()
        by_kind = defaultdict(list)
        for history in (reader.history() for reader in self.readers if not reader.checked):
            for kind, text in quality_warnings_by_kind(history).items():
                by_kind[kind].append((history.symbol, text))
        for (symbol, reason), times in self._dropped.items():
            if reason == NO_TRADES and not self._pair:
                by_kind[reason].append((symbol, f"{reason} on {len(times):,} of its bars."))
        notes = []
        for found in by_kind.values():
            notes += [f"{symbol}: {text}" for symbol, text in found[:2]]
            if others := [symbol for symbol, _ in found[2:]]:
                notes[-1] += f" Likewise {listed(others)}."
        return tuple(notes)

    def _check_sizes(self) -> None:
        histories = [reader.history() for reader in self.readers]
        if min(len(history.times) for history in histories) > 3:
            self._sizes_unknown = False
            check_bar_sizes(*histories)

    def _read_new_rows(self) -> int:
        """Put each feed's new row in its bar. Returns how many feeds had one."""
        lengths, last, fresh, stamped, seconds = self._lengths, self._last, 0, math.nan, _NEVER
        for at, reader in enumerate(self.readers):
            line = reader.time_line
            if (length := line.lencount) == lengths[at]:
                continue
            lengths[at], fresh = length, fresh + 1
            if reader.length != length:
                reader.read()
            if reader.had_volume:
                self._has_volume = True
            # Converting a stamp is slow, and most feeds have the same one.
            if line.array[line._idx] != stamped or not self._alike:
                stamped, seconds = line.array[line._idx], reader.clock.seconds()
            if not reader.checked:
                reader.note_time(seconds)
            if last[at] < seconds == self._key and not (reader.fault or self._released):
                # As nearly every row does, it joins a bar that another feed has begun.
                last[at], self._rows[at] = seconds, reader.row
                self._priced += 1
            else:
                self._place(at, reader, seconds)
        if 0 < fresh < len(lengths) and line.mode == line.QBuffer and not self._pair:
            raise SettingError(
                "With exactbars=1, Backtrader shows a feed's next bar early where the feeds' dates "
                "differ. Leave exactbars out, or set it to -1."
            )
        return fresh

    def _place(self, at: int, reader: FeedReader, seconds: int) -> None:
        before, fault, period = self._last[at], reader.fault, self._period
        if period and fault == NO_CLOSE:
            # The period's close may be on another row.
            return
        if seconds <= before:
            if seconds < before:
                raise _runs_backwards(reader.symbol, seconds, before)
            self._dropped[reader.symbol, "repeated date"].append(seconds)
            return
        self._last[at] = seconds
        key = period_of(seconds, period) if period else seconds
        if key != self._key or self._released:
            # A feed's second bar in a period, such as a month so far, is a bar of its own.
            again = key == self._key and before != _NEVER and self._key_of(before) == key
            if not (key > self._key or (again and seconds > self._seconds)):
                self._dropped[reader.symbol, "a bar that came after the others"].append(seconds)
                return
            if not self._released:
                self.end_bar()
            self._key, self._priced, self._released = key, 0, False
            self._rows = [_ABSENT] * len(self._rows)
        if seconds > self._seconds:
            self._seconds = seconds
        if fault == NO_CLOSE:
            return
        if fault:
            self._dropped[reader.symbol, fault].append(seconds)
        # Within a period, a feed's row may replace its last.
        self._priced += (not fault) - (self._rows[at][1] > 0)
        self._rows[at] = reader.row

    def _key_of(self, seconds: int) -> int:
        return period_of(seconds, self._period) if self._period else seconds

    def _more_to_come(self) -> bool:
        """Whether a feed has yet to deliver this same day, or period, under a later stamp."""
        return any(
            reader.time_line.buflen() > length
            and self._key_of(reader.clock.seconds(ahead=1)) == self._key
            for reader, row, length in zip(self.readers, self._rows, self._lengths, strict=True)
            if row is _ABSENT
        )

    def _arrays(self) -> tuple[Floats, Floats, Floats | None, Floats | None]:
        """The bar's opens, closes, volumes and unadjusted closes, the last two if there are any."""
        table = np.array(self._rows, order="F").T[:, :, None]
        volume = None
        if self._volumes_at:
            volume = self._volumes_at(self._seconds)
        elif self._has_volume:
            volume = table[2]
        return table[0], table[1], volume, table[3] if self._has_unadjusted else None

    def _portfolio_bar(self) -> ClosedBar | None:
        self._released = True
        opened, close, volume, unadjusted = self._arrays()
        tradable, members = close > 0, None
        if self._members is not None:
            time = np.array([self._seconds], "datetime64[s]")
            members = self._members.mask(time, self.symbols).T
            plain = np.count_nonzero(members & tradable)
            if not (plain or bars_that_count(self._members, time, self.symbols, tradable.T)[0]):
                return None
        opened = np.where(opened > 0, opened, close)
        return ClosedBar(self._seconds, opened, close, tradable, members, volume, unadjusted)


def _shared_period(sizes: Sequence[str | None]) -> str | None:
    """The commonest bar size, if bars of that size match by period."""
    commonest = next((size for size, _ in Counter(filter(None, sizes)).most_common(1)), None)
    # A daily feed among them would lose all but one of its bars in each period.
    return commonest if commonest in PERIODS and "1 day" not in sizes else None


def _runs_backwards(symbol: str, seconds: int, before: int) -> DataError:
    earlier, later = (stamp(np.datetime64(time, "s")) for time in (seconds, before))
    return DataError(
        f"The feed of {symbol} runs backwards: {earlier} comes after {later}. "
        "Sort it oldest first, or load it with pair_feeds or universe_feeds from cointel_bt.feeds."
    )
