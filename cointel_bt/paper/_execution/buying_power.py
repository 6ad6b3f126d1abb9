"""Whether the broker's account has the margin for a trade."""

from collections.abc import Sequence

from cointel_bt.brokers._venue import Instrument, Venue
from cointel_bt.paper._legs import PerLeg
from cointel_bt.paper._state.records import Account


def has_buying_power(
    venue: Venue, instruments: Sequence[Instrument], account: Account, wanted: PerLeg
) -> bool:
    """At the latest closes. Where it cannot be told, the broker is left to decide."""
    added = {}
    for leg, rules in enumerate(instruments):
        before, after = (abs(n[leg] + account.external[leg]) for n in (account.shares, wanted))
        if after != before:
            added[rules.symbol] = (after - before) * account.close[leg]
    if sum(added.values()) <= 0:
        return True
    remote = venue.account()
    if any(rules.currency != remote.currency for rules in instruments if rules.symbol in added):
        return True
    if sum(max(worth, 0) for worth in added.values()) <= remote.buying_power:
        return True  # At any margin rate, so none need be asked for.
    needed = sum(worth * venue.margin_rate(symbol) for symbol, worth in added.items())
    return needed <= remote.buying_power
