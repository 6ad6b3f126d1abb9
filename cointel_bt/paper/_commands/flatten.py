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
from cointel_bt.paper._legs import holdings
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import FLATTENED, UNTIL_RESUMED


def flatten_run(
    state: Path, *, real_money: bool, difference: str | None, patience: float
) -> dict[str, Any]:
    """Close our positions, and keep them closed until the run is resumed. Gives the status."""
    with Journal.to_write(state, create=False) as journal, graceful_stop():
        settings, account = read_run(journal)
        running = {"real_money": real_money, "difference": difference, "patience": patience}
        with connected(journal, settings, account, **running) as manager:
            _close_out(manager)
        return describe(journal, settings, account, running=False)


def _close_out(manager: AccountManager) -> None:
    account, options = manager.account, manager.options
    if not account.stopped:
        account.stopped = FLATTENED
        manager.log.event("flattened", f"Flattening. {UNTIL_RESUMED}")
    account.wanted, account.target, account.rebalance_due = account.flat, account.flat, True
    if options.local:
        manager.fill_locally(account.close, account.last)
        manager.save()
        return
    manager.reconciler.flattening = True
    live_order = manager.abandon_plan()
    # Bars are fetched only to learn of a split. Closing needs none.
    with contextlib.suppress(UnavailableError, RefusedError, DataError):
        legs = zip(options.symbols, account.shares, strict=True)
        apply_splits(manager, [symbol for symbol, held in legs if held])
    manager.reconcile(again=True)
    manager.finish_plan()
    account.wanted = account.flat if any(account.shares) else None
    market_shut = not manager.trade()
    manager.reconcile(again=True)
    manager.save()
    if problems := _problems(manager, market_shut, live_order):
        raise BrokerError(" ".join(problems))


def _problems(manager: AccountManager, market_shut: bool, live_order: str) -> list[str]:
    account, symbols, problems = manager.account, manager.options.symbols, []
    if any(account.shares) or account.plan:
        cause = manager.log.failed_trade or "The orders did not all fill."
        if market_shut:
            cause = "The market is closed, or closes within three times --patience."
        problems.append(
            f"{cause} We still hold {holdings(symbols, account.shares)}. Run flatten again in "
            "market hours, or start the runner, which will close them and open nothing."
        )
    elif any(unexplained := manager.reconciler.unexplained):
        problems.append(
            f"This run's positions are closed, but the journal cannot explain another "
            f"{holdings(symbols, unexplained)}. Run flatten with --difference ours to close "
            "those too, or cointel paper reconcile --difference theirs to leave them."
        )
    if live_order:
        problems.append(
            f"Order {live_order} could not be cancelled, and may still fill. "
            "Cancel it at the broker, and run flatten again."
        )
    return problems
