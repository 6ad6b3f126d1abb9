"""The loop of a run: settle, look for bars, show them to the strategy, store them, trade, wait."""

import contextlib
import time
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from cointel_bt.brokers._venue import Clock, RefusedError, UnavailableError
from cointel_bt.feeds._bars import Bars
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._execution.account_manager import AccountManager
from cointel_bt.paper._execution.ledger import LiveLedger
from cointel_bt.paper._execution.roster import Roster
from cointel_bt.paper._legs import PerLeg, holdings, when
from cointel_bt.paper._market_data.backfill import backfill
from cointel_bt.paper._market_data.fetch import Fetcher
from cointel_bt.paper._market_data.jumps import JumpFilter
from cointel_bt.paper._opening import open_book
from cointel_bt.paper._options import Options, Settings
from cointel_bt.paper._state.book import RESUMED, UNTIL_RESUMED
from cointel_bt.paper._state.event_log import LOG
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import Prices
from cointel_bt.paper._watchdog import Watchdog

# A replay can redo its bars after a crash, so it commits only this often.
_COMMIT_SECONDS = 0.2
_SLEEP_SLICE = 0.25


class FeedBar(NamedTuple):
    """A bar for the strategy. Its prices times ``scale`` are the policy's."""

    prices: Prices
    scale: PerLeg
    members: PerLeg
    new: bool


class LiveLoop:
    """Opens the state and the venue. :meth:`bars` then drives the run.

    Attributes:
        decide: Called after the strategy has had a new bar; gives its signals as JSON, and its
            pairs, packed.
        replay_stored: If set, it gets the stored bars directly, and only once there is a new bar.
        stop_asked: Whether to end the run. It is asked only where nothing is half done.
    """

    def __init__(self, options: Options, settings: Settings) -> None:
        options.require_cap()
        self.decide: Callable[[], tuple[str, bytes]] = lambda: ("", b"")
        self.replay_stored: Callable[[FeedBar], None] | None = None
        self.stop_asked: Callable[[], bool] = bool
        self._restored = self._mid_bar = False
        self._saved_at = time.monotonic()
        self._data_note = ""
        with contextlib.ExitStack() as held:
            opener = Journal.in_memory if options.dry_run else Journal.to_write
            self.journal = held.enter_context(opener(options.state))
            options, settings, self.book, news = open_book(self.journal, options, settings)
            venue = held.enter_context(options.open_venue(settings.rules))
            manager = AccountManager(options, settings, self.journal, self.book, venue)
            manager.check_account()
            self._held = held.pop_all()
        self.options, self.settings, self.rules = options, settings, settings.rules
        self.manager, self.log, context = manager, manager.log, manager.context
        # The local broker leaves the hedge of a move that has to wait alone, as a backtest does.
        self.ledger = LiveLedger(context, None if options.local else manager.repairer.hedged)
        self._fetcher, self._jumps = Fetcher(context), JumpFilter(context)
        self._roster, self._watchdog = Roster(context), Watchdog(context)
        if news:
            self.log.event("symbols_changed", news)
        self._resume()

    def bars(self) -> Generator[FeedBar | None, None, None]:
        """Each bar, stored ones first, and None several times a second while there is none."""
        options = self.options
        while not self.stop_asked():
            wait = options.poll_seconds
            try:
                with self.manager.recording_halts():
                    clock = yield from self._cycle()
                wait = self._watchdog.poll_delay(clock)
                if clock and (early := self.manager.timing.seconds_early(clock)):
                    wait = min(wait, early + 1)
                self._watchdog.check_outage(None)
            except UnavailableError as error:
                # A new run gives up at once, unless it has only been told to slow down.
                if options.once or not (self.book.bars or error.retry_after):
                    raise
                wait = max(error.retry_after, min(wait, 5.0 if self.book.plan else 60.0))
                LOG.warning("%s Trying again in %.3g s.", error, wait)
                self._watchdog.check_outage(error)
            if options.once or options.replay is not None:
                return
            yield from self._idle(wait)

    def finish(self, seen: bool) -> None:
        """Store what is complete. ``seen`` says that the strategy has had the last bar given."""
        if self._mid_bar and seen:
            self._store_bar(None)
        if not self._mid_bar:
            self.manager.save()

    def close(self) -> None:
        """Let go of the venue and the state."""
        self._held.close()

    def _send_summary(self) -> None:
        book, symbols = self.book, self.book.symbols
        text = (
            f"Bar {when(book.last)}. Equity {book.equity:,.2f} "
            f"({book.equity / self.rules.cash - 1:+.2%}). "
            f"Holding {holdings(symbols, book.shares)}."
        )
        if book.wanted is not None:
            text += f" Waiting to move to {holdings(symbols, book.wanted)}."
        if book.stopped:
            text += f" Stopped: {book.stopped}."
        self.options.alerts.send(
            "daily summary" + " (dry run)" * self.options.dry_run, text, "info"
        )

    def _idle(self, seconds: float) -> Iterator[None]:
        ends = time.monotonic() + seconds
        yield None
        while not self.stop_asked() and (left := ends - time.monotonic()) > 0:
            time.sleep(min(left, _SLEEP_SLICE))
            yield None

    def _resume(self) -> None:
        book = self.book
        if book.bars:
            held = holdings(book.symbols, book.shares)
            self.log.info(f"Carrying on from {when(book.last)}, with {held}.")
        if book.stopped and self.options.resume:
            book.resume()
            self.log.event("resumed", RESUMED)
        elif book.stopped:
            LOG.warning("Stopped: %s. %s", book.stopped, UNTIL_RESUMED)

    def _cycle(self) -> Generator[FeedBar | None, None, Clock | None]:
        manager, book = self.manager, self.book
        manager.tracker.refresh()
        clock = None
        try:
            clock = manager.context.clock() if self.options.replay is None else None
            fetched = self._fetch(clock)
            if book.joining:
                backfill(manager.context, fetched)
            prices = manager.apply_adjustments(fetched)
        except (UnavailableError, RefusedError) as error:
            # A half-done trade is unhedged, so it is finished even without prices.
            manager.finish_plan()
            if not (clock and book.closing):
                raise
            self._trade()  # Closing needs none either.
            if isinstance(error, UnavailableError):
                raise
            self.log.event_once("no_price", str(error))  # As after a leg has been taken over.
            return clock
        has_new_bars = self._jumps.first_new(fetched) < len(fetched)
        if has_new_bars and self._is_hedged():
            book.expire_plan()  # The newer bar's target replaces any trade under way.
        manager.reconcile()
        manager.finish_plan()
        if prices is None and (prices := manager.apply_adjustments(fetched)) is None:
            return clock
        manager.reconcile(again=has_new_bars and book.bars > 0)
        if has_new_bars or self.replay_stored is None:
            yield from self._restore()
        before, day = book.bars, book.last // DAY
        if has_new_bars:
            self._roster.review(prices)
        yield from self._new_bars(prices, clock)
        if clock and book.bars > before:
            manager.timing.is_stale(clock.now.timestamp())
        elif clock and (clock.is_open or self.options.local):
            manager.timing.warn_if_overdue(clock.now.timestamp())
        self._trade()
        if self.options.alerts.daily and book.last // DAY > day:
            self._send_summary()
        return clock

    def _trade(self) -> None:
        self.manager.save()
        in_doubt = self._jumps.quarantined and not self.book.closing
        if not (in_doubt or self.stop_asked()):
            self.manager.trade()
            self.manager.save()

    def _is_hedged(self) -> bool:
        """Whether a trade under way could stop here. A portfolio's orders are interleaved."""
        plan, shares = self.book.plan, self.book.shares
        return self.options.portfolio or not (
            plan and shares.any() and (shares != plan.start).any()
        )

    def _fetch(self, clock: Clock | None) -> Bars:
        if clock is None:
            assert self.options.replay is not None
            return self.options.replay
        book, venue, now = self.book, self.manager.venue, clock.now.timestamp()
        self._watchdog.check_silence(clock)
        self.manager.follow_actions(clock)
        waiting = self.manager.has_trade and not self.manager.timing.seconds_early(clock)
        about_to_trade = clock.is_open and bool(waiting or book.plan)
        prices = self._fetcher.fetch(now, about_to_trade, self._roster.bars_needed(now))
        if len(prices):
            self._watchdog.saw_bar(int(prices.times[-1].astype(int)), clock)
        # Without an account, no figure of the run depends on a volume.
        note = f"{venue.data_note} {venue.volume_note * bool(self.rules.account)}".strip()
        if note and note != self._data_note:
            LOG.warning("%s", note)
        self._data_note = note
        return prices

    def _restore(self) -> Iterator[FeedBar]:
        """Bring the strategy to where it stood, by showing it the stored bars again."""
        if self._restored:
            return
        for bar in self.journal.bars():
            if self.stop_asked():
                return
            self.ledger.restore(bar)
            feed_bar = FeedBar(bar.prices, bar.scale, bar.members, False)
            if self.replay_stored:
                self.replay_stored(feed_bar)
            else:
                yield feed_bar
        self._restored = True
        if (first := self.ledger.first_divergence) is not None:
            self.log.event_once(
                "policy_changed",
                f"The strategy now decides otherwise than it did on {when(first)}: its code has "
                "changed, or it depends on more than its bars. It carries on as it is now.",
            )

    def _new_bars(self, prices: Bars, clock: Clock | None) -> Iterator[FeedBar]:
        book, first = self.book, self._jumps.first_new(prices)
        if book.bars and clock and len(prices) - first > 1:
            gap = "" if first else " Some may be missing: the vendor's history starts later."
            reason = f"{len(prices) - first:,} bars have closed since {when(book.last)}."
            self.log.event("missed_bars", f"{reason} Only the latest is traded on.{gap}")
        bars = self._jumps.bars(prices)
        while not self.stop_asked() and (found := next(bars, None)):
            bar, may_trade = found
            self._mid_bar = True
            if self.options.local and book.wanted is not None:
                self.manager.timing.is_stale(bar.seconds)
            if clock and may_trade and self.rules.fill == "close":
                end = bar.seconds + self.options.bar_seconds
                may_trade = clock.now.timestamp() - end <= self.manager.context.limits.max_age
            members = self._roster.members(bar)
            if clock and book.bars >= self.rules.window:
                self._roster.report_gaps(bar)
            self.ledger.take(bar, members, may_trade)
            yield FeedBar(bar, book.scale, members, True)
            self._store_bar(clock)

    def _store_bar(self, clock: Clock | None) -> None:
        self.journal.add_bar(self.ledger.record(*self.decide()))
        self.manager.timing.set_expiry(clock)
        self._mid_bar = False
        if self.ledger.may_trade and self.log.verbose:
            self._log_bar()
        first_decision = self.book.bars == self.rules.window + 1
        if first_decision:
            self.journal.date_first_events(self.book.last)
        if first_decision or time.monotonic() - self._saved_at > _COMMIT_SECONDS:
            self.manager.save()
            self._saved_at = time.monotonic()

    def _log_bar(self) -> None:
        book, symbols = self.book, self.book.symbols
        if book.bars == self.rules.window + 1 > 1:
            self.log.info(f"Warmed up on {self.rules.window:,} bars of history.")
        if self.options.portfolio:
            prices = f"{np.count_nonzero(book.unpriced == 0):,} of {len(symbols):,} symbols priced"
            gross, net = sum(map(abs, book.target)), sum(book.target)
            target = f"{gross:.1%} gross, {net:+.1%} net"
        else:
            prices = ", ".join(map("{} {:,.6g}".format, symbols, book.close))
            target = ", ".join(map("{:+.1%} {}".format, book.target, symbols))
        decision = "no trade" if book.wanted is None else f"target {target}"
        self.log.info(f"Bar {when(book.last)}: {prices}; equity {book.equity:,.2f}; {decision}.")
