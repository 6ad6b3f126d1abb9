"""Asking a venue for the rules of the legs that a trade needs."""

import contextlib

from cointel_bt.brokers._venue import Instrument, RefusedError, Venue
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.records import Account


def read_instruments(venue: Venue, options: Options, account: Account) -> list[Instrument]:
    """The rules for each leg. A portfolio's broker is asked only about those that move."""
    symbols = options.symbols
    if options.local or not options.portfolio:
        return [_instrument(venue, symbol, account.closing) for symbol in symbols]
    found = venue.instruments([symbols[leg] for leg in moving_legs(account)])
    return [
        rules if isinstance(rules := found.get(symbol), Instrument) else _untradable(symbol)
        for symbol in symbols
    ]


def sample_instruments(venue: Venue, options: Options) -> list[Instrument]:
    """Both legs of a pair, or the first symbol of a portfolio that the broker knows."""
    if not options.portfolio:
        return [venue.instrument(symbol) for symbol in options.symbols]
    *others, last = options.symbols
    for symbol in others:
        with contextlib.suppress(RefusedError):
            return [venue.instrument(symbol)]
    return [venue.instrument(last)]


def moving_legs(account: Account) -> list[int]:
    """Those that take part in the trade under way, or else in the one that is wanted."""
    plan = account.plan
    ends = (plan.start, plan.goal) if plan else (account.wanted or account.shares,)
    return [leg for leg, held in enumerate(account.shares) if any(end[leg] != held for end in ends)]


def _instrument(venue: Venue, symbol: str, closing: bool) -> Instrument:
    try:
        return venue.instrument(symbol)
    except RefusedError:
        if not closing:
            raise
        return _untradable(symbol)  # Delisted. The rest must still close.


def _untradable(symbol: str) -> Instrument:
    return Instrument(symbol, "", tradable=False)
