"""``cointel paper reconcile``, without the printing."""

from pathlib import Path
from typing import Any

from cointel_bt.errors import BrokerError
from cointel_bt.paper._commands.status import describe, read_run
from cointel_bt.paper._commands.stored_run import apply_splits, connected
from cointel_bt.paper._execution.account_manager import AccountManager
from cointel_bt.paper._execution.executor import UNHEDGED
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import EventRecord


def reconcile_run(state: Path, *, real_money: bool, difference: str | None) -> dict[str, Any]:
    """Bring the journal into line with the broker, sending and cancelling nothing.

    Gives the status, with the ``corrections`` that were made, in words.

    Raises:
        HaltError: The positions differ, and ``difference`` does not say whose the shares are.
    """
    events: list[EventRecord] = []
    with Journal.to_write(state, create=False) as journal:
        settings, account = read_run(journal)
        running = {"real_money": real_money, "difference": difference}
        with connected(journal, settings, account, **running) as manager:
            manager.log.listener = events.append
            if not manager.options.local:
                _compare(manager)
        found = describe(journal, settings, account, running=False)
    corrections = [event.reason for event in events if event.kind != "price_jump"]
    if order := manager.tracker.ended:
        corrections.insert(0, f"The open order {order.client_id} ended {order.status}.")
    return found | {"corrections": corrections, "half_done": account.plan is not None}


def _compare(manager: AccountManager) -> None:
    account, options, tracker = manager.account, manager.options, manager.tracker
    halted, known = account.halted, tracker.refresh()
    # Without prices this fails, since a split would be taken for a difference and counted twice.
    legs = zip(options.symbols, account.shares, strict=True)
    symbols = [symbol for symbol, held in legs if held or symbol not in options.removed]
    if apply_splits(manager, symbols) and not known:
        tracker.outwait_doubt()
        if not tracker.refresh():
            tracker.settle_unknown(manager.clock().now.timestamp(), send_again=False)
    if order := tracker.open:
        raise BrokerError(
            f"Order {order.client_id} for {options.symbols[order.leg]} may still fill, so the "
            "positions cannot be compared. Start the runner, which follows it to its end, or run "
            "cointel paper flatten, which cancels it and closes the positions."
        )
    manager.reconcile(again=True)
    if account.plan and halted.startswith(UNHEDGED):
        account.halted = halted  # That the broker agrees does not hedge the legs.
    manager.save()
