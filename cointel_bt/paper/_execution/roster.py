"""Which of a portfolio's symbols may be held, and standing down those that cannot be traded."""

import math
from collections.abc import Sequence

import numpy as np

from cointel_bt.brokers._venue import Instrument, RefusedError, Venue
from cointel_bt.paper._execution.hedging import offset
from cointel_bt.paper._legs import PerLeg, some, when, with_leg
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.encoding import unpack_pairs
from cointel_bt.paper._state.event_log import EventLog
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import STAND_DOWN_BARS, Account, Plan, Prices
from cointel_bt.trading._market import DELISTED_AFTER

_UNSHORTABLE = "cannot be sold short now"


class Roster:
    """A symbol that stands down counts as no member, so the policy closes it and its pairs."""

    def __init__(
        self, venue: Venue, options: Options, journal: Journal, account: Account, log: EventLog
    ) -> None:
        self._venue, self._options, self._symbols = venue, options, options.symbols
        self._journal, self._account, self._log = journal, account, log

    def members(self, bar: Prices) -> PerLeg:
        """1 for each symbol that may be held after a new bar, and 0 for the others."""
        options, account = self._options, self._account
        allowed = [1.0] * len(self._symbols)
        if options.members is not None:
            time = np.array([bar.seconds], "datetime64[s]")
            allowed = options.members.mask(time, self._symbols)[0].astype(float).tolist()
        for symbol in (*options.removed, *account.standing_down):
            allowed[self._symbols.index(symbol)] = 0.0
        if not options.local:  # The ledger closes these itself only where it makes the fills.
            for leg, (bars, close) in enumerate(zip(account.unpriced, bar.close, strict=True)):
                if bars + 1 >= DELISTED_AFTER and not close > 0:
                    allowed[leg] = 0.0
        return tuple(allowed)

    def report_gaps(self, bar: Prices) -> None:
        """Say which symbols had a price on the last bar and have none on this one."""
        account, removed = self._account, self._options.removed
        legs = zip(self._symbols, account.close, account.unpriced, bar.close, strict=True)
        gaps = [
            symbol
            for symbol, last, bars, close in legs
            if last and not (bars or close > 0 or symbol in removed)
        ]
        if gaps:
            reason = (
                f"No price on {when(bar.seconds)} for {some(gaps)}. What is held of a symbol "
                f"without one is kept, and its pairs stand down after {DELISTED_AFTER} such bars."
            )
            self._log.event("no_price", reason, bar.seconds)

    def review(self) -> None:
        """Take back the symbols that have stood down long enough, if the broker now allows."""
        account = self._account
        due = [name for name, (until, _) in account.standing_down.items() if account.bars >= until]
        for symbol, rules in self._venue.instruments(due).items():
            reason = account.standing_down.pop(symbol)[1]
            if (
                isinstance(rules, RefusedError)
                or not rules.tradable
                or (rules.shortable is False and _UNSHORTABLE in reason)
            ):
                account.stand_down(symbol, reason)
            else:
                self._log.event("stood_up", f"{symbol} may be held again.")

    def hedged(self, asked: PerLeg, held: PerLeg) -> PerLeg:
        """The weights that a policy ``asked`` for, less the hedges of those that cannot be had.

        It may go on asking for a symbol that stands down, or for a move in one without a price.
        The local broker leaves that move's hedge alone, as a backtest does.
        """
        account, options = self._account, self._options
        down = [self._symbols.index(symbol) for symbol in account.standing_down]
        unpriced = [] if options.local else [leg for leg, n in enumerate(account.unpriced) if n]
        fixed = {*down, *unpriced}
        for leg in sorted(fixed):
            start = account.flat if leg in down else held
            if asked[leg] and not math.isnan(lost := asked[leg] - start[leg]):
                worth = (1.0,) * len(asked)
                asked = offset(start, start, asked, worth, lost, self._peers(leg), fixed)
        return asked

    def screen(self, plan: Plan, instruments: Sequence[Instrument]) -> None:
        """Before any order goes out, give up the moves that the broker says it would refuse."""
        account = self._account
        # All are fixed first, so that none of them is counted on to hedge another.
        refused = {}
        for leg, rules in enumerate(instruments):
            held, goal, theirs = account.shares[leg], plan.goal[leg], account.external[leg]
            if goal != held and not rules.tradable:
                refused[leg] = held, f"{rules.symbol} cannot be traded now."
            elif rules.shortable is False and goal < min(held, -theirs):
                refused[leg] = min(held, -theirs) + 0.0, f"{rules.symbol} {_UNSHORTABLE}."
        plan.stuck += tuple(refused)
        for leg, (shares, obstacle) in refused.items():
            self.give_up(plan, leg, shares, obstacle)

    def give_up(self, plan: Plan, leg: int, shares: float, obstacle: str) -> None:
        """Leave a leg at ``shares``, cut back the moves that hedged the rest, and stand it down."""
        account = self._account
        lost = (plan.goal[leg] - shares) * account.close[leg]
        plan.stuck = tuple(sorted({*plan.stuck, leg}))
        before = with_leg(plan.goal, leg, shares)
        plan.goal = offset(
            plan.start, account.shares, before, account.close, lost, self._peers(leg), plan.stuck
        )
        moves = zip(self._symbols, before, plan.goal, strict=True)
        cut = [symbol for symbol, old, new in moves if old != new]
        account.stand_down(self._symbols[leg], obstacle)
        reason = f"{obstacle} Its pairs stand down for at least {STAND_DOWN_BARS} bars."
        if cut:
            reason += f" To keep the hedge, the trade in {some(cut)} is cut back."
        self._log.event("stood_down", reason)

    def _peers(self, leg: int) -> set[int]:
        legs, _ = unpack_pairs(self._journal.last_pairs())
        return set(legs[:, (legs == leg).any(axis=0)].ravel().tolist())
