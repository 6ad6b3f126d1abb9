"""Comparing the book with the broker's positions, and dealing with a difference."""

import math
import time
from collections.abc import Mapping

import numpy as np

from cointel_bt.brokers._venue import UnavailableError
from cointel_bt.paper._context import Context, HaltError
from cointel_bt.paper._execution.corporate_actions import CorporateActions
from cointel_bt.paper._legs import DECIMALS, amount, some, with_leg

# Positions can trail a fill by a moment.
_CHECKS, _PAUSE = 3, 0.5
# With more symbols in doubt than both of these, it is the account that is in doubt.
_MOST_FROZEN, _MOST_FROZEN_SHARE = 2, 0.25
_REMEDY = (
    "Someone else may have traded, the broker may have closed a position, or a split has yet to "
    "reach the prices. Put the account right, or run cointel paper reconcile with --difference "
    "ours (book it at the last close) or --difference theirs (leave it alone)."
)


class Reconciler:
    """At the local broker the journal is the only record, so there is never a difference.

    Attributes:
        agreed: Whether the positions have been compared since this process started.
        flattening: Whether to get round a difference instead of halting. Shares that have gone are
            then booked as closed, and any more than the journal's are left as ``unexplained``.
        unsplit: The symbols that are frozen because the broker has yet to book a split, and why.
    """

    def __init__(self, context: Context, actions: CorporateActions) -> None:
        self._context, self._actions = context, actions
        self._book, self._log = context.book, context.log
        self._difference, self.agreed = context.options.difference, context.options.local
        self.flattening = False
        self.unexplained: dict[str, float] = {}
        self.unsplit: dict[str, str] = {}

    @property
    def settles_differences(self) -> bool:
        """Whether the next difference is to be booked, whatever its cause."""
        return self.flattening or self._difference is not None

    def surplus(self, positions: Mapping[str, float] | None = None) -> dict[str, float]:
        """The broker's shares beyond those that the book explains, of the symbols with any."""
        positions = self._context.venue.positions() if positions is None else positions
        expected = self._book.expected()
        gaps = {
            symbol: positions.get(symbol, 0.0) - expected[symbol]
            for symbol in (*self._context.followed(), *self._book.delivered)
        }
        return {symbol: round(gap, DECIMALS) for symbol, gap in gaps.items() if abs(gap) >= 1e-8}

    def verify(self, in_doubt: str = "") -> bool:
        """Compare the positions. False if the book was corrected, or differs in ``in_doubt``.

        A difference that no corporate action explains freezes a portfolio's symbol, and halts a
        pair, unless the user has said whose it is. That covers what is found at the start, and
        nothing later.

        Args:
            in_doubt: The symbol of an open order that the venue does not know.
        """
        book = self._book
        surplus = {} if self._context.options.local else self._lasting_surplus(in_doubt)
        agrees, corrections, self.unexplained = in_doubt not in surplus, {}, {}
        for symbol, shares in surplus.items():
            if symbol in book.delivered and symbol not in book.symbols:
                self._settle_received(symbol, shares)
            elif self._difference is not None:
                corrections[symbol] = shares
            else:
                ours = book.shares.item(book.symbols.index(symbol))
                corrections[symbol] = gone = _shares_gone(ours, shares) * self.flattening
                self.unexplained[symbol] = shares - gone
        self.unexplained = {symbol: n for symbol, n in self.unexplained.items() if n}
        self._freeze({} if self.flattening else self.unexplained)
        for symbol, shares in corrections.items():
            if shares:
                self._settle(symbol, shares)
        self.agreed, self._difference, book.halted = True, None, ""
        return agrees and not any(corrections.values())

    def _lasting_surplus(self, in_doubt: str) -> dict[str, float]:
        book, venue = self._book, self._context.venue
        surplus = self.surplus(positions := venue.positions())
        for _ in range(_CHECKS - 1):
            if surplus.keys() - book.frozen.keys():
                time.sleep(_PAUSE)
                surplus = self.surplus(positions := venue.positions())
        if in_doubt or not (book.bars and surplus.keys() - book.frozen.keys()):
            return surplus
        try:
            self._actions.follow(positions)
        except UnavailableError:
            if not self.flattening:
                raise
        return self.surplus(positions)

    def _freeze(self, surplus: Mapping[str, float]) -> None:
        """Freeze just these symbols and the unsplit ones, or halt if that would not do."""
        book, expected = self._book, self._book.expected()
        found = {
            symbol: f"{amount(expected[symbol] + shares)} {symbol} where the journal has "
            f"{amount(expected[symbol])}"
            for symbol, shares in surplus.items()
        }
        if found and not book.bars:
            raise HaltError(
                f"The account already holds {some([*found.values()])}. Our orders would net "
                "against those shares. Use another account or, to trade around them, start the run "
                "by hand with --once --difference theirs. Later starts need neither."
            )
        most = max(_MOST_FROZEN, _MOST_FROZEN_SHARE * np.count_nonzero(book.shares))
        if len(found) > (most if self._context.options.portfolio else 0):
            raise HaltError(
                f"The account holds {some([*found.values()])}, so trading has halted. {_REMEDY} "
                "Then start the runner again."
            )
        frozen = {
            symbol: f"The account holds {difference}, so {symbol} is frozen: it is not traded, and "
            f"keeps its hedge. {_REMEDY}"
            for symbol, difference in found.items()
        } | self.unsplit
        for symbol in book.frozen.keys() - frozen.keys():
            self._log.event("stood_up", f"{symbol} is no longer frozen.")
        for symbol in frozen.keys() - book.frozen.keys():
            self._log.event("frozen", frozen[symbol])
        book.frozen = frozen

    def _settle(self, symbol: str, surplus: float) -> None:
        book, leg = self._book, self._book.symbols.index(symbol)
        if self._difference == "theirs":
            external = book.external[leg] + surplus
            book.external = with_leg(book.external, leg, round(external, DECIMALS))
            done = "set aside as someone else's"
        elif not book.bars:
            raise HaltError(
                "A new run starts with no shares of its own. Close them at the broker, or give "
                "--difference theirs to trade around them."
            )
        elif not book.close[leg]:
            raise HaltError(
                f"This run has seen no price of {symbol} to book its shares at. Close them at the "
                "broker, or run: cointel paper reconcile --difference theirs"
            )
        else:
            book.add_fill(symbol, surplus, surplus * book.close[leg])
            # Someone has traded by hand, and may well have undone the plan on purpose.
            book.wanted, book.plan, book.rebalance_due = None, None, True
            done = "booked as ours, at the last close"
        self._log.event("reconciled", f"A difference of {amount(surplus)} {symbol} was {done}.")

    def _settle_received(self, symbol: str, surplus: float) -> None:
        """Shares that have gone count as ours, so that none of the user's are ever closed."""
        book, others = self._book, self._book.other_holdings or {}
        if gone := _shares_gone(book.delivered[symbol], surplus):
            book.add_fill(symbol, gone, gone * book.price_of(symbol))
            reason = f"{amount(-gone)} {symbol} have left the account: booked at the last close."
            self._log.event("reconciled", reason)
        book.other_holdings = others | {symbol: others.get(symbol, 0.0) + surplus - gone}


def _shares_gone(ours: float, surplus: float) -> float:
    """The part of a difference that takes our position towards zero, and not past it."""
    return math.copysign(min(abs(ours), abs(surplus)), surplus) if ours * surplus < 0 else 0.0
