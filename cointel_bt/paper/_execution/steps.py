"""Which order comes next. It follows from the holdings alone, so a restart needs no more."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cointel_bt.brokers._venue import Instrument
from cointel_bt.paper._state.records import FLAT, Book, Plan, Two, put

# In lots. A lot can be a billionth of a share, which is near the precision of a float.
_SLACK = 0.05


class Step(NamedTuple):
    """An order to place. ``last`` says that nothing of its leg's move remains after it."""

    leg: int
    quantity: float
    reduces: bool
    shorts: bool
    last: bool


def tradable_shares(wanted: Two, close: Two, instruments: Sequence[Instrument]) -> tuple[Two, bool]:
    """``wanted`` in the venue's lots, and whether a hedge was given up for a leg too small."""
    sized = []
    for rules, shares, price in zip(instruments, wanted, close, strict=True):
        size = _whole(abs(shares), _lot(rules, shares < 0), slack=1e-6)
        sized.append(0.0 if _too_small(rules, size, price) else math.copysign(size, shares) + 0.0)
    x, y = sized
    if wanted[0] * wanted[1] < 0 and (x == 0) != (y == 0):
        return FLAT, True
    return (x, y), False


def next_step(
    book: Book, plan: Plan, instruments: Sequence[Instrument], largest: float, crosses_zero: bool
) -> Step | None:
    """The order to place now, or None if the goal is as near as lots allow.

    What closes goes before what opens, and sales before purchases, which frees cash and leaves
    nothing to undo when a short sale is refused. Of two sliced legs, the one behind goes first.
    """
    steps = [
        step
        for leg, rules in enumerate(instruments)
        if (step := _step(book, leg, plan.goal[leg], rules, largest, crosses_zero))
    ]

    def rank(step: Step) -> tuple[bool, float, bool]:
        return not step.reduces, round(progress(plan, book.shares, step.leg), 6), step.quantity > 0

    return min(steps, key=rank, default=None)


def progress(plan: Plan, shares: Two, leg: int) -> float:
    """How much of its move a leg has made, from 0 to 1."""
    move = plan.aim[leg] - plan.start[leg]
    return min(1.0, max(0.0, (shares[leg] - plan.start[leg]) / move)) if move else 1.0


def matching(plan: Plan, shares: Two, stuck: int) -> Two:
    """The holdings that leave a stuck leg where it is, with the other just as far along."""
    other = 1 - stuck
    if plan.aim == FLAT and plan.start[0] * plan.start[1] >= 0:
        return put(FLAT, stuck, shares[stuck])  # They were no hedge, so selling one bares nothing.
    part = progress(plan, shares, stuck)
    return put(shares, other, plan.start[other] + part * (plan.aim[other] - plan.start[other]))


def _step(
    book: Book, leg: int, goal: float, rules: Instrument, largest: float, crosses_zero: bool
) -> Step | None:
    gap = goal - book.shares[leg]
    held, price = book.shares[leg] + book.others[leg], book.close[leg]
    size = abs(gap)
    against = held * gap < 0
    if against and not crosses_zero and _whole(abs(held), _lot(rules, held < 0)):
        size = min(size, abs(held))
    reduces = against and size <= abs(held)
    shorts = gap < 0 and not reduces
    lot = _lot(rules, shorts or held < 0)
    # The slack keeps an order sized to the very limit in one piece.
    least = max(lot, rules.min_quantity, rules.min_value / price + lot)
    most = min(rules.max_quantity, max(largest / price * (1 + 1e-12), least))
    whole = _whole(min(size, most), lot)
    # A leg that is being closed is closed however little is left of it.
    closes = reduces and (not goal or size == abs(held))
    if not whole or _too_small(rules, whole, math.inf if closes else price):
        return None
    return Step(leg, math.copysign(whole, gap), reduces, shorts, min(size, most) == abs(gap))


def _lot(rules: Instrument, short: bool) -> float:
    return max(rules.lot, rules.short_lot) if short else rules.lot


def _whole(size: float, lot: float, slack: float = _SLACK) -> float:
    return round(math.floor(size / lot + slack) * lot, 9) if lot else size


def _too_small(rules: Instrument, size: float, price: float) -> bool:
    return size < rules.min_quantity or size * price < rules.min_value
