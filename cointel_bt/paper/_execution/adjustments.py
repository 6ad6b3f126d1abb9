"""Restating the book for splits and dividends, which show as a re-adjusted price history."""

import math

import numpy as np

from cointel_bt.brokers._venue import UnavailableError
from cointel_bt.paper._context import Context, HaltError
from cointel_bt.paper._execution.reconcile import Reconciler
from cointel_bt.paper._legs import DECIMALS, PerLeg, amount, legs_where

# A re-adjustment beyond this is taken for a split, and one within it for a dividend.
_LARGEST_DIVIDEND = 0.15
# A split that the broker has not booked after so many bars was a large payout.
_LATEST_BARS = 3


def adjust(context: Context, reconciler: Reconciler, factors: PerLeg) -> None:
    """Restate the book for a price history that is now ``factors`` times what it was.

    Equity stays the same. A split changes the shares, and a dividend the cash; at the local broker,
    a dividend is reinvested, as in a backtest on adjusted prices. A portfolio's leg whose split the
    broker has yet to book is left as it is, and named in ``reconciler.unsplit``.
    """
    book, factors = context.book, factors.copy()
    ratios, unbooked = 1 / factors, np.zeros(len(factors), bool)
    in_kind = _spin_offs(context, factors)
    if not context.options.local:
        positions = context.venue.positions()
        for leg in legs_where(factors != 1):
            symbol, factor = book.symbols[leg], factors.item(leg)
            is_split = _is_split(factor) and leg not in in_kind
            expected, held = book.shares[leg] + book.external[leg], positions.get(symbol, 0.0)
            ratios[leg] = _share_ratio(factor, is_split, expected, held)
            # A split that adds less than a share to a holding leaves its count as it is.
            unbooked[leg] = (
                is_split and ratios[leg] == 1 and not 0 < abs(held) * (1 / factor - 1) < 1
            )
            is_recent = book.unpriced[leg] < _LATEST_BARS
            if (
                unbooked[leg]
                and is_recent
                and _awaits_split(context, reconciler, symbol, factor, held)
            ):
                factors[leg], unbooked[leg] = 1.0, False
    _restate_orders(context, factors, ratios, unbooked)
    before = book.shares * book.close
    book.close, book.scale = book.close * factors, book.scale / factors
    book.shares, book.external = book.shares * ratios, book.external * ratios
    book.entry, book.traded = book.entry / np.where(ratios, ratios, 1.0), book.traded * ratios
    if not context.options.local:
        book.shares = book.shares.round(DECIMALS)
    # A dividend, or what a split leaves of a share, is paid in cash.
    paid = before - book.shares * book.close
    for leg, symbol in in_kind.items():
        received = book.received.get(symbol)
        if received and not received.price and received.due + received.shares:
            received.price = paid.item(leg) / (received.due + received.shares)
        paid[leg] = 0.0
    book.cash += float(paid.sum())
    book.rebalance_due |= bool(unbooked.any())
    for leg in legs_where(factors != 1):
        reason = (
            f"The history of {book.symbols[leg]} was re-adjusted by {factors[leg]:.6g}, as after a "
            f"split or dividend. We hold {amount(book.shares[leg])}; equity is unchanged."
        )
        context.log.event("adjustment", reason)
        if before[leg] and leg not in in_kind and _is_split(factors[leg]):
            context.options.alerts.event("corporate_action", reason)


def _spin_offs(context: Context, factors: PerLeg) -> dict[int, str]:
    """The legs whose re-adjustment is for shares that were spun off, and those shares' symbols."""
    book = context.book
    book.spun_off = {name: one for name, one in book.spun_off.items() if book.bars <= one[0]}
    legs = [leg for leg in book.legs_of(book.spun_off) if factors[leg] < 1]
    return {leg: book.spun_off.pop(book.symbols[leg])[1] for leg in legs}


def _share_ratio(factor: float, is_split: bool, expected: float, held: float) -> float:
    """By how much a leg's shares have multiplied at the broker."""
    if expected and math.isclose(held, expected, abs_tol=1e-8):
        return 1.0
    # A dividend in the same downtime moves the factor a little off the split's own.
    if expected and math.isclose(held, expected / factor, rel_tol=0.03 * is_split, abs_tol=1.0):
        return held / expected
    return 1 / factor if is_split else 1.0


def _awaits_split(
    context: Context, reconciler: Reconciler, symbol: str, factor: float, held: float
) -> bool:
    """Whether the broker may yet book it. A pair cannot trade until then, so that raises."""
    venue = context.venue
    if reconciler.settles_differences or (not venue.books_splits and context.clock().is_open):
        return False
    found = (
        f"The prices of {symbol} were re-adjusted by {factor:.6g}, as after a split, but "
        f"{venue.name} still shows {amount(held)} shares."
    )
    if context.options.portfolio:
        wait = f"It is frozen until the split is booked, or for {_LATEST_BARS} bars."
        reconciler.unsplit[symbol] = f"{found} {wait}"
        return True
    if venue.books_splits:
        raise HaltError(
            f"{found} Nothing was traded. Run again once it has booked the split or, if this was "
            "a payout, run cointel paper reconcile --difference ours."
        )
    raise UnavailableError(
        f"{found} Nothing was traded. If that holds by the open, trading goes on from there."
    )


def _restate_orders(
    context: Context, factors: PerLeg, ratios: PerLeg, unbooked: np.ndarray
) -> None:
    """Keep the worth of the shares that are wanted, and give no order to a leg that awaits none."""
    book = context.book
    idle = book.wanted is None and not (book.plan or book.closing)
    if idle and unbooked.any() and not context.venue.books_splits:
        # That leg is now worth a fraction or a multiple of its hedge, so it is traded back.
        book.wanted = book.shares
    if book.wanted is not None:
        held = book.shares * ratios
        held = held if context.options.local else held.round(DECIMALS)
        book.wanted = np.where(
            (book.wanted == book.shares) & ~unbooked, held, book.wanted / factors
        )
    if plan := book.plan:
        plan.start, plan.end, plan.goal = plan.start * ratios, plan.end * ratios, plan.goal * ratios


def _is_split(factor: float) -> bool:
    return abs(math.log(factor)) > _LARGEST_DIVIDEND
