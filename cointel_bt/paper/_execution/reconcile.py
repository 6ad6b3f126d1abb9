"""Reconciling the journal with the broker's positions, and with splits and dividends."""

import math
import operator
import time

from cointel_bt.brokers._venue import RefusedError, UnavailableError, Venue
from cointel_bt.errors import BrokerError
from cointel_bt.paper._legs import (
    PerLeg,
    amount,
    divide,
    multiply,
    per_leg,
    some,
    subtract,
    with_leg,
)
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.event_log import EventLog
from cointel_bt.paper._state.records import Account

# Positions can trail a fill by a moment.
_CHECKS, _PAUSE = 3, 0.5
# A re-adjustment beyond this is taken for a split, and one within it for a dividend.
_LARGEST_DIVIDEND = 0.15


class HaltError(BrokerError):
    """Trading cannot go on until a person has looked. The journal is sound."""


class Reconciler:
    """``venue`` is None at the local broker, where the journal is the only record.

    Attributes:
        agreed: Whether the venue has agreed with the journal since this process started.
        flattening: Whether to get round a difference instead of halting. Shares that have gone are
            then booked as closed, and any more than the journal's are left as ``unexplained``.
    """

    def __init__(
        self, venue: Venue | None, options: Options, account: Account, log: EventLog
    ) -> None:
        self._venue, self.symbols, self.account, self.log = venue, options.symbols, account, log
        self._difference, self._options = options.difference, options
        self.agreed = venue is None
        self.flattening, self.unexplained = False, account.flat

    def surplus(self) -> PerLeg:
        """The broker's shares of each leg beyond those that the journal explains."""
        if self._venue is None:
            return self.account.flat
        gaps = subtract(subtract(self._held(), self.account.shares), self.account.external)
        return per_leg(0.0 if abs(gap) < 1e-8 else round(gap, 9) for gap in gaps)

    def verify(self) -> bool:
        """Whether the venue has just what the journal says.

        If not, this halts, unless the user has said whose the difference is. That covers what is
        found at the start, and nothing later.
        """
        surplus = self.surplus()
        for _ in range(_CHECKS - 1):
            if any(surplus):
                time.sleep(_PAUSE)
                surplus = self.surplus()
        self.unexplained, agrees = self.account.flat, not any(surplus)
        if self._options.portfolio and not (agrees or self.flattening):
            surplus = self._book_payouts(surplus)
        if self.flattening and self._difference is None:
            gone = per_leg(map(_shares_gone, self.account.shares, surplus))
            surplus, self.unexplained = gone, subtract(surplus, gone)
        elif any(surplus) and self._difference is None:
            raise HaltError(self._explain(surplus))
        for leg, shares in enumerate(surplus):
            if shares:
                self._settle(leg, shares)
        self.agreed, self._difference, self.account.halted = True, None, ""
        return agrees or (self.flattening and not any(surplus))

    def adjust(self, factors: PerLeg) -> None:
        """Restate the account for a price history that is now ``factors`` times what it was.

        Equity stays the same. A split changes the shares, and a dividend the cash; at the local
        broker, a dividend is reinvested, as in a backtest on adjusted prices.
        """
        account, held = self.account, self._held()
        ratios = per_leg(self._split(leg, factors[leg], n) for leg, n in enumerate(held))
        before = account.equity
        unbooked = [_is_split(factors[leg]) and ratio == 1 for leg, ratio in enumerate(ratios)]
        kept = self._kept_legs(unbooked)
        idle = account.wanted is None and not (account.plan or account.closing)
        if any(unbooked) and idle and self._venue and not self._venue.books_splits:
            # That leg is now worth a fraction or a multiple of its hedge, so it is traded back.
            moved = zip(account.shares, factors, ratios, unbooked, strict=True)
            account.wanted = per_leg(n if lost else n * ratio * f for n, f, ratio, lost in moved)
        account.close = multiply(account.close, factors)
        account.scale = divide(account.scale, factors)
        account.shares = multiply(account.shares, ratios)
        account.external = multiply(account.external, ratios)
        account.entry = divide(account.entry, per_leg(ratio or 1.0 for ratio in ratios))
        account.traded = multiply(account.traded, ratios)
        if account.wanted is not None:
            account.wanted = divide(account.wanted, factors)
        if plan := account.plan:
            plan.start, plan.end, plan.goal = (
                multiply(shares, ratios) for shares in (plan.start, plan.end, plan.goal)
            )
        if self._venue is not None:
            account.shares = per_leg(round(shares, 9) for shares in account.shares)
        if account.wanted is not None:
            legs = enumerate(zip(account.shares, account.wanted, strict=True))
            account.wanted = per_leg(now if leg in kept else goal for leg, (now, goal) in legs)
        # A dividend, or what a split leaves of a share, is paid in cash.
        account.cash += before - account.equity
        for symbol, factor, shares in zip(self.symbols, factors, account.shares, strict=True):
            if factor != 1:
                self.log.event(
                    "adjustment",
                    f"The history of {symbol} was re-adjusted by {factor:.6g}, as after a "
                    f"split or dividend. We hold {amount(shares)}; equity is unchanged.",
                )

    def _kept_legs(self, unbooked: list[bool]) -> set[int]:
        """Those of a portfolio that await no order, and that an adjustment must not give one."""
        account = self.account
        if account.wanted is None or not self._options.portfolio:
            return set()
        legs = enumerate(zip(account.shares, account.wanted, unbooked, strict=True))
        return {leg for leg, (held, wanted, lost) in legs if held == wanted and not lost}

    def _held(self) -> PerLeg:
        if self._venue is None:
            return self.account.shares
        found = self._venue.positions()
        account = self.account
        for symbol in self._options.removed:  # Once closed, it is free for the user to trade.
            leg, plan = self.symbols.index(symbol), account.plan
            if not (account.shares[leg] or (plan and plan.start[leg] != plan.end[leg])):
                found[symbol] = account.external[leg]
        return per_leg(found.get(symbol, 0.0) for symbol in self.symbols)

    def _book_payouts(self, surplus: PerLeg) -> PerLeg:
        """Close the positions that left the account along with their listing. Gives the rest."""
        assert self._venue is not None
        account = self.account
        gone = {
            symbol: leg
            for leg, symbol in enumerate(self.symbols)
            if account.shares[leg]
            and abs(surplus[leg] + account.shares[leg] + account.external[leg]) < 1e-8
        }
        for symbol, rules in self._venue.instruments(list(gone)).items():
            leg = gone[symbol]
            if isinstance(rules, RefusedError) or not rules.tradable or account.unpriced[leg]:
                shares = account.shares[leg]
                account.add_fill(leg, -shares, -shares * account.close[leg], 0.0)
                account.external = with_leg(account.external, leg, 0.0)
                surplus = with_leg(surplus, leg, 0.0)
                cause = (
                    f"{symbol} no longer trades, and our {amount(shares)} have left the account."
                )
                account.stand_down(symbol, cause)
                self.log.event(
                    "delisted",
                    f"{cause} They are booked as closed at the last close, and its pairs stand "
                    "down. If shares were given in exchange, close those at the broker.",
                )
        return surplus

    def _split(self, leg: int, factor: float, held: float) -> float:
        """By how much the leg's shares have multiplied."""
        if self._venue is None or factor == 1:
            return 1 / factor
        expected = self.account.shares[leg] + self.account.external[leg]
        large = _is_split(factor)
        if not expected:
            return 1 / factor if large else 1.0
        if math.isclose(held, expected, abs_tol=1e-8):
            if large and self._difference is None and not self.flattening:
                self._await_split(self._venue, self.symbols[leg], factor, held)
            return 1.0
        # A dividend in the same downtime moves the factor a little off the split's own.
        if math.isclose(held, expected / factor, rel_tol=0.03 * large, abs_tol=1.0):
            return held / expected
        return 1 / factor if large else 1.0

    def _await_split(self, venue: Venue, symbol: str, factor: float, held: float) -> None:
        """Raise unless the broker will never book the split."""
        found = (
            f"The prices of {symbol} were re-adjusted by {factor:.6g}, as after a split, but "
            f"{venue.name} still shows {amount(held)} shares. Nothing was traded."
        )
        if venue.books_splits:
            raise HaltError(
                f"{found} Run again once it has booked the split or, if this was a payout, run "
                "cointel paper reconcile --difference ours."
            )
        if not venue.clock(symbol).is_open:
            raise UnavailableError(
                f"{found} If that holds by the open, trading goes on from there."
            )

    def _settle(self, leg: int, surplus: float) -> None:
        account, whose = self.account, self._difference or "ours"
        if whose == "ours" and not account.bars:
            raise HaltError(
                "A new run starts with no shares of its own. Close them at the broker, or give "
                "--difference theirs to trade around them."
            )
        if whose == "ours" and not account.close[leg]:
            raise HaltError(
                f"This run has seen no price of {self.symbols[leg]} to book its shares at. Close "
                "them at the broker, or run: cointel paper reconcile --difference theirs"
            )
        if whose == "ours":
            account.add_fill(leg, surplus, surplus * account.close[leg], 0.0)
            account.shares = with_leg(account.shares, leg, round(account.shares[leg], 9))
            # Someone has traded by hand, and may well have undone the plan on purpose.
            account.wanted, account.plan, account.rebalance_due = None, None, True
            done = "booked as ours, at the last close"
        else:
            external = round(account.external[leg] + surplus, 9)
            account.external = with_leg(account.external, leg, external)
            done = "set aside as someone else's"
        reason = f"A difference of {amount(surplus)} {self.symbols[leg]} was {done}."
        self.log.event("reconciled", reason)

    def _explain(self, surplus: PerLeg) -> str:
        account = self.account
        expected = per_leg(map(operator.add, account.shares, account.external))
        found = some(
            [
                f"{amount(expected[leg] + surplus[leg])} {symbol} where the journal has "
                f"{amount(expected[leg])}"
                for leg, symbol in enumerate(self.symbols)
                if surplus[leg]
            ]
        )
        if not account.bars:
            return (
                f"The account already holds {found}. Our orders would net against those shares. "
                "Use another account or, to trade around them, start the run by hand with "
                "--once --difference theirs. Later starts need neither."
            )
        return (
            f"The account holds {found}, so trading has halted. Someone else may have traded, the "
            "broker may have closed a position, or a split has yet to reach the prices. Put the "
            "account right, or run cointel paper reconcile with --difference ours (book it at the "
            "last close) or --difference theirs (leave it alone). Then start the runner again."
        )


def _is_split(factor: float) -> bool:
    return abs(math.log(factor)) > _LARGEST_DIVIDEND


def _shares_gone(ours: float, surplus: float) -> float:
    """The part of a difference that takes our position towards zero, and not past it."""
    return math.copysign(min(abs(ours), abs(surplus)), surplus) if ours * surplus < 0 else 0.0
