"""Which of the vendor's bars are new, and which of their prices to believe."""

import math
from collections.abc import Iterator

import numpy as np

from cointel_bt.feeds._bars import Bars
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._context import Context
from cointel_bt.paper._legs import PerLeg, legs_where, when, with_leg
from cointel_bt.paper._state.records import Prices

_VENDOR_DELAY = 3 * DAY
# A portfolio's symbol that is held back for longer would count as delisted.
_MOST_BARS_HELD_BACK = 3
_SPLITS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)


class JumpFilter:
    """Gives the new bars one by one, holding back a jump until the next bar explains it.

    A pair's whole bar is held back. In a portfolio, only the symbol that jumped goes without.

    Attributes:
        quarantined: Whether the newest bar is in doubt, so that nothing should be opened.
    """

    def __init__(self, context: Context) -> None:
        self._options, self._book, self._log = context.options, context.book, context.log
        self._window, self._jump = context.rules.window, context.limits.max_jump
        self.quarantined = False

    def first_new(self, prices: Bars) -> int:
        """The row of the first bar that is not stored."""
        if not self._book.bars:
            return 0
        return int(np.searchsorted(prices.times, np.datetime64(self._book.last, "s"), "right"))

    def bars(self, prices: Bars) -> Iterator[tuple[Prices, bool]]:
        """Each bar, and whether it may be traded on. Book each before asking for the next."""
        self.quarantined = False
        replaying = self._options.replay is not None
        for row in range(self.first_new(prices), len(prices)):
            bar, latest = bar_at(prices, row), row == len(prices) - 1
            checked = self._book.bars >= max(self._window, 1)  # From the first decision on.
            legs = self._jumped(self._book.close, bar.close) if checked else []
            if not legs or self._options.portfolio:
                yield self._without(legs, bar, prices.close[max(row - 1, 0)]), replaying or latest
                continue
            jump, report = self._describe(bar, legs[0]), self._log.event_once
            if not (latest or self._stayed(bar.close, prices.close[row + 1])):
                report("price_jump", f"{jump}, and did not stay there: left out.", bar.seconds)
            elif latest or self._may_be_split(bar, legs[0], bar_at(prices, -1)):
                wait = "the next bar bears it out" if latest else "the vendor adjusts for a split"
                report("price_jump", f"{jump}. Nothing is traded until {wait}.", bar.seconds)
                self.quarantined = True
                return
            else:
                report("price_jump", f"{jump}, and stayed there: believed a bar late.", bar.seconds)
                yield bar, False

    def _without(self, legs: list[int], bar: Prices, before: PerLeg) -> Prices:
        """Less the jumps in ``legs`` that are in doubt. ``before`` has the vendor's last closes."""
        book = self._book
        for leg in legs:
            waited, jump = book.unpriced[leg], self._describe(bar, leg)
            stayed = waited and abs(bar.close[leg] / before[leg] - 1) <= self._jump
            split = self._may_be_split(bar, leg, bar)
            # Where the shares differ too, the broker has booked a split that the vendor has not.
            in_doubt = split and book.symbols[leg] in book.frozen
            if not in_doubt and (waited >= _MOST_BARS_HELD_BACK or (stayed and not split)):
                self._log.event("price_jump", f"{jump}, and is now believed.", bar.seconds)
                continue
            reason = f"{jump}. It counts as having no price until a later bar bears it out."
            self._log.event("price_jump", reason, bar.seconds)
            opened, close = (with_leg(one, leg, math.nan) for one in (bar.open, bar.close))
            bar = bar._replace(open=opened, close=close)
        return bar

    def _jumped(self, before: PerLeg, after: PerLeg) -> list[int]:
        """The legs that moved too far."""
        if self._jump == math.inf:
            return []
        return legs_where((before > 0) & (np.abs(after - before) > self._jump * before))

    def _stayed(self, close: PerLeg, following: PerLeg) -> bool:
        return bool(
            self._jumped(self._book.close, following) and not self._jumped(close, following)
        )

    def _may_be_split(self, bar: Prices, leg: int, latest: Prices) -> bool:
        """Whether a jump has the size of a split that the vendor has had little time to adjust."""
        if self._options.replay is not None or self._options.broker == "ccxt":
            return False
        ratio = bar.close[leg] / self._book.close[leg]
        sized = any(math.isclose(max(ratio, 1 / ratio), n, rel_tol=0.04) for n in _SPLITS)
        return sized and latest.seconds - bar.seconds < _VENDOR_DELAY

    def _describe(self, bar: Prices, leg: int) -> str:
        before, after = self._book.close[leg], bar.close[leg]
        return (
            f"{self._book.symbols[leg]} jumped {after / before - 1:+.0%} on "
            f"{when(bar.seconds)}, from {before:,.6g} to {after:,.6g}"
        )


def bar_at(prices: Bars, row: int) -> Prices:
    """One row, with NaN for what the source does not have."""
    tables = prices.open, prices.close, prices.volume, prices.unadjusted
    unknown = np.full(len(prices.symbols), np.nan)
    legs = (unknown if table is None else table[row].astype(float) for table in tables)
    return Prices(int(prices.times[row].astype(np.int64)), *legs)
