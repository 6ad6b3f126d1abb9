"""Which of a portfolio's symbols may be held, bar by bar."""

import math
from dataclasses import replace

import numpy as np

from cointel_bt.brokers._venue import RefusedError
from cointel_bt.errors import DataError
from cointel_bt.feeds._alignment.calendar import histories_of
from cointel_bt.feeds._alignment.liquidity import LOOKBACK
from cointel_bt.feeds._alignment.most_traded import NoVolumesError, most_traded
from cointel_bt.feeds._bars import Bars
from cointel_bt.paper._context import Context
from cointel_bt.paper._execution.repair import UNSHORTABLE
from cointel_bt.paper._legs import PerLeg, legs_where, some, when
from cointel_bt.paper._state.records import Prices


class Roster:
    """A symbol that stands down counts as no member, so the policy closes it and its pairs."""

    def __init__(self, context: Context) -> None:
        self._context, self._options, self._book = context, context.options, context.book
        self._removed, self._spells = context.removed_legs(), context.options.members

    def members(self, bar: Prices) -> PerLeg:
        """1 for each symbol that may be held after a new bar, and 0 for the others."""
        options, book = self._options, self._book
        allowed = np.ones(len(options.symbols))
        if self._spells is not None:
            allowed *= self._spells.mask(np.array([bar.seconds], "M8[s]"), options.symbols)[0]
        if options.top:
            book.most_traded = tuple(options.symbols[leg] for leg in legs_where(allowed))
        if out := self._removed + book.legs_of(book.standing_down):
            allowed[out] = 0.0
        return allowed

    def report_gaps(self, bar: Prices) -> None:
        """Say which symbols had a price on the last bar and have none on this one."""
        book = self._book
        gaps = legs_where((book.close > 0) & (book.unpriced == 0) & ~(bar.close > 0))
        followed = set(self._context.followed()) if gaps else ()
        if names := [book.symbols[leg] for leg in gaps if book.symbols[leg] in followed]:
            reason = (
                f"No price on {when(bar.seconds)} for {some(names)}. What is held of a symbol "
                "without one is kept, until it counts as delisted."
            )
            self._context.log.event("no_price", reason, bar.seconds)

    def bars_needed(self, now: float) -> int:
        """How many bars before the stored ones the next :meth:`review` has to see."""
        months = np.array([self._book.last, int(now)], "M8[s]").astype("M8[M]")
        if not self._options.top or months[0] == months[1]:
            return 0
        return math.ceil(LOOKBACK / np.timedelta64(1, "s") / self._options.bar_seconds)

    def review(self, prices: Bars) -> None:
        """Get ready for the new bars among ``prices``."""
        if self._options.top:
            self._choose_most_traded(prices, self._options.top)
        self._take_back()

    def _choose_most_traded(self, prices: Bars, top: int) -> None:
        book, histories = self._book, histories_of(replace(prices, symbols=self._options.symbols))
        after = np.datetime64(book.last, "s") if book.bars else None
        try:
            self._spells = most_traded(
                histories, top, self._options.members, after=after, current=book.most_traded
            )
        except NoVolumesError:
            venue = self._context.venue
            raise DataError(
                f"--top ranks symbols by the value traded, and {venue.name} gives no volumes. "
                f"{venue.volume_note or 'Leave it out, and name the members with --members.'}"
            ) from None

    def _take_back(self) -> None:
        """Take back the symbols that have stood down long enough, if the broker now allows."""
        book = self._book
        due = [name for name, (until, _) in book.standing_down.items() if book.bars >= until]
        for symbol, rules in self._context.venue.instruments(due).items() if due else ():
            reason = book.standing_down.pop(symbol)[1]
            if (
                isinstance(rules, RefusedError)
                or not rules.tradable
                or rules.close_only
                or (rules.shortable is False and UNSHORTABLE in reason)
            ):
                book.stand_down(symbol, reason)
            else:
                self._context.log.event("stood_up", f"{symbol} may be held again.")
