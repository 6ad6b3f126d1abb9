"""``cointel paper reconcile``, without the printing."""

from pathlib import Path
from typing import Any

from cointel_bt.errors import BrokerError
from cointel_bt.paper._commands.status import describe, read_run
from cointel_bt.paper._commands.stored_run import apply_splits, connected
from cointel_bt.paper._execution.account_manager import AccountManager
from cointel_bt.paper._execution.repair import UNHEDGED
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import EventRecord


def reconcile_run(state: Path, *, real_money: bool, difference: str | None) -> dict[str, Any]:
    """Bring the journal into line with the broker, sending and cancelling nothing.

    Gives the status, with the ``corrections`` that were made, in words.

    Raises:
        BrokerError: The positions differ, and ``difference`` does not say whose the shares are.
    """
    events: list[EventRecord] = []
    with Journal.to_write(state, create=False) as journal:
        settings, book = read_run(journal)
        running = {"real_money": real_money, "difference": difference}
        with connected(journal, settings, book, **running) as manager:
            manager.log.listener = events.append
            if not manager.options.local:
                _compare(manager)
        found = describe(journal, settings, book, running=False)
    corrections = [event.reason for event in events if event.kind not in ("price_jump", "frozen")]
    if order := manager.tracker.ended:
        corrections.insert(0, f"The open order {order.client_id} ended {order.status}.")
    return found | {"corrections": corrections, "half_done": book.plan is not None}


def _compare(manager: AccountManager) -> None:
    book, tracker = manager.book, manager.tracker
    halted, known = book.halted, tracker.refresh()
    # Without prices this fails, since a split would be taken for a difference and counted twice.
    if apply_splits(manager, held_only=False) and not known:
        tracker.outwait_doubt()
        if not tracker.refresh():
            tracker.settle_unknown(manager.context.clock().now.timestamp(), send_again=False)
    if order := tracker.open:
        raise BrokerError(
            f"Order {order.client_id} for {order.symbol} may still fill, so the "
            "positions cannot be compared. Start the runner, which follows it to its end, or run "
            "cointel paper flatten, which cancels it and closes the positions."
        )
    manager.reconcile(again=True)
    if book.plan and halted.startswith(UNHEDGED):
        book.halted = halted  # That the broker agrees does not hedge the legs.
    manager.save()
    if book.frozen:
        raise BrokerError(" ".join(book.frozen.values()))
