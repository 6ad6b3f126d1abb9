"""Giving the stored bars the history of a symbol that joins a run."""

import numpy as np

from cointel_bt.feeds._bars import Bars
from cointel_bt.paper._context import Context
from cointel_bt.paper._market_data.jumps import bar_at


def backfill(context: Context, prices: Bars) -> None:
    """Fill in the symbols that are joining. They were no members then, so no decision changes."""
    journal, book = context.journal, context.book
    joining = np.isin(context.options.symbols, book.joining)
    row_at = {seconds: row for row, seconds in enumerate(prices.times.astype(np.int64).tolist())}
    # A symbol that comes back keeps what was stored of it, and the gap is filled in those units.
    units, stored_until = book.scale, np.full(len(joining), -np.inf)
    for bar in journal.bars():
        stored_until[bar.close > 0] = bar.seconds
        if (row := row_at.get(bar.seconds)) is not None:
            found = bar.close * bar.scale / prices.close[row]
            units = np.where(found > 0, found, units)
    for bar in journal.bars():
        if (row := row_at.get(bar.seconds)) is None:
            continue
        new, factors = bar_at(prices, row), units / bar.scale
        missing = joining & (bar.seconds > stored_until)
        journal.add_bar(
            bar._replace(
                open=np.where(missing, new.open * factors, bar.open),
                close=np.where(missing, new.close * factors, bar.close),
                volume=np.where(missing, new.volume, bar.volume),
                unadjusted=np.where(missing, new.unadjusted, bar.unadjusted),
            )
        )
    (last,) = journal.last_bars(1)
    priced = joining & (last.close > 0) & (book.shares == 0)
    book.close = np.where(priced, last.close * last.scale / book.scale, book.close)
    book.unpriced, book.joining = np.where(priced, 0.0, book.unpriced), ()
