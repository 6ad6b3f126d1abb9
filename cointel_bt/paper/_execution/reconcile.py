"""Squaring the book with the broker's positions, and with splits and dividends."""

import math
import time

from cointel_bt.brokers._venue import Venue
from cointel_bt.errors import BrokerError
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.event_log import EventLog
from cointel_bt.paper._state.records import FLAT, Book, Two, amount, over, put, times

# Positions can trail a fill by a moment.
_LOOKS, _PAUSE = 3, 0.5
# A re-adjustment beyond this is taken for a split, and one within it for a dividend.
_LARGEST_DIVIDEND = 0.15


class HaltError(BrokerError):
    """Trading cannot go on until a person has looked. The book is sound."""


class Reconciler:
    """``venue`` is None where the book is the only record.

    Attributes:
        agreed: Whether the venue has agreed with the book since this process started.
    """

    def __init__(self, venue: Venue | None, options: Options, book: Book, diary: EventLog) -> None:
        self._venue, self._symbols, self._book, self._diary = venue, options.symbols, book, diary
        self._difference = options.difference
        self.agreed = venue is None

    def surplus(self) -> Two:
        """The account's shares of each leg beyond those that the book explains."""
        if self._venue is None:
            return FLAT
        held, book = self._held(), self._book
        x, y = (round(held[leg] - book.shares[leg] - book.others[leg], 9) for leg in (0, 1))
        return (0.0 if abs(x) < 1e-8 else x), (0.0 if abs(y) < 1e-8 else y)

    def verify(self) -> bool:
        """Whether the venue has just what the book says.

        If not, this halts, unless the user has said whose the difference is. That covers what is
        found at the start, and nothing later.
        """
        surplus = self.surplus()
        for _ in range(_LOOKS - 1):
            if any(surplus):
                time.sleep(_PAUSE)
                surplus = self.surplus()
        for leg in (0, 1):
            if surplus[leg]:
                if self._difference is None:
                    raise HaltError(self._explain(surplus))
                self._settle(leg, surplus[leg], self._difference)
        self.agreed, self._difference, self._book.halted = True, None, ""
        return not any(surplus)

    def adjust(self, factors: Two) -> None:
        """Follow the vendor, whose history is now ``factors`` times what it was.

        Equity stays the same. A split changes the shares, and a dividend the cash; where the book
        is the only record, a dividend is reinvested, as in a backtest on adjusted prices.
        """
        book, held = self._book, self._held()
        ratios = self._split(0, factors[0], held[0]), self._split(1, factors[1], held[1])
        before = book.equity
        book.close, book.scale = times(book.close, factors), over(book.scale, factors)
        book.shares, book.others = times(book.shares, ratios), times(book.others, ratios)
        book.entry = over(book.entry, (ratios[0] or 1.0, ratios[1] or 1.0))
        book.traded = times(book.traded, ratios)
        if book.wanted is not None:
            book.wanted = over(book.wanted, factors)
        if plan := book.plan:
            plan.start, plan.aim, plan.goal = (
                times(shares, ratios) for shares in (plan.start, plan.aim, plan.goal)
            )
        if self._venue is not None:
            book.shares = round(book.shares[0], 9), round(book.shares[1], 9)
        # A dividend, or what a split leaves of a share, is paid in cash.
        book.cash += before - book.equity
        for leg, symbol in enumerate(self._symbols):
            if factors[leg] != 1:
                self._diary.event(
                    "adjustment",
                    f"The history of {symbol} was re-adjusted by {factors[leg]:.6g}, as after a "
                    f"split or dividend. We hold {amount(book.shares[leg])}; equity is unchanged.",
                )

    def _held(self) -> Two:
        book = self._book
        if self._venue is None:
            return book.shares
        found = self._venue.positions()
        return found.get(self._symbols[0], 0.0), found.get(self._symbols[1], 0.0)

    def _split(self, leg: int, factor: float, held: float) -> float:
        """By how much the leg's shares have multiplied."""
        if self._venue is None or factor == 1:
            return 1 / factor
        expected = self._book.shares[leg] + self._book.others[leg]
        large = abs(math.log(factor)) > _LARGEST_DIVIDEND
        if not expected:
            return 1 / factor if large else 1.0
        if math.isclose(held, expected, abs_tol=1e-8):
            if large and self._difference is None:
                raise HaltError(
                    f"The prices of {self._symbols[leg]} were re-adjusted by {factor:.6g}, as "
                    f"after a split, but {self._venue.name} still shows {amount(held)} shares. "
                    "Nothing was traded. Run again once it has booked the split or, if this was "
                    "a payout, run once with --difference ours."
                )
            return 1.0
        # A dividend in the same downtime moves the factor a little off the split's own.
        if math.isclose(held, expected / factor, rel_tol=0.03 * large, abs_tol=1.0):
            return held / expected
        return 1 / factor if large else 1.0

    def _settle(self, leg: int, surplus: float, whose: str) -> None:
        book = self._book
        if whose == "ours" and not book.bars:
            raise HaltError(
                "A new run starts with no shares of its own. Close them at the broker, or give "
                "--difference theirs to trade around them."
            )
        if whose == "ours":
            book.add_fill(leg, surplus, surplus * book.close[leg], 0.0)
            book.shares = put(book.shares, leg, round(book.shares[leg], 9))
            # Someone has traded by hand, and may well have undone the plan on purpose.
            book.wanted, book.plan, book.owed = None, None, True
            done = "booked as ours, at the last close"
        else:
            book.others = put(book.others, leg, round(book.others[leg] + surplus, 9))
            done = "set aside as someone else's"
        reason = f"A difference of {amount(surplus)} {self._symbols[leg]} was {done}."
        self._diary.event("reconciled", reason)

    def _explain(self, surplus: Two) -> str:
        book = self._book
        expected = book.shares[0] + book.others[0], book.shares[1] + book.others[1]
        found = " and ".join(
            f"{amount(expected[leg] + surplus[leg])} {symbol} where the journal has "
            f"{amount(expected[leg])}"
            for leg, symbol in enumerate(self._symbols)
            if surplus[leg]
        )
        if not book.bars:
            return (
                f"The account already holds {found}. Our orders would net against those shares. "
                "Use another account, or run once with --difference theirs to trade around them."
            )
        return (
            f"The account holds {found}, so trading has halted. Someone else may have traded, the "
            "broker may have closed a position, or a split has yet to reach the prices. Put the "
            "account right, or run once with --difference ours (book it at the last close) or "
            "--difference theirs (leave it alone)."
        )
