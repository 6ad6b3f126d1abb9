"""Giving the stored bars the history of a symbol that joins a run."""

import numpy as np

from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.paper._legs import with_leg
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import Account


def backfill(journal: Journal, account: Account, prices: Pair | Universe) -> None:
    """Fill in the symbols that are joining. They were no members then, so no decision changes."""
    legs = [prices.symbols.index(symbol) for symbol in account.joining]
    row_at = {seconds: row for row, seconds in enumerate(prices.times.astype(np.int64).tolist())}
    # A symbol that comes back keeps what was stored of it, and the gap is filled in those units.
    units = {leg: account.scale[leg] for leg in legs}
    stored_until = dict.fromkeys(legs, -np.inf)
    for bar in journal.bars():
        row = row_at.get(bar.seconds)
        for leg in (leg for leg in legs if bar.close[leg] > 0):
            stored_until[leg] = bar.seconds
            if row is not None and (price := prices.close.item(row, leg)) > 0:
                units[leg] = bar.close[leg] * bar.scale[leg] / price
    for bar in journal.bars():
        if (row := row_at.get(bar.seconds)) is None:
            continue
        opened, close = list(bar.open), list(bar.close)
        for leg in legs:
            if bar.seconds > stored_until[leg] and prices.close[row, leg] > 0:
                factor = units[leg] / bar.scale[leg]
                opened[leg] = prices.open.item(row, leg) * factor
                close[leg] = prices.close.item(row, leg) * factor
        journal.add_bar(bar._replace(open=tuple(opened), close=tuple(close)))
    (last,) = journal.last_bars(1)
    for leg in (leg for leg in legs if last.close[leg] > 0 and not account.shares[leg]):
        price = last.close[leg] * last.scale[leg] / account.scale[leg]
        account.close = with_leg(account.close, leg, price)
        account.unpriced = with_leg(account.unpriced, leg, 0.0)
    account.joining = ()
