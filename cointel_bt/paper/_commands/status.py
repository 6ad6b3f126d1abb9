"""Where a run stands, read from its state alone: no broker is asked, and no code is loaded."""

import os
from pathlib import Path
from typing import Any

from cointel_bt._formatting import counted
from cointel_bt.errors import StateError
from cointel_bt.paper._legs import PerLeg, multiply, per_leg, when
from cointel_bt.paper._options import Settings
from cointel_bt.paper._state.file import is_locked
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import Account

#: The one stop that cannot be lifted.
RUINED = "equity reached zero"
_EVENTS_SHOWN = 5
_BARS_SHOWN = 21


def read_status(state: str | os.PathLike[str]) -> dict[str, Any]:
    """Where a paper run stands: what ``cointel paper status --json`` prints.

    It works while the runner runs, changes nothing, and asks no broker. ``equity``, ``cash``,
    ``positions`` and ``weights`` are at the last bar's closes. ``running``, ``stopped`` and
    ``halted`` say whether it is trading. A lifted guard is ``math.inf``, where the JSON has null.

    Args:
        state: The run's state file, of a pair or a portfolio.

    Raises:
        StateError: The file is missing, damaged or not a state, or the run is still warming up.

    Example:
        >>> import contextlib, tempfile
        >>> import backtrader as bt
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.feeds import simulate_pair
        >>> from cointel_bt.paper import LiveBroker, read_status
        >>> from cointel_bt.strategies import ZScoreStrategy
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10, rho=0.7)
        >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ...     with LiveBroker(simulate_pair(model, 600, seed=1), "pair.db") as broker:
        ...         cerebro = bt.Cerebro()
        ...         cerebro.broker = broker
        ...         for feed in broker.feeds():
        ...             _ = cerebro.adddata(feed)
        ...         _ = cerebro.addstrategy(ZScoreStrategy), cerebro.run()
        ...     status = read_status("pair.db")
        >>> status["bars"], status["running"], status["halted"]
        (600, False, None)
    """
    with Journal.to_read(path := Path(state)) as journal:
        return describe(journal, *read_run(journal), running=is_locked(path))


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
    weights = per_leg(value * share for value in multiply(account.shares, account.close))
    status = {
        "equity": equity,
        "positions": by_symbol(account.shares),
        "orders": journal.orders_placed(),
        "last_bar": when(account.last) if account.bars else None,
        "cash": account.cash_now,
        "total_return": equity / settings.rules.cash - 1,
        "drawdown": max(0.0, 1 - equity / account.peak),
        "prices": by_symbol(account.close),
        "weights": by_symbol(weights),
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
        "stopped": RUINED if account.ruined else account.stopped or None,
        "halted": account.halted or None,
        "events": [
            {"date": when(event.seconds), "kind": event.kind, "reason": event.reason}
            for event in journal.events(_EVENTS_SHOWN)
        ],
    }
    if not settings.portfolio:
        return status
    return status | {
        "prices": {symbol: price or None for symbol, price in by_symbol(account.close).items()},
        "gross": sum(map(abs, weights)),
        "net": sum(weights),
        "standing_down": _standing_down(settings, account),
        "removed": list(settings.removed),
    }


def _standing_down(settings: Settings, account: Account) -> dict[str, str]:
    """Why each symbol is not being traded, but for those whose prices ended long ago."""
    reasons = {}
    for leg, symbol in enumerate(settings.symbols):
        bars, held = int(account.unpriced[leg]), account.shares[leg]
        if symbol in settings.removed and not held:
            continue
        if symbol in account.standing_down:
            reasons[symbol] = account.standing_down[symbol][1]
        elif bars and (
            held or bars <= _BARS_SHOWN or (settings.interval and not account.close[leg])
        ):
            reasons[symbol] = f"{symbol} has had no price for {counted(bars, 'bar')}."
    return reasons
