"""Where a run stands, read from its state alone: no broker is asked, and no code is loaded."""

from pathlib import Path
from typing import Any

from cointel_bt.errors import StateError
from cointel_bt.paper._legs import PerLeg, multiply, when
from cointel_bt.paper._options import Settings
from cointel_bt.paper._state.file import is_locked
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import Account

_EVENTS_SHOWN = 5


def read_status(state: Path) -> dict[str, Any]:
    """What ``cointel paper status --json`` prints."""
    with Journal.to_read(state) as journal:
        return describe(journal, *read_run(journal), running=is_locked(state))


def read_run(journal: Journal) -> tuple[Settings, Account]:
    """The settings and the account of a run that has made its first decision."""
    head = journal.head()
    if head is None:
        raise StateError(
            f"{journal.path} has no bars yet. Wait for the runner to warm up, or start it again."
        )
    return Settings.read(head[0], journal.path), head[1]


def describe(
    journal: Journal, settings: Settings, account: Account, running: bool
) -> dict[str, Any]:
    """The status of an open journal."""

    def by_symbol(legs: PerLeg) -> dict[str, float]:
        return {symbol: value + 0.0 for symbol, value in zip(settings.symbols, legs, strict=True)}

    equity, order = account.equity, journal.open_order()
    share = 1 / equity if equity > 0 else 0.0
    pending = account.plan.goal if account.plan else account.wanted
    return {
        "equity": equity,
        "positions": by_symbol(account.shares),
        "orders": journal.orders_placed(),
        "last_bar": when(account.last) if account.bars else None,
        "cash": account.cash_now,
        "total_return": equity / settings.rules.cash - 1,
        "drawdown": max(0.0, 1 - equity / account.peak),
        "prices": by_symbol(account.close),
        "weights": by_symbol(multiply(multiply(account.shares, account.close), (share, share))),
        "targets": by_symbol(account.target),
        "pending": None if pending is None else by_symbol(pending),
        "open_order": order
        and {
            "client_id": order.client_id,
            "symbol": settings.symbols[order.leg],
            "quantity": order.quantity,
            "filled": order.filled,
        },
        "bars": account.bars,
        "strategy": settings.strategy,
        "broker": settings.broker,
        "account": account.account_id or None,
        "interval": settings.interval,
        "guards": vars(settings.limits(account)),
        "running": running,
        "stopped": "equity reached zero" if account.ruined else account.stopped or None,
        "halted": account.halted or None,
        "events": [
            {"date": when(event.seconds), "kind": event.kind, "reason": event.reason}
            for event in journal.events(_EVENTS_SHOWN)
        ],
    }
