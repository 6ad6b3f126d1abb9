"""A stored run at its venue, without its strategy: what ``flatten`` and ``reconcile`` work on."""

import contextlib
from collections.abc import Iterator
from typing import Any

from cointel_bt.paper._execution.account_manager import AccountManager
from cointel_bt.paper._legs import legs_where
from cointel_bt.paper._market_data.fetch import Fetcher
from cointel_bt.paper._options import Options, Settings
from cointel_bt.paper._state.book import Book
from cointel_bt.paper._state.journal import Journal


@contextlib.contextmanager
def connected(
    journal: Journal, settings: Settings, book: Book, **running: Any
) -> Iterator[AccountManager]:
    """Connect to the run's own account. ``running`` are the ``Options`` that no state holds."""
    options = Options(
        symbols=settings.symbols,
        portfolio=settings.portfolio,
        removed=settings.removed,
        state=journal.path,
        broker=settings.broker,
        exchange=settings.exchange,
        interval=settings.interval or "1d",
        **running,
    )
    with options.open_venue(settings.rules) as venue:
        manager = AccountManager(options, settings, journal, book, venue)
        manager.check_account()
        with manager.recording_halts():
            yield manager


def apply_splits(manager: AccountManager, *, held_only: bool) -> bool:
    """Apply corporate actions, splits and dividends. False if an open order delays that."""
    context, book = manager.context, manager.book
    manager.follow_actions(clock := context.clock())
    symbols = [book.symbols[leg] for leg in legs_where(book.shares)]
    if not (symbols := symbols if held_only else context.followed()):
        return True
    prices = Fetcher(context).since_stored(symbols, clock.now.timestamp())
    return manager.apply_adjustments(prices) is not None
