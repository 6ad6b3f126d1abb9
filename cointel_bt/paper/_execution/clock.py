"""The venue's time and hours, for a run whose symbols all keep the same ones."""

from cointel_bt.brokers._venue import Clock, RefusedError, Venue
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.records import Account


def read_clock(venue: Venue, options: Options, account: Account) -> Clock:
    """By a symbol that is likely to be still listed: one with a recent price, and held."""

    def doubt(leg: int) -> tuple[float, bool]:
        return account.unpriced[leg], not account.shares[leg]

    *others, last = sorted(range(len(options.symbols)), key=doubt)
    for leg in others:
        try:
            return venue.clock(options.symbols[leg])
        except RefusedError:
            if not options.portfolio:
                raise
    return venue.clock(options.symbols[last])
