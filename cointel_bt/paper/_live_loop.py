"""The loop of a run: settle, look for bars, show them to the strategy, store them, trade, wait."""

import contextlib
import math
import secrets
import time
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

from cointel_bt.brokers._venue import Clock, RefusedError, UnavailableError
from cointel_bt.feeds._pair import Pair
from cointel_bt.paper._execution.account_manager import AccountManager
from cointel_bt.paper._execution.ledger import LiveLedger
from cointel_bt.paper._market_data import validation
from cointel_bt.paper._options import Options, Settings
from cointel_bt.paper._state.event_log import LOG
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import FLAT, Book, Prices, Two, holdings, when
from cointel_bt.trading._rules import require_history

# A replay's bars can be had again, so it waits for the disk only this often.
_COMMIT_SECONDS = 0.2
_NAP = 0.25
_SILENT_POLL, _NIGHT_POLL = 300.0, 1_800.0


class Shown(NamedTuple):
    """A bar for the strategy. Its prices times ``scale`` are the policy's."""

    prices: Prices
    scale: Two
    new: bool


class LiveLoop:
    """Opens the state and the venue. :meth:`bars` then drives the run.

    Attributes:
        decide: Called after the strategy has had a new bar; gives its signals as JSON.
        rehearse: If set, stored bars go to it instead of being yielded, and only once a new bar
            needs them.
        stop_asked: Whether to end the run. It is asked only where nothing is half done.
    """

    def __init__(self, options: Options, settings: Settings) -> None:
        options.require_cap()
        self.options, self.settings, self.rules = options, settings, settings.rules
        self.decide: Callable[[], str] = str
        self.rehearse: Callable[[Shown], None] | None = None
        self.stop_asked: Callable[[], bool] = bool
        self._recalled = self._mid_bar = False
        self._saved_at = time.monotonic()
        self._seconds, self._shut_since = 0, math.inf
        with contextlib.ExitStack() as held:
            opener = Journal.in_memory if options.dry_run else Journal.to_write
            self.journal = held.enter_context(opener(options.state))
            self.book = self._open_book(settings)
            venue = held.enter_context(options.open_venue(self.rules))
            self.dealer = dealer = AccountManager(options, settings, self.journal, self.book, venue)
            dealer.check_account()
            self._held = held.pop_all()
        self.diary, limits = dealer.diary, dealer.limits
        fill = self._fill_locally if options.local else None
        self.ledger = LiveLedger(self.rules, self.book, limits, self.diary, fill)
        self._intake = validation.BarValidator(
            options, self.book, self.diary, self.rules.window, limits.max_jump
        )
        self._resume()

    def bars(self) -> Generator[Shown | None, None, None]:
        """Each bar, stored ones first, and None several times a second while there is none."""
        options = self.options
        while not self.stop_asked():
            wait = options.poll_seconds
            try:
                with self.dealer.noting_halts():
                    clock = yield from self._cycle()
                wait = self._until_next_look(clock)
            except UnavailableError as error:
                if options.once or not self.book.bars:
                    raise
                wait = max(error.retry_after, min(wait, 5.0 if self.book.plan else 60.0))
                LOG.warning("%s Trying again in %.3g s.", error, wait)
            if options.once or options.replay is not None:
                return
            yield from self._idle(wait)

    def finish(self, seen: bool) -> None:
        """Store what is complete. ``seen`` says that the strategy has had the last bar given."""
        if self._mid_bar and seen:
            self._store_bar(None)
        if not self._mid_bar:
            self.dealer.save()

    def close(self) -> None:
        """Let go of the venue and the state."""
        self._held.close()

    def _idle(self, seconds: float) -> Iterator[None]:
        ends = time.monotonic() + seconds
        yield None
        while not self.stop_asked() and (left := ends - time.monotonic()) > 0:
            time.sleep(min(left, _NAP))
            yield None

    def _open_book(self, settings: Settings) -> Book:
        if head := self.journal.head():
            settings.require_same(head[0], self.options.state)
            return head[1]
        if self.options.replay is not None:
            require_history(len(self.options.replay), self.rules)
        self.journal.put_settings(settings.stored())
        cash = float(self.rules.cash)
        return Book(secrets.token_hex(8), cash, cash)

    def _resume(self) -> None:
        book = self.book
        if book.bars:
            held = holdings(self.options.symbols, book.shares)
            self.diary.say(f"Carrying on from {when(book.last)}, with {held}.")
        if book.stopped and self.options.resume:
            book.stopped, book.peak, book.wanted, book.owed = "", book.equity, None, True
            self.diary.event("resumed", "Trading resumes on the next bar, from a fresh peak.")
        elif book.stopped:
            LOG.warning("Stopped: %s. Nothing is held until a run with --resume.", book.stopped)

    def _cycle(self) -> Generator[Shown | None, None, Clock | None]:
        dealer, book = self.dealer, self.book
        dealer.look()
        try:
            pair, clock = self._fetch()
            in_our_units = dealer.follow_vendor(pair)
        except (UnavailableError, RefusedError):
            # A leg that stands alone cannot wait for the prices to come back.
            dealer.finish_plan()
            raise
        news = self._intake.first_new(pair) < len(pair)
        if news and book.plan and book.shares in (book.plan.start, FLAT):
            book.expire_plan()  # No leg stands alone, and only the latest bar is to be traded.
        dealer.reconcile()
        dealer.finish_plan()
        if not (in_our_units or dealer.follow_vendor(pair)):
            return clock
        dealer.reconcile(again=news and book.bars > 0)
        if news or self.rehearse is None:
            yield from self._recall()
        before = book.bars
        yield from self._new_bars(pair, clock)
        if clock and book.bars > before:
            dealer.is_stale(clock.now.timestamp())
        elif clock and (clock.is_open or self.options.local):
            dealer.watch_silence(clock.now.timestamp())
        dealer.save()
        in_doubt = self._intake.holding_back and not book.closing
        if not (in_doubt or self.stop_asked()):
            dealer.trade()
            dealer.save()
        return clock

    def _until_next_look(self, clock: Clock | None) -> float:
        wait = self.options.poll_seconds
        if clock and self.options.local and not self.options.poll:
            # Yahoo's hours are unknown here, and a long silence means that the market is shut.
            silence = clock.now.timestamp() - self.book.last - self.options.bar_seconds
            return max(wait, min(silence / 10, _SILENT_POLL))
        if clock is None or clock.is_open or clock.next_open is None:
            self._shut_since = math.inf
            return wait
        self._shut_since = min(self._shut_since, clock.now.timestamp())
        # The day's last bar is in by now, so there is little to look for until the open.
        if clock.now.timestamp() - self._shut_since > _NIGHT_POLL and not self.options.poll:
            wait = _NIGHT_POLL
        return min(wait, (clock.next_open - clock.now).total_seconds() + 1)

    def _fetch(self) -> tuple[Pair, Clock | None]:
        options, venue = self.options, self.dealer.venue
        if options.replay is not None:
            return options.replay, None
        clock = venue.clock(options.symbols[0])
        now = clock.now.timestamp()
        return validation.fetch(venue, options, self.book, self.rules.window, now), clock

    def _recall(self) -> Iterator[Shown]:
        """Bring the strategy to where it stood, by showing it the stored bars again."""
        if self._recalled:
            return
        for bar in self.journal.bars():
            if self.stop_asked():
                return
            self.ledger.recall(bar, in_full=self.rehearse is None)
            shown = Shown(Prices(*bar[:3]), bar.scale, False)
            if self.rehearse:
                self.rehearse(shown)
            else:
                yield shown
        self._recalled = True
        if (first := self.ledger.changed_mind) is not None:
            self.diary.standing(
                "policy_changed",
                f"The strategy now decides otherwise than it did on {when(first)}: its code has "
                "changed, or it depends on more than its bars. It carries on as it is now.",
            )

    def _new_bars(self, pair: Pair, clock: Clock | None) -> Iterator[Shown]:
        book = self.book
        first = self._intake.first_new(pair)
        if book.bars and clock and len(pair) - first > 1:
            gap = "" if first else " Some may be missing: the vendor's history starts later."
            reason = f"{len(pair) - first:,} bars have closed since {when(book.last)}."
            self.diary.event("missed_bars", f"{reason} Only the latest is traded on.{gap}")
        bars = self._intake.bars(pair)
        while not self.stop_asked() and (found := next(bars, None)):
            bar, may_trade = found
            self._mid_bar, self._seconds = True, bar.seconds
            if self.options.local and book.wanted is not None:
                self.dealer.is_stale(bar.seconds)
            if clock and may_trade and self.rules.fill == "close":
                end = bar.seconds + self.options.bar_seconds
                may_trade = clock.now.timestamp() - end <= self.dealer.limits.max_age
            self.ledger.take(bar, may_trade)
            yield Shown(bar, book.scale, True)
            self._store_bar(clock)

    def _store_bar(self, clock: Clock | None) -> None:
        book, ledger = self.book, self.ledger
        self.journal.add_bar(ledger.record(self.decide()))
        self.dealer.set_expiry(clock)
        self._mid_bar = False
        if ledger.may_trade and self.diary.chatty:
            self._tell()
        first_decision = book.bars == self.rules.window + 1
        if first_decision or time.monotonic() - self._saved_at > _COMMIT_SECONDS:
            self.dealer.save()
            self._saved_at = time.monotonic()

    def _tell(self) -> None:
        book, (x, y) = self.book, self.options.symbols
        if book.bars == self.rules.window + 1 > 1:
            self.diary.say(f"Warmed up on {self.rules.window:,} bars of history.")
        decision = "no trade"
        if book.wanted is not None:
            decision = f"target {book.target[0]:+.1%} {x}, {book.target[1]:+.1%} {y}"
        self.diary.say(
            f"Bar {when(book.last)}: {x} {book.close[0]:,.6g}, {y} {book.close[1]:,.6g}; "
            f"equity {book.equity:,.2f}; {decision}."
        )

    def _fill_locally(self, prices: Two) -> None:
        self.dealer.fill_locally(prices, self._seconds)
