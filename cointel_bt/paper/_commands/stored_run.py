"""A stored run at its venue, without its strategy: what ``flatten`` and ``reconcile`` work on."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from cointel_bt.paper._execution.account_manager import AccountManager
from cointel_bt.paper._market_data import universe, validation
from cointel_bt.paper._options import Options, Settings
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import Account


@contextlib.contextmanager
def connected(
    journal: Journal, settings: Settings, account: Account, **running: Any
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
        manager = AccountManager(options, settings, journal, account, venue)
        manager.check_account()
        with manager.recording_halts():
            yield manager


def apply_splits(manager: AccountManager, symbols: Sequence[str]) -> bool:
    """Apply the splits and dividends of a pair, or of these ``symbols`` of a portfolio.

    False if an open order delays that.
    """
    venue, options, account = manager.venue, manager.options, manager.account
    now = manager.clock().now.timestamp()
    if not options.portfolio:
        return manager.apply_adjustments(validation.fetch(venue, options, account, 0, now))
    if not symbols:
        return True
    needed = validation.OVERLAP + max(0.0, now - account.last) / options.bar_seconds
    return manager.apply_adjustments(universe.download(venue, options, symbols, needed)[0])
