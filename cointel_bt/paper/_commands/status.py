"""Where a run stands, read from its state alone: no broker is asked, and no code is loaded."""

import os
from pathlib import Path
from typing import Any

from cointel_bt._formatting import counted
from cointel_bt.errors import StateError
from cointel_bt.paper._legs import PerLeg, when
from cointel_bt.paper._options import Settings
from cointel_bt.paper._state.book import Book
from cointel_bt.paper._state.file import is_locked
from cointel_bt.paper._state.journal import Journal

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


def read_run(journal: Journal) -> tuple[Settings, Book]:
    """The settings and the account of a run that has made its first decision."""
    head = journal.head()
    if head is None:
        raise StateError(
            f"{journal.path} has no bars yet. Wait for the runner to warm up, or start it again."
        )
    return Settings.read(head[0], journal.path), head[1]


def describe(journal: Journal, settings: Settings, book: Book, running: bool) -> dict[str, Any]:
    """The status of an open journal."""

    def by_symbol(legs: PerLeg) -> dict[str, float]:
        """Shares that were received in no leg come last, with zero."""
        return dict(zip(book.symbols, (legs + 0.0).tolist(), strict=True)) | dict.fromkeys(
            book.delivered, 0.0
        )

    equity, order = book.equity, journal.open_order()
    share = 1 / equity if equity > 0 else 0.0
    pending = book.plan.goal if book.plan else book.wanted
    positions = book.positions
    prices = by_symbol(book.close) | {symbol: book.price_of(symbol) for symbol in book.delivered}
    weights = {symbol: held * prices[symbol] * share + 0.0 for symbol, held in positions.items()}
    status = {
        "equity": equity,
        "positions": positions,
        "orders": journal.orders_placed(),
        "last_bar": when(book.last) if book.bars else None,
        "cash": book.cash,
        "total_return": equity / settings.rules.cash - 1,
        "drawdown": max(0.0, 1 - equity / book.peak),
        "prices": {symbol: price or None for symbol, price in prices.items()},
        "weights": weights,
        "targets": by_symbol(book.target),
        "pending": None if pending is None else by_symbol(pending),
        "open_order": order
        and {
            "client_id": order.client_id,
            "symbol": order.symbol,
            "quantity": order.quantity,
            "filled": order.filled,
        },
        "bars": book.bars,
        "strategy": settings.strategy,
        "broker": settings.broker,
        "account": book.account_id or None,
        "interval": settings.interval,
        "guards": vars(settings.limits(book)),
        "renamed": {
            first: now
            for first, now in zip(settings.symbols, book.symbols, strict=True)
            if first != now
        },
        "running": running,
        "stopped": RUINED if book.ruined else book.stopped or None,
        "halted": book.halted or None,
        "events": [
            {"date": when(event.seconds), "kind": event.kind, "reason": event.reason}
            for event in journal.events(_EVENTS_SHOWN)
        ],
    }
    if not settings.portfolio:
        return status
    return status | {
        "gross": sum(map(abs, weights.values())),
        "net": sum(weights.values()),
        "standing_down": _standing_down(settings, book),
        "frozen": dict(book.frozen),
        "removed": [book.symbols[settings.symbols.index(name)] for name in settings.removed],
    }


def _standing_down(settings: Settings, book: Book) -> dict[str, str]:
    """Why each symbol is not being traded, but for those whose prices ended long ago."""
    reasons = {}
    for leg, symbol in enumerate(book.symbols):
        bars, held = int(book.unpriced[leg]), book.shares[leg]
        long_gone = bars > _BARS_SHOWN and book.close[leg]
        if not held and (long_gone or settings.symbols[leg] in settings.removed):
            continue
        if symbol in book.standing_down:
            reasons[symbol] = book.standing_down[symbol][1]
        elif bars and (held or bars <= _BARS_SHOWN or settings.interval):
            reasons[symbol] = f"{symbol} has had no price for {counted(bars, 'bar')}."
    return reasons
