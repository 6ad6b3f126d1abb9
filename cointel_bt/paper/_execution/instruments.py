"""Asking a broker about the symbols of a trade: their rules, and the margin for them."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cointel_bt.brokers._venue import Instrument, RefusedError, Venue
from cointel_bt.paper._legs import PerLeg, legs_where
from cointel_bt.paper._state.book import Book


class Instruments(NamedTuple):
    """The rules of each leg, and of the shares that were received in none."""

    legs: list[Instrument]
    received: list[Instrument]


def read_instruments(venue: Venue, book: Book) -> Instruments:
    """Of many legs, only those that move are asked about. Unknown ones count as not tradable."""
    legs = moving_legs(book) if len(book.symbols) > 2 else range(len(book.symbols))
    found = venue.instruments([*(book.symbols[leg] for leg in legs), *book.delivered])

    def rules_of(symbol: str) -> Instrument:
        rules = found.get(symbol)
        return rules if isinstance(rules, Instrument) else Instrument(symbol, "", tradable=False)

    return Instruments(list(map(rules_of, book.symbols)), list(map(rules_of, book.delivered)))


def sample_instruments(venue: Venue, symbols: Sequence[str], portfolio: bool) -> list[Instrument]:
    """Both legs of a pair, or the first symbol of a portfolio that the broker knows."""
    if not portfolio:
        return [venue.instrument(symbol) for symbol in symbols]
    *others, last = symbols
    for symbol in others:
        with contextlib.suppress(RefusedError):
            return [venue.instrument(symbol)]
    return [venue.instrument(last)]


def moving_legs(book: Book) -> list[int]:
    """Those that take part in the trade under way, or else in the one that is wanted."""
    if plan := book.plan:
        return legs_where(np.any([plan.start, plan.end, plan.goal] != book.shares, axis=0))
    return [] if book.wanted is None else legs_where(book.wanted != book.shares)


def has_buying_power(
    venue: Venue, instruments: Sequence[Instrument], book: Book, wanted: PerLeg
) -> bool:
    """At the latest closes. Where it cannot be told, the broker is left to decide."""
    added = (np.abs(wanted + book.external) - np.abs(book.shares + book.external)) * book.close
    if added.sum() <= 0:
        return True
    remote = venue.account()
    legs = [leg for leg in legs_where(added) if instruments[leg].tradable]
    if any(instruments[leg].currency != remote.currency for leg in legs):
        return True
    if added.clip(min=0).sum() <= remote.buying_power:
        return True  # At any margin rate, so none need be asked for.
    needed = sum(added[leg] * venue.margin_rate(book.symbols[leg]) for leg in legs)
    return needed <= remote.buying_power
