"""Where a run stands, read from its state alone: no broker is asked, and no code is loaded."""

from pathlib import Path
from typing import Any

from cointel_bt.errors import StateError
from cointel_bt.paper._options import Settings
from cointel_bt.paper._state.file import is_locked
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import Book, Two, times, when

_EVENTS_SHOWN = 5


def status(state: Path) -> dict[str, Any]:
    """What ``cointel paper status --json`` prints."""
    with Journal.to_read(state) as journal:
        return describe(journal, *started(journal), running=is_locked(state))


def started(journal: Journal) -> tuple[Settings, Book]:
    """The settings and the book of a run that has made its first decision."""
    head = journal.head()
    if head is None:
        raise StateError(
            f"{journal.path} has no bars yet. Wait for the runner to warm up, or start it again."
        )
    return Settings.read(head[0], journal.path), head[1]


def describe(journal: Journal, settings: Settings, book: Book, running: bool) -> dict[str, Any]:
    """The status of an open journal."""

    def by_symbol(two: Two) -> dict[str, float]:
        return {symbol: value + 0.0 for symbol, value in zip(settings.symbols, two, strict=True)}

    equity, order = book.equity, journal.open_order()
    share = 1 / equity if equity > 0 else 0.0
    pending = book.plan.goal if book.plan else book.wanted
    return {
        "equity": equity,
        "positions": by_symbol(book.shares),
        "orders": journal.orders_placed(),
        "last_bar": when(book.last) if book.bars else None,
        "cash": book.cash_now,
        "total_return": equity / settings.rules.cash - 1,
        "drawdown": max(0.0, 1 - equity / book.peak),
        "prices": by_symbol(book.close),
        "weights": by_symbol(times(times(book.shares, book.close), (share, share))),
        "targets": by_symbol(book.target),
        "pending": None if pending is None else by_symbol(pending),
        "open_order": order
        and {
            "client_id": order.client_id,
            "symbol": settings.symbols[order.leg],
            "quantity": order.quantity,
            "filled": order.filled,
        },
        "bars": book.bars,
        "strategy": settings.strategy,
        "broker": settings.broker,
        "account": book.account or None,
        "interval": settings.interval,
        "guards": vars(settings.limits(book)),
        "running": running,
        "stopped": "equity reached zero" if book.ruined else book.stopped or None,
        "halted": book.halted or None,
        "events": [
            {"date": when(event.seconds), "kind": event.kind, "reason": event.reason}
            for event in journal.events(_EVENTS_SHOWN)
        ],
    }
