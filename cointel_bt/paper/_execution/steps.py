"""Which order comes next. It follows from the holdings alone, so a restart needs no more."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cointel_bt.brokers._venue import Instrument
from cointel_bt.paper._legs import PerLeg, per_leg, with_leg
from cointel_bt.paper._state.records import Account, Plan

# The share of a lot that counts as rounding error. A lot can be as small as 1e-9 shares.
_SLACK = 0.05
#: No order of a portfolio is worth more than this share of equity, unless one lot is.
SLICE = 0.05
_SHRINK, _MOST_SHRINKS = 0.99, 100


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
    """A pair's ``wanted`` in the venue's lots, and whether a leg was too small to hold."""
    sized = []
    for rules, shares, price in zip(instruments, wanted, close, strict=True):
        size = _whole(abs(shares), _lot(rules, shares < 0), slack=1e-6)
        sized.append(0.0 if _too_small(rules, size, price) else math.copysign(size, shares) + 0.0)
    if wanted[0] * wanted[1] < 0 and sized.count(0) == 1:
        return (0.0, 0.0), True
    return per_leg(sized), False


def nearest_lots(account: Account, instruments: Sequence[Instrument], cap: float) -> PerLeg:
    """A portfolio's wanted shares in the venue's lots, not rounded up past ``cap`` in money.

    Rounding towards zero would leave it net long where only the shorts need whole shares.
    """
    assert account.wanted is not None
    legs = list(zip(instruments, account.wanted, account.shares, account.close, strict=True))
    cap, scale = max(cap, account.gross(account.wanted)), 1.0
    for _ in range(_MOST_SHRINKS):
        sized = per_leg(
            held if shares == held else _nearest(rules, shares * scale, price)
            for rules, shares, held, price in legs
        )
        if account.gross(sized) <= cap * (1 + 1e-9):
            break
        scale *= _SHRINK
    return sized


def whole_moves(account: Account, goal: PerLeg, instruments: Sequence[Instrument]) -> PerLeg:
    """As near to ``goal`` as orders that the venue takes can bring each leg."""
    reached = list(account.shares)
    for leg, (held, shares) in enumerate(zip(account.shares, goal, strict=True)):
        rules, gap = instruments[leg], shares - held
        if gap and _step(account, leg, shares, rules, math.inf, crosses_zero=False):
            size = _whole(abs(gap), _lot(rules, held < 0 or shares < 0))
            closes = held and held * shares <= 0
            reached[leg] = shares if closes else held + math.copysign(size, gap)
    return tuple(reached)


def next_step(
    account: Account,
    plan: Plan,
    instruments: Sequence[Instrument],
    largest: float,
    crosses_zero: bool,
) -> Step | None:
    """A pair's order to place now, or None if the goal is as near as lots allow.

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


def interleaved_step(
    account: Account, plan: Plan, instruments: Sequence[Instrument], largest: float
) -> Step | None:
    """A portfolio's order to place now: a purchase if more is left to buy than to sell.

    Net exposure so heads for its goal, and passes it by no more than one order, which is at most
    a ``SLICE`` of equity. On each side, what closes goes first and frees buying power.
    """
    legs = enumerate(zip(plan.goal, account.shares, account.close, strict=True))
    left = {leg: (goal - held) * price for leg, (goal, held, price) in legs if goal != held}
    buying = sum(left.values()) > 0
    # An account that is nearly ruined must still close in a bounded number of orders.
    largest = min(largest, SLICE * max(account.equity, account.gross(plan.start) / 10))

    def rank(leg: int) -> tuple[bool, bool, float]:
        return (left[leg] > 0) != buying, account.shares[leg] * left[leg] >= 0, -abs(left[leg])

    steps = (
        _step(account, leg, plan.goal[leg], instruments[leg], largest, crosses_zero=False)
        for leg in sorted(left, key=rank)
    )
    return next(filter(None, steps), None)


def local_step(
    account: Account, plan: Plan, instruments: Sequence[Instrument], largest: float
) -> Step | None:
    """A portfolio's next order at the local broker. All fill at one moment, so any will do."""
    steps = (
        _step(account, leg, goal, instruments[leg], largest, crosses_zero=True)
        for leg, (goal, held) in enumerate(zip(plan.goal, account.shares, strict=True))
        if goal != held
    )
    return next(filter(None, steps), None)


def progress(plan: Plan, shares: PerLeg, leg: int) -> float:
    """How much of its move a leg has made, from 0 to 1."""
    move = plan.end[leg] - plan.start[leg]
    return min(1.0, max(0.0, (shares[leg] - plan.start[leg]) / move)) if move else 1.0


def matching(plan: Plan, shares: PerLeg, stuck: int) -> PerLeg:
    """A pair's holdings that leave a stuck leg where it is, with the other just as far along."""
    other = 1 - stuck
    if not any(plan.end) and plan.start[0] * plan.start[1] >= 0:
        # Both legs are on one side, so neither hedges the other: the free one closes in full.
        return with_leg(plan.end, stuck, shares[stuck])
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


def _nearest(rules: Instrument, shares: float, price: float) -> float:
    size = _whole(abs(shares), _lot(rules, shares < 0), slack=0.5)
    return 0.0 if _too_small(rules, size, price) else math.copysign(size, shares) + 0.0


def _lot(rules: Instrument, short: bool) -> float:
    return max(rules.lot, rules.short_lot) if short else rules.lot


def _whole(size: float, lot: float, slack: float = _SLACK) -> float:
    return round(math.floor(size / lot + slack) * lot, 9) if lot else size


def _too_small(rules: Instrument, size: float, price: float) -> bool:
    return size < rules.min_quantity or size * price < rules.min_value
