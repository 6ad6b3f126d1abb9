"""Staying hedged when a leg cannot make its move: the moves that were to hedge it are cut back."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from cointel_bt.brokers._venue import Instrument
from cointel_bt.paper._context import Context, HaltError
from cointel_bt.paper._legs import PerLeg, holdings, legs_where, some, with_leg
from cointel_bt.paper._state.book import STAND_DOWN_BARS, Plan
from cointel_bt.paper._state.encoding import unpack_pairs

UNSHORTABLE = "cannot be sold short now"
#: How the halt begins that only a trade can end.
UNHEDGED = "The legs are not hedged, and neither can be traded"
# First a pair's free leg is turned to match the stuck one; if it sticks too, the other way round.
_MOST_REPAIRS = 2


class Repairer:
    """A pair's legs must not part, so its free leg goes just as far as the stuck one did.

    A portfolio keeps the net exposure that it planned, and the stuck symbol stands down.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._book, self._log = context, context.book, context.log

    def screen(self, plan: Plan, instruments: Sequence[Instrument]) -> None:
        """Before an order goes out, give up the moves that must not or cannot be made."""
        book, refused = self._book, {}
        for leg in legs_where(plan.goal != book.shares):
            rules, symbol = instruments[leg], book.symbols[leg]
            held, goal, theirs = book.shares[leg], plan.goal[leg], book.external[leg]
            nearest = min(max(goal, min(held, 0.0)), max(held, 0.0))
            if symbol in book.frozen:
                refused[leg] = held, f"{symbol} is frozen."
            elif not rules.tradable:
                refused[leg] = held, f"{symbol} cannot be traded now."
            elif rules.close_only and nearest != goal:
                refused[leg] = nearest, f"{symbol} may only be closed."
            elif rules.shortable is False and goal < min(held, -theirs):
                refused[leg] = min(held, -theirs), f"{symbol} {UNSHORTABLE}."
        # All are fixed first, so that none of them is counted on to hedge another.
        plan.stuck += tuple(refused)
        for leg, (shares, obstacle) in refused.items():
            if plan.goal[leg] != book.shares[leg]:
                self.give_up(plan, leg, shares + 0.0, obstacle)

    def give_up(
        self, plan: Plan, leg: int, shares: float, obstacle: str, kind: str = "refused_order"
    ) -> None:
        """Leave a leg at ``shares``, and cut back the moves that hedged the rest of its own.

        Raises:
            HaltError: Neither leg of a pair can be traded to match the other.
        """
        book, portfolio = self._book, self._context.options.portfolio
        hedge_ratio = 1.0 if portfolio else self._start_over(plan, leg, shares)
        lost = (plan.goal[leg] - shares) * book.close[leg] * hedge_ratio
        plan.stuck = tuple(sorted({*plan.stuck, leg}))
        before = with_leg(plan.goal, leg, shares)
        plan.goal = _cut_back(
            plan.start, book.shares, before, book.close, lost, self._partners(leg), plan.stuck
        )
        if portfolio:
            self._stand_down(leg, obstacle, plan.goal != before)
        else:
            self._count_repair(plan, leg, obstacle, kind)

    def hedged(self, asked: PerLeg, held: PerLeg) -> PerLeg:
        """The weights that a policy ``asked`` for, less the hedges of those that cannot be had.

        It may go on asking for a symbol that stands down, or for a move in one without a price.
        """
        book = self._book
        down = book.legs_of(book.standing_down)
        fixed = {*down, *legs_where(book.unpriced)}
        for leg in sorted(fixed):
            start = book.flat if leg in down else held
            if asked[leg] and not math.isnan(lost := asked[leg] - start[leg]):
                ones = np.ones(len(asked))
                asked = _cut_back(start, start, asked, ones, lost, self._partners(leg), fixed)
        return asked

    def without(self, leg: int, shares: PerLeg, replaced: float) -> PerLeg:
        """``shares`` less a leg that is gone, and less its hedge but for the worth ``replaced``."""
        book = self._book
        lost, rest = shares[leg] * book.close[leg] - replaced, with_leg(shares, leg, 0.0)
        fixed = {*book.legs_of(book.frozen), *legs_where(book.unpriced)}
        return _cut_back(book.flat, book.flat, rest, book.close, lost, self._partners(leg), fixed)

    def _start_over(self, plan: Plan, leg: int, shares: float) -> float:
        """Aim a pair at the end of its trade again. Gives the other's move against this leg's."""
        book = self._book
        if plan.start[leg] * plan.end[leg] < 0 and plan.start[leg] * shares <= 0:
            plan.start = book.flat  # A reversal that got half-way never goes back to the old side.
        plan.goal, plan.stuck = plan.end, ()
        moves = (plan.end - plan.start) * book.close
        # Of two legs on one side, neither hedges the other, so the free one closes in full.
        if not moves[leg] or (not plan.end.any() and plan.start.prod() >= 0):
            return 0.0
        return -moves[1 - leg] / moves[leg]

    def _count_repair(self, plan: Plan, stuck: int, obstacle: str, kind: str) -> None:
        book, free = self._book, 1 - stuck
        book.rebalance_due = True
        if plan.repairs == _MOST_REPAIRS:
            plan.repairs = 1
            raise HaltError(
                f"{UNHEDGED}: we hold {holdings(book.symbols, book.shares)}. {obstacle} "
                "Look at the account now. The same command tries again; after trading by hand, "
                "first run cointel paper reconcile --difference ours."
            )
        plan.repairs += 1
        goal, held, end = plan.goal[free], book.shares[free], plan.end[free]
        remedy = "stays as it is" if math.isclose(goal, held) else "is being unwound to match"
        if abs(goal - end) < abs(held - end) and not math.isclose(goal, held):
            remedy = "is being traded to match"
        self._log.event(kind, f"{obstacle} {book.symbols[free]} {remedy}.")
        self._log.failed_trade = obstacle

    def _stand_down(self, leg: int, obstacle: str, cut: np.ndarray) -> None:
        """Trouble that was reported before is no new failure, however long it lasts."""
        book, symbol = self._book, self._book.symbols[leg]
        is_news = symbol not in book.frozen and symbol not in book.standing_down
        if is_news or book.closing:
            self._log.failed_trade = f"{self._log.failed_trade} {obstacle}".lstrip()[:1_000]
        if not is_news:
            book.rebalance_due = True
            return
        book.stand_down(symbol, obstacle)
        reason = f"{obstacle} Its pairs stand down for at least {STAND_DOWN_BARS} bars."
        if names := [book.symbols[other] for other in legs_where(cut)]:
            reason += f" To keep the hedge, the trade in {some(names)} is cut back."
        self._log.event("stood_down", reason)

    def _partners(self, leg: int) -> set[int]:
        legs, _ = unpack_pairs(self._context.journal.last_pairs())
        return set(legs[:, (legs == leg).any(axis=0)].ravel().tolist())


def _cut_back(
    start: PerLeg,
    held: PerLeg,
    goal: PerLeg,
    prices: PerLeg,
    lost: float,
    partners: Collection[int],
    fixed: Collection[int],
) -> PerLeg:
    """``goal``, with the moves that were to hedge a lost one cut back by as much.

    The net exposure then ends where it was meant to, as far as there are moves the other way. The
    partners' moves are cut first, then others that have yet to be made, the largest first.

    Args:
        start, held, goal: The shares where the trade began, where it is, and where it is heading.
        prices: Of a share.
        lost: The worth of the move that cannot be made; negative for a sale.
        partners: The legs that are paired with the one that lost it.
        fixed: Legs that cannot be traded either.
    """
    side = -1.0 if lost > 0 else 1.0
    worth = side * (goal - start) * prices
    opposite = [leg for leg in legs_where(worth > 0) if leg not in fixed]
    opposite.sort(key=lambda leg: (leg not in partners, held[leg] != start[leg], -worth[leg]))
    shares, left = goal.copy(), abs(lost)
    for leg in opposite:
        if left < worth[leg] * (1 - 1e-12):
            shares[leg] -= side * left / prices[leg]
            break
        shares[leg], left = start[leg], max(left - worth[leg], 0.0)
    return shares
