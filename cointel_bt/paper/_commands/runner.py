"""``cointel paper run`` and ``flatten``, without the printing."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import backtrader as bt

from cointel_bt.brokers._venue import RefusedError, UnavailableError
from cointel_bt.errors import BrokerError
from cointel_bt.paper._backtrader.broker import LiveBroker
from cointel_bt.paper._commands.status import describe, read_run
from cointel_bt.paper._execution.account_manager import AccountManager
from cointel_bt.paper._legs import FLAT, holdings
from cointel_bt.paper._market_data import validation
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.event_log import LOG
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import FLATTENED
from cointel_bt.policies._policy import Policy
from cointel_bt.strategies._base import PolicyStrategy

_BARS_A_TICK = 250


class _Runner(PolicyStrategy):
    """The command line's strategy. It keeps no Backtrader orders, and so restarts quickly."""

    params = (("progress", None), ("stop_asked", None))

    def start(self) -> None:
        loop = self.broker._loop
        loop.replay_stored, loop.stop_asked = self.broker._link.replay_stored, self.p.stop_asked
        self.broker._notifier.muted = True

    def next(self) -> None:
        loop = self.broker._loop
        if loop.options.replay is not None and loop.account.bars % _BARS_A_TICK == 0:
            self.p.progress(loop.account.bars, len(loop.options.replay))

    def stop(self) -> None:
        loop = self.broker._loop
        self.status = describe(loop.journal, loop.settings, loop.account, running=False)


def run(broker: LiveBroker, policy: Policy, progress: Callable[[int, int], None]) -> dict[str, Any]:
    """Trade until the bars end or the user interrupts, and give the status."""
    cerebro = bt.Cerebro(stdstats=False, exactbars=1)
    cerebro.broker = broker
    for feed in broker.feeds():
        cerebro.adddata(feed)
    with broker, _graceful_stop() as asked:
        cerebro.addstrategy(_Runner, policy=policy, progress=progress, stop_asked=asked)
        (strategy,) = cerebro.run()
    return strategy.status


def flatten(
    state: Path, *, real_money: bool, difference: str | None, patience: float
) -> dict[str, Any]:
    """Close our positions, and keep them closed until a run resumes. Gives the status."""
    with Journal.to_write(state, create=False) as journal, _graceful_stop():
        settings, account = read_run(journal)
        options = Options(
            symbols=settings.symbols,
            state=state,
            broker=settings.broker,
            exchange=settings.exchange,
            interval=settings.interval or "1d",
            real_money=real_money,
            difference=difference,
            patience=patience,
        )
        with options.open_venue(settings.rules) as venue:
            manager = AccountManager(options, settings, journal, account, venue)
            manager.check_account()
            with manager.recording_halts():
                _close_out(manager)
        return describe(journal, settings, account, running=False)


def _close_out(manager: AccountManager) -> None:
    account, options = manager.account, manager.options
    if not account.stopped:
        account.stopped = FLATTENED
        manager.log.event("flattened", "Flattening. Nothing is held until a run with --resume.")
    account.wanted, account.target, account.rebalance_due = FLAT, FLAT, True
    if options.local:
        manager.fill_locally(account.close, account.last)
        manager.save()
        return
    manager.abandon_plan()
    manager.save()
    manager.tracker.refresh()
    # Only to learn of a split; closing needs no bars.
    with contextlib.suppress(UnavailableError, RefusedError):
        now = manager.venue.clock(options.symbols[0]).now.timestamp()
        manager.apply_adjustments(validation.fetch(manager.venue, options, account, 0, now))
    manager.reconcile()
    manager.finish_plan()
    manager.reconcile()
    account.wanted = None if account.shares == FLAT else FLAT
    shut = not manager.trade()
    manager.save()
    if account.shares != FLAT or account.plan:
        cause = "The market is closed, or about to" if shut else "The orders did not all fill"
        raise BrokerError(
            f"{cause}, so we still hold {holdings(options.symbols, account.shares)}. Run flatten "
            "again in market hours, or start the runner, which will close them and open nothing."
        )


@contextlib.contextmanager
def _graceful_stop() -> Iterator[Callable[[], bool]]:
    """Yield a test for whether Ctrl-C or SIGTERM has come. A second Ctrl-C interrupts."""
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        if received and number == signal.SIGINT:
            raise KeyboardInterrupt
        received.append(number)
        # The signal may have come in the middle of a write to the same stream.
        with contextlib.suppress(RuntimeError):
            LOG.info("Stopping once no trade is half done. Positions stay open.")

    with contextlib.ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            # A terminal that closes, unless nohup has said to carry on.
            if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
                numbers.append(signal.SIGHUP)
            for number in numbers:
                undo.callback(signal.signal, number, signal.signal(number, handle))
        yield lambda: bool(received)
