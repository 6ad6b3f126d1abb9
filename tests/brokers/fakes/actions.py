"""Corporate actions, as they reach a fake venue's listings, prices and account."""

import math
from dataclasses import dataclass
from datetime import date, timedelta


@dataclass
class Action:
    kind: str
    symbol: str
    day: date
    other: str = ""
    ratio: float = 0.0
    cash: float = 0.0


class CorporateActions:
    """Controls of ``FakeVenue``. Each action is in effect from the session that is open or next.

    While ``books_late`` is set, prices and listings change at once, and the account only on
    ``book_actions``. ``actions`` lists all that have happened.
    """

    books_late = False

    def rename(self, old, new):
        """Give it a new ticker. Its id, its history and its place in ``symbols`` stay."""
        with self.lock:
            self.symbols = tuple(new if symbol == old else symbol for symbol in self.symbols)
            self.ids[new] = self.id_of(old)
            self.bars[new], self.prices[new] = self.bars.pop(old), self.prices[old]
            self._announce(Action("rename", old, self._today, new, 1.0), kept=0.0)

    def merge(self, symbol, cash=0.0, into="", ratio=0.0):
        """Pay ``cash`` and ``ratio`` shares of ``into`` for each share, and end the listing."""
        with self.lock:
            self._unlist(symbol)
            self._announce(Action("merger", symbol, self._today, into, ratio, cash), kept=0.0)

    def spin_off(self, symbol, new, ratio, price):
        """Give ``ratio`` shares of a new company for each share. It comes last in ``symbols``."""
        with self.lock:
            self.symbols, self.bars[new], self.prices[new] = (*self.symbols, new), [], price
            self._restate(symbol, 1 - ratio * price / self.prices[symbol])
            self._announce(Action("spin_off", symbol, self._today, new, ratio), kept=1.0)

    def split(self, symbol, ratio):
        """Make ``ratio`` shares of each. A reverse split gets a new CUSIP, and so a new id."""
        with self.lock:
            self._restate(symbol, 1 / ratio, split=True)
            if ratio < 1:
                self.ids[symbol] = next(self._new_ids)
            self._announce(Action("split", symbol, self._today, ratio=ratio), kept=ratio)

    def pay_dividend(self, symbol, cash):
        with self.lock:
            self._restate(symbol, 1 - cash / self.prices[symbol])
            self._announce(Action("dividend", symbol, self._today, cash=cash), kept=1.0)

    def delist(self, symbol, *, worthless=False):
        """End the listing, and close what is held: at the last price, or for nothing."""
        with self.lock:
            self._unlist(symbol)
            kind, cash = ("worthless", 0.0) if worthless else ("delisting", self.prices[symbol])
            self._announce(Action(kind, symbol, self._today, cash=cash), kept=0.0)

    def readjust(self, symbol, factor, *, split=False):
        """Scale its history and price, and with ``split`` the holding. No record says why."""
        with self.lock:
            self._restate(symbol, factor, split=split)
            if split and symbol in self.positions:
                self.positions[symbol] /= factor
            self.now += timedelta(seconds=20)

    def book_actions(self):
        with self.lock:
            while self._unbooked:
                self._book(*self._unbooked.pop(0))

    def id_of(self, symbol):
        """The number of its listing, which outlasts a new ticker."""
        if symbol not in self.ids:
            self.ids[symbol] = next(self._new_ids)
        return self.ids[symbol]

    def holds_fraction(self, symbol, shares):
        """Whether the account may hold a part of a share. If not, it is settled in cash."""
        return False

    @property
    def _today(self):
        return self._slot_after(self.now)[0].date()

    def _unlist(self, symbol):
        self.symbols = tuple(other for other in self.symbols if other != symbol)
        for order in self.working(symbol):
            self.finish(order, "cancelled")

    def _restate(self, symbol, factor, *, split=False):
        for bar in self.bars[symbol]:
            bar.open, bar.close = bar.open * factor, bar.close * factor
            bar.split_since /= factor if split else 1
        self.prices[symbol] *= factor

    def _announce(self, action, kept):
        self.actions.append(action)
        entitlement = action, self.positions.get(action.symbol, 0.0), kept
        if self.books_late:
            self._unbooked.append(entitlement)
        else:
            self._book(*entitlement)

    def _book(self, action, held, kept):
        self.cash += held * action.cash
        if kept != 1:
            self.add_shares(action.symbol, -held)
            self._deliver(action.symbol, held * kept)
        if action.other:
            self._deliver(action.other, held * action.ratio)

    def _deliver(self, symbol, shares):
        held = self.positions.get(symbol, 0.0)
        total = round(held + shares, 9)
        if not (self.holds_fraction(symbol, shares) and self.holds_fraction(symbol, total)):
            total = held + math.trunc(round(shares, 9))
        if not self.holds_fraction(symbol, total):
            total = math.trunc(total)
        self.cash += (held + shares - total) * self.prices[symbol]
        self.add_shares(symbol, total - held)
