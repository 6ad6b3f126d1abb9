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
from cointel_bt.paper._commands.status import describe, started
from cointel_bt.paper._execution.account_manager import AccountManager
from cointel_bt.paper._market_data import validation
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.event_log import LOG
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import FLAT, FLATTENED, holdings
from cointel_bt.policies._policy import Policy
from cointel_bt.strategies._base import PolicyStrategy

_BARS_A_TICK = 250


class _Runner(PolicyStrategy):
    """Nobody looks at its Backtrader bars and orders, so it keeps none and restarts without."""

    params = (("progress", None), ("stop_asked", None))

    def start(self) -> None:
        desk = self.broker._desk
        desk.rehearse, desk.stop_asked = self.broker._link.rehearse, self.p.stop_asked
        self.broker._notices.muted = True

    def next(self) -> None:
        desk = self.broker._desk
        if desk.options.replay is not None and desk.book.bars % _BARS_A_TICK == 0:
            self.p.progress(desk.book.bars, len(desk.options.replay))

    def stop(self) -> None:
        desk = self.broker._desk
        self.status = describe(desk.journal, desk.settings, desk.book, running=False)


def run(broker: LiveBroker, policy: Policy, progress: Callable[[int, int], None]) -> dict[str, Any]:
    """Trade until the bars end or the user interrupts, and give the status."""
    cerebro = bt.Cerebro(stdstats=False, exactbars=1)
    cerebro.broker = broker
    for feed in broker.feeds():
        cerebro.adddata(feed)
    with broker, _stopping_gently() as asked:
        cerebro.addstrategy(_Runner, policy=policy, progress=progress, stop_asked=asked)
        (strategy,) = cerebro.run()
    return strategy.status


def flatten(
    state: Path, *, real_money: bool, difference: str | None, patience: float
) -> dict[str, Any]:
    """Close our positions, and keep them closed until a run resumes. Gives the status."""
    with Journal.to_write(state, create=False) as journal, _stopping_gently():
        settings, book = started(journal)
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
            dealer = AccountManager(options, settings, journal, book, venue)
            dealer.check_account()
            with dealer.noting_halts():
                _close_out(dealer)
        return describe(journal, settings, book, running=False)


def _close_out(dealer: AccountManager) -> None:
    book, options = dealer.book, dealer.options
    if not book.stopped:
        book.stopped = FLATTENED
        dealer.diary.event("flattened", "Flattening. Nothing is held until a run with --resume.")
    book.wanted, book.target, book.owed = FLAT, FLAT, True
    if options.local:
        dealer.fill_locally(book.close, book.last)
        dealer.save()
        return
    dealer.abandon_plan()
    dealer.save()
    dealer.look()
    # Only to learn of a split; closing needs no bars.
    with contextlib.suppress(UnavailableError, RefusedError):
        now = dealer.venue.clock(options.symbols[0]).now.timestamp()
        dealer.follow_vendor(validation.fetch(dealer.venue, options, book, 0, now))
    dealer.reconcile()
    dealer.finish_plan()
    dealer.reconcile()
    book.wanted = None if book.shares == FLAT else FLAT
    shut = not dealer.trade()
    dealer.save()
    if book.shares != FLAT or book.plan:
        cause = "The market is closed, or about to" if shut else "The orders did not all fill"
        raise BrokerError(
            f"{cause}, so we still hold {holdings(options.symbols, book.shares)}. Run flatten "
            "again in market hours, or start the runner, which will close them and open nothing."
        )


@contextlib.contextmanager
def _stopping_gently() -> Iterator[Callable[[], bool]]:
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
