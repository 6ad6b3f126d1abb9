"""``cointel paper run``, without the printing."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import backtrader as bt

from cointel_bt.paper._backtrader.broker import LiveBroker
from cointel_bt.paper._commands.status import describe
from cointel_bt.paper._state.event_log import LOG
from cointel_bt.policies._policy import Policy
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.strategies._base import PolicyStrategy
from cointel_bt.strategies._portfolio import PortfolioStrategy

_BARS_A_TICK = 50


class _Runner(PolicyStrategy):
    """The command line's strategy. It keeps no Backtrader orders, and so restarts quickly."""

    params = (("progress", None), ("stop_asked", None))

    def start(self) -> None:
        loop = self.broker._session.loop
        loop.replay_stored, loop.stop_asked = (
            self.broker._session.link.replay_stored,
            self.p.stop_asked,
        )
        self.broker._session.notifier.muted = True

    def next(self) -> None:
        loop = self.broker._session.loop
        if loop.options.replay is not None and loop.book.bars % _BARS_A_TICK == 0:
            self.p.progress(loop.book.bars, len(loop.options.replay))

    def stop(self) -> None:
        loop = self.broker._session.loop
        self.status = describe(loop.journal, loop.settings, loop.book, running=False)
        self.status["refused"] = loop.log.failed_trade or None


class _PortfolioRunner(_Runner, PortfolioStrategy):
    params = PortfolioStrategy.params._gettuple()


def run(
    broker: LiveBroker,
    policy: Policy | PortfolioPolicy,
    progress: Callable[[int, int], None],
    **universe: Any,
) -> dict[str, Any]:
    """Trade until the bars end or the user interrupts, and give the status.

    ``universe`` holds a portfolio's ``members`` and ``groups``.
    """
    # The policy has its prices from the broker. Feeds only drive Backtrader, and each costs time.
    broker._session.feeds = broker.feeds()[:2]
    cerebro = bt.Cerebro(stdstats=False, exactbars=1)
    cerebro.broker = broker
    for feed in broker.feeds():
        cerebro.adddata(feed)
    kind = _PortfolioRunner if isinstance(policy, PortfolioPolicy) else _Runner
    with broker, graceful_stop() as asked:
        cerebro.addstrategy(kind, policy=policy, progress=progress, stop_asked=asked, **universe)
        (strategy,) = cerebro.run()
    return strategy.status


@contextlib.contextmanager
def graceful_stop() -> Iterator[Callable[[], bool]]:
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
