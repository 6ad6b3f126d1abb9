"""``cointel paper flatten``, without the printing."""

import contextlib
from pathlib import Path
from typing import Any

from cointel_bt.brokers._venue import RefusedError, UnavailableError
from cointel_bt.errors import BrokerError, DataError
from cointel_bt.paper._commands.runner import graceful_stop
from cointel_bt.paper._commands.status import describe, read_run
from cointel_bt.paper._commands.stored_run import apply_splits, connected
from cointel_bt.paper._execution.account_manager import AccountManager
from cointel_bt.paper._execution.ledger import LiveLedger
from cointel_bt.paper._legs import holdings
from cointel_bt.paper._state.book import FLATTENED, UNTIL_RESUMED
from cointel_bt.paper._state.journal import Journal


def flatten_run(
    state: Path, *, real_money: bool, difference: str | None, patience: float
) -> dict[str, Any]:
    """Close our positions, and keep them closed until the run is resumed. Gives the status."""
    with Journal.to_write(state, create=False) as journal, graceful_stop():
        settings, book = read_run(journal)
        running = {"real_money": real_money, "difference": difference, "patience": patience}
        with connected(journal, settings, book, **running) as manager:
            _close_out(manager)
        return describe(journal, settings, book, running=False)


def _close_out(manager: AccountManager) -> None:
    book, options = manager.book, manager.options
    if not book.stopped:
        book.stopped = FLATTENED
        manager.log.event("flattened", f"Flattening. {UNTIL_RESUMED}")
    book.wanted, book.target, book.rebalance_due = book.flat, book.flat, True
    if options.local:
        LiveLedger(manager.context).close_now()
        manager.save()
        return
    manager.reconciler.flattening = True
    live_order = manager.abandon_plan()
    # Bars are fetched only to learn of a split. Closing needs none.
    with contextlib.suppress(UnavailableError, RefusedError, DataError):
        apply_splits(manager, held_only=True)
    manager.reconcile(again=True)
    manager.finish_plan()
    book.wanted = book.flat if book.shares.any() else None
    market_shut = not manager.trade()
    manager.reconcile(again=True)
    manager.save()
    if problems := _problems(manager, market_shut, live_order):
        raise BrokerError(" ".join(problems))


def _problems(manager: AccountManager, market_shut: bool, live_order: str) -> list[str]:
    book, problems = manager.book, []
    if book.shares.any() or book.plan or book.delivered:
        cause = manager.log.failed_trade or "The orders did not all fill."
        if market_shut:
            cause = "The market is closed, or closes within three times --patience."
        problems.append(
            f"{cause} We still hold {_in_words(book.positions)}. Run flatten again in "
            "market hours, or start the runner, which will close them and open nothing."
        )
    elif unexplained := manager.reconciler.unexplained:
        problems.append(
            f"This run's positions are closed, but the journal cannot explain another "
            f"{_in_words(unexplained)}. Run flatten with --difference ours to close "
            "those too, or cointel paper reconcile --difference theirs to leave them."
        )
    if due := {symbol: one.due for symbol, one in book.received.items() if one.due}:
        problems.append(
            f"The broker has yet to deliver {_in_words(due)}. Run flatten again once it has."
        )
    if live_order:
        problems.append(
            f"Order {live_order} could not be cancelled, and may still fill. "
            "Cancel it at the broker, and run flatten again."
        )
    return problems


def _in_words(shares: dict[str, float]) -> str:
    return holdings(list(shares), list(shares.values()))
