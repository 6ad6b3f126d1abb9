"""Which order comes next. It follows from the holdings alone, so a restart needs no more."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cointel_bt.brokers._venue import Instrument
from cointel_bt.paper._legs import DECIMALS, PerLeg, legs_where
from cointel_bt.paper._state.book import Book, Plan
from cointel_bt.paper._state.records import NO_LEG
from cointel_bt.trading._lots import round_by_side
from cointel_bt.trading._sizing import flat_if_one_sided

# The share of a lot that counts as rounding error. A lot can be as small as 1e-9 shares.
_SLACK = 0.05
#: No order of a portfolio is worth more than this share of equity, unless one lot is.
SLICE = 0.05


class Step(NamedTuple):
    """An order to place."""

    leg: int
    symbol: str
    quantity: float


def next_step(
    book: Book, plan: Plan, instruments: Sequence[Instrument], largest: float, *, in_slices: bool
) -> Step | None:
    """The order to place now, or None if the goal is as near as lots allow.

    What closes goes before what opens, and sales before purchases, which frees cash and leaves
    nothing to undo when a short sale is refused. Of legs that take several orders, the one behind
    goes first.

    ``in_slices`` puts one rule above those: buy if more is left to buy than to sell, and otherwise
    sell. Net exposure so heads for its goal, and passes it by no more than a ``SLICE`` of equity.
    """
    left = (plan.goal - book.shares) * book.close
    lean = 0.0
    if in_slices:
        lean = left.sum()
        # An account that is nearly ruined must still close in a bounded number of orders.
        largest = min(largest, SLICE * max(book.equity, book.gross(plan.start) / 10))
    move = plan.end - plan.start
    done = np.divide(book.shares - plan.start, move, out=np.ones(len(move)), where=move != 0)
    opens = (book.shares + book.external) * left >= 0
    # The last key counts most.
    ranked = np.lexsort((-np.abs(left), left > 0, done.clip(0, 1).round(6), opens, left * lean < 0))
    for leg in ranked[left[ranked] != 0].tolist():
        if quantity := _next_quantity(book, leg, plan.goal.item(leg), instruments[leg], largest):
            return Step(leg, book.symbols[leg], quantity)
    return None


def closing_step(book: Book, rules: Instrument, largest: float) -> Step | None:
    """The next order that closes shares which were received in no leg."""
    symbol = rules.symbol
    ours, held = book.received[symbol].shares, book.expected().get(symbol, 0.0)
    quantity = _quantity(-ours, held, book.price_of(symbol), rules, largest, to_nothing=True)
    return Step(NO_LEG, symbol, quantity) if quantity and rules.tradable else None


def in_lots(
    book: Book, wanted: PerLeg, instruments: Sequence[Instrument], cap: float | None
) -> tuple[PerLeg, bool]:
    """``wanted`` in the venue's lots, and whether a pair's leg was too small, so none is held.

    A pair's shares are rounded towards zero. That would leave a portfolio net long where only
    shorts need whole shares, so each of its sides is made up with lots, within a ``cap`` in money.
    """
    moving = wanted != book.shares
    lots = np.array([_lot(rules, n < 0) for rules, n in zip(instruments, wanted, strict=True)])
    # A lot of a billionth of a share is no reason to move another symbol.
    coarse = np.where(lots > 1e-6, lots, 0.0) * moving
    sized = wanted.copy()
    if cap is not None:
        close = np.where(book.close > 0, book.close, 1.0)
        aim, held, lot, price = (one[:, None] for one in (wanted, book.shares, coarse, close))
        room = np.array([max(cap - book.gross(wanted), 0.0)])
        sized = round_by_side(aim, held, lot, price, room, np.array([math.inf]))[:, 0]
    for leg in legs_where(moving):
        size = _whole(abs(sized[leg]), lots[leg], slack=1e-6 if coarse[leg] else _SLACK)
        too_small = _too_small(instruments[leg], size, book.close[leg])
        sized[leg] = 0.0 if too_small else math.copysign(size, wanted[leg]) + 0.0
    if cap is not None:
        return sized, False
    hedged, one_sided = flat_if_one_sided(wanted[:, None], sized[:, None])
    return hedged[:, 0], one_sided.item()


def whole_moves(book: Book, goal: PerLeg, instruments: Sequence[Instrument]) -> PerLeg:
    """As near to ``goal`` as orders that the venue takes can bring each leg."""
    reached = book.shares.copy()
    for leg in legs_where(goal != book.shares):
        rules, held, shares = instruments[leg], book.shares.item(leg), goal.item(leg)
        if _next_quantity(book, leg, shares, rules, math.inf):
            size = _whole(abs(shares - held), _lot(rules, held < 0 or shares < 0))
            closes = held and held * shares <= 0
            reached[leg] = shares if closes else held + math.copysign(size, shares - held)
    return reached


def _next_quantity(book: Book, leg: int, goal: float, rules: Instrument, largest: float) -> float:
    ours, price = book.shares.item(leg), book.close.item(leg)
    held = ours + book.external.item(leg)
    return _quantity(goal - ours, held, price, rules, largest, to_nothing=not goal)


def _quantity(
    gap: float, held: float, price: float, rules: Instrument, largest: float, *, to_nothing: bool
) -> float:
    """Of the next order towards ``gap``, in an account that has ``held``. It stops at zero."""
    size, against = abs(gap), held * gap < 0
    if against and _whole(abs(held), rules.lot):
        size = min(size, abs(held))
    reduces = against and size <= abs(held)
    lot = _lot(rules, (gap < 0 and not reduces) or held < 0)
    most = rules.max_quantity
    if price:
        least = max(lot, rules.min_quantity, rules.min_value / price + lot)
        # The 1e-12 keeps an order that is exactly at the limit from being split in two.
        most = min(most, max(largest / price * (1 + 1e-12), least))
    if reduces and size == abs(held) <= most:
        lot = rules.lot  # A merger can leave a fraction short, which only such an order closes.
    whole = _whole(min(size, most), lot)
    # A leg that is being closed is closed however little is left of it.
    closes = reduces and (to_nothing or size == abs(held))
    if not whole or _too_small(rules, whole, math.inf if closes else price):
        return 0.0
    return math.copysign(whole, gap)


def _lot(rules: Instrument, short: bool) -> float:
    return max(rules.lot, rules.short_lot) if short else rules.lot


def _whole(size: float, lot: float, slack: float = _SLACK) -> float:
    return round(math.floor(size / lot + slack) * lot, DECIMALS) if lot else size


def _too_small(rules: Instrument, size: float, price: float) -> bool:
    return size < rules.min_quantity or size * price < rules.min_value
