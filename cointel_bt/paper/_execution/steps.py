"""Which order comes next. It follows from the holdings alone, so a restart needs no more."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cointel_bt.brokers._venue import Instrument
from cointel_bt.paper._legs import FLAT, PerLeg, per_leg, with_leg
from cointel_bt.paper._state.records import Account, Plan

# The share of a lot that counts as rounding error. A lot can be as small as 1e-9 shares.
_SLACK = 0.05


class Step(NamedTuple):
    """An order to place. ``last`` says that nothing of its leg's move remains after it."""

    leg: int
    quantity: float
    reduces: bool
    shorts: bool
    last: bool


def tradable_shares(
    wanted: PerLeg, close: PerLeg, instruments: Sequence[Instrument]
) -> tuple[PerLeg, bool]:
    """``wanted`` in the venue's lots, and whether a hedge was given up for a leg too small."""
    sized = []
    for rules, shares, price in zip(instruments, wanted, close, strict=True):
        size = _whole(abs(shares), _lot(rules, shares < 0), slack=1e-6)
        sized.append(0.0 if _too_small(rules, size, price) else math.copysign(size, shares) + 0.0)
    if wanted[0] * wanted[1] < 0 and sized.count(0) == 1:
        return FLAT, True
    return per_leg(sized), False


def next_step(
    account: Account,
    plan: Plan,
    instruments: Sequence[Instrument],
    largest: float,
    crosses_zero: bool,
) -> Step | None:
    """The order to place now, or None if the goal is as near as lots allow.

    What closes goes before what opens, and sales before purchases, which frees cash and leaves
    nothing to undo when a short sale is refused. Of two sliced legs, the one behind goes first.
    """
    steps = [
        step
        for leg, rules in enumerate(instruments)
        if (step := _step(account, leg, plan.goal[leg], rules, largest, crosses_zero))
    ]

    def rank(step: Step) -> tuple[bool, float, bool]:
        done = round(progress(plan, account.shares, step.leg), 6)
        return not step.reduces, done, step.quantity > 0

    return min(steps, key=rank, default=None)


def progress(plan: Plan, shares: PerLeg, leg: int) -> float:
    """How much of its move a leg has made, from 0 to 1."""
    move = plan.end[leg] - plan.start[leg]
    return min(1.0, max(0.0, (shares[leg] - plan.start[leg]) / move)) if move else 1.0


def matching(plan: Plan, shares: PerLeg, stuck: int) -> PerLeg:
    """The holdings that leave a stuck leg where it is, with the other just as far along."""
    other = 1 - stuck
    if plan.end == FLAT and plan.start[0] * plan.start[1] >= 0:
        # Both legs are on one side, so neither hedges the other: the free one closes in full.
        return with_leg(FLAT, stuck, shares[stuck])
    part = progress(plan, shares, stuck)
    return with_leg(shares, other, plan.start[other] + part * (plan.end[other] - plan.start[other]))


def _step(
    account: Account, leg: int, goal: float, rules: Instrument, largest: float, crosses_zero: bool
) -> Step | None:
    gap = goal - account.shares[leg]
    held, price = account.shares[leg] + account.external[leg], account.close[leg]
    size = abs(gap)
    against = held * gap < 0
    if against and not crosses_zero and _whole(abs(held), _lot(rules, held < 0)):
        size = min(size, abs(held))
    reduces = against and size <= abs(held)
    shorts = gap < 0 and not reduces
    lot = _lot(rules, shorts or held < 0)
    # The 1e-12 keeps an order that is exactly at the limit from being split in two.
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
