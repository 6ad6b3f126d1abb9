"""The loop of a run: settle, look for bars, show them to the strategy, store them, trade, wait."""

import contextlib
import math
import secrets
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from cointel_bt.brokers._venue import Clock, RefusedError, UnavailableError
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._execution.account_manager import AccountManager
from cointel_bt.paper._execution.ledger import LiveLedger
from cointel_bt.paper._legs import PerLeg, holdings, some, when
from cointel_bt.paper._market_data import validation
from cointel_bt.paper._market_data.backfill import backfill
from cointel_bt.paper._market_data.universe import UniverseFetcher, in_columns
from cointel_bt.paper._options import Options, Settings
from cointel_bt.paper._state.event_log import LOG
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import RESUMED, UNTIL_RESUMED, Account, Prices
from cointel_bt.trading._rules import require_history

# A replay can redo its bars after a crash, so it commits only this often.
_COMMIT_SECONDS = 0.2
_SLEEP_SLICE = 0.25
_OUTAGE_SECONDS = 300.0
_SILENT_POLL, _NIGHT_POLL = 300.0, 1_800.0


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
        self.options, self.settings, self.rules = options, settings, settings.rules
        self.decide: Callable[[], tuple[str, bytes]] = lambda: ("", b"")
        self.replay_stored: Callable[[FeedBar], None] | None = None
        self.stop_asked: Callable[[], bool] = bool
        self._restored = self._mid_bar = False
        self._saved_at = time.monotonic()
        self._outage_began, self._outage_sent = math.inf, False
        self._shut_since, self._data_note = math.inf, ""
        with contextlib.ExitStack() as held:
            opener = Journal.in_memory if options.dry_run else Journal.to_write
            self.journal = held.enter_context(opener(options.state))
            self.account, news = self._open_account()
            options, settings = self.options, self.settings
            venue = held.enter_context(options.open_venue(self.rules))
            manager = AccountManager(options, settings, self.journal, self.account, venue)
            manager.check_account()
            self._held = held.pop_all()
        self.manager, self.log, limits = manager, manager.log, manager.limits
        fill = manager.fill_locally if options.local else None
        self.ledger = LiveLedger(
            self.rules, options, self.account, limits, self.log, fill, manager.roster.hedged
        )
        self._validator = validation.BarValidator(
            options, self.account, self.log, self.rules.window, limits.max_jump
        )
        self._fetcher = UniverseFetcher(venue, options, self.account, self.rules.window)
        self._everyone = (1.0,) * len(options.symbols)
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
                wait = self._poll_delay(clock)
                self._watch_outage(None)
            except UnavailableError as error:
                if options.once or not self.account.bars:
                    raise
                wait = max(error.retry_after, min(wait, 5.0 if self.account.plan else 60.0))
                LOG.warning("%s Trying again in %.3g s.", error, wait)
                self._watch_outage(error)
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

    def _watch_outage(self, error: UnavailableError | None) -> None:
        """Notify once that an outage has lasted, and once that it has ended."""
        now, alerts = time.monotonic(), self.options.alerts
        if error is None and self._outage_sent:
            alerts.send("connection restored", "The runner has prices again.", "success")
        self._outage_began = min(self._outage_began, now) if error else math.inf
        lasting = now - self._outage_began >= _OUTAGE_SECONDS
        if lasting and not self._outage_sent:
            alerts.send("no connection", f"{error} Nothing is traded, and the runner keeps trying.")
        self._outage_sent = lasting

    def _send_summary(self) -> None:
        account, symbols = self.account, self.options.symbols
        text = (
            f"Bar {when(account.last)}. Equity {account.equity:,.2f} "
            f"({account.equity / self.rules.cash - 1:+.2%}). "
            f"Holding {holdings(symbols, account.shares)}."
        )
        if account.wanted is not None:
            text += f" Waiting to move to {holdings(symbols, account.wanted)}."
        if account.stopped:
            text += f" Stopped: {account.stopped}."
        self.options.alerts.send(
            "daily summary" + " (dry run)" * self.options.dry_run, text, "info"
        )

    def _idle(self, seconds: float) -> Iterator[None]:
        ends = time.monotonic() + seconds
        yield None
        while not self.stop_asked() and (left := ends - time.monotonic()) > 0:
            time.sleep(min(left, _SLEEP_SLICE))
            yield None

    def _open_account(self) -> tuple[Account, str]:
        """The account and, in words, how its symbols have changed since the last run."""
        if head := self.journal.head():
            return head[1], self._change_symbols(*head)
        if (replay := self.options.replay) is not None:
            require_history(
                len(replay), self.rules, "bars" if self.options.portfolio else "common bars"
            )
        self.journal.put_settings(self.settings.stored())
        cash = float(self.rules.cash)
        account = Account(secrets.token_hex(8), cash, cash)
        account.widen(len(self.options.symbols))
        return account, ""

    def _change_symbols(self, stored: dict[str, Any], account: Account) -> str:
        options, before = self.options, set(stored["symbols"]) - set(stored["removed"])
        self.settings = settings = self.settings.continuing(stored, options.state)
        replay = options.replay
        if isinstance(replay, Universe):
            replay = in_columns(replay, settings.symbols)
        self.options = replace(
            options, symbols=settings.symbols, removed=settings.removed, replay=replay
        )
        added = [symbol for symbol in options.symbols if symbol not in before]
        removed = [symbol for symbol in settings.removed if symbol in before]
        if not (added or removed):
            return ""
        self.journal.put_settings(settings.stored())
        account.widen(len(settings.symbols))
        account.joining += tuple(added)
        news = [f"Added, from the next choice of pairs: {some(added)}."] if added else []
        news += [f"Removed, and closed from the next bar: {some(removed)}."] if removed else []
        return " ".join(news)

    def _resume(self) -> None:
        account = self.account
        if account.bars:
            held = holdings(self.options.symbols, account.shares)
            self.log.info(f"Carrying on from {when(account.last)}, with {held}.")
        if account.stopped and self.options.resume:
            account.resume()
            self.log.event("resumed", RESUMED)
        elif account.stopped:
            LOG.warning("Stopped: %s. %s", account.stopped, UNTIL_RESUMED)

    def _cycle(self) -> Generator[FeedBar | None, None, Clock | None]:
        manager, account = self.manager, self.account
        manager.tracker.refresh()
        try:
            prices, clock = self._fetch()
            if account.joining:
                backfill(self.journal, account, prices)
            in_our_units = manager.apply_adjustments(prices)
        except (UnavailableError, RefusedError):
            # A half-done trade is unhedged, so it is finished even without prices.
            manager.finish_plan()
            raise
        has_new_bars = self._validator.first_new(prices) < len(prices)
        if has_new_bars and self._is_hedged():
            account.expire_plan()  # The newer bar's target replaces any trade under way.
        manager.reconcile()
        manager.finish_plan()
        if not (in_our_units or manager.apply_adjustments(prices)):
            return clock
        manager.reconcile(again=has_new_bars and account.bars > 0)
        if has_new_bars or self.replay_stored is None:
            yield from self._restore()
        if has_new_bars and account.standing_down:
            manager.roster.review()
        before, day = account.bars, account.last // DAY
        yield from self._new_bars(prices, clock)
        if clock and account.bars > before:
            manager.is_stale(clock.now.timestamp())
        elif clock and (clock.is_open or self.options.local):
            manager.warn_if_overdue(clock.now.timestamp())
        manager.save()
        in_doubt = self._validator.quarantined and not account.closing
        if not (in_doubt or self.stop_asked()):
            manager.trade()
            manager.save()
        if self.options.alerts.daily and account.last // DAY > day:
            self._send_summary()
        return clock

    def _is_hedged(self) -> bool:
        """Whether a trade under way could stop here. A portfolio's orders are interleaved."""
        plan, shares = self.account.plan, self.account.shares
        return self.options.portfolio or plan is None or shares == plan.start or not any(shares)

    def _poll_delay(self, clock: Clock | None) -> float:
        wait = self.options.poll_seconds
        if clock and self.options.local and not self.options.poll:
            # Yahoo's hours are unknown here, and a long silence means that the market is shut.
            silence = clock.now.timestamp() - self.account.last - self.options.bar_seconds
            return max(wait, min(silence / 10, _SILENT_POLL))
        if clock is None or clock.is_open or clock.next_open is None:
            self._shut_since = math.inf
            return wait
        self._shut_since = min(self._shut_since, clock.now.timestamp())
        # The day's last bar is in by now, so there is little to look for until the open.
        if clock.now.timestamp() - self._shut_since > _NIGHT_POLL and not self.options.poll:
            wait = _NIGHT_POLL
        return min(wait, (clock.next_open - clock.now).total_seconds() + 1)

    def _fetch(self) -> tuple[Pair | Universe, Clock | None]:
        options, venue = self.options, self.manager.venue
        if options.replay is not None:
            return options.replay, None
        account, clock = self.account, self.manager.clock()
        now = clock.now.timestamp()
        prices: Pair | Universe
        if options.portfolio:
            prices = self._fetcher.fetch(
                now, clock.is_open and bool(account.wanted or account.plan)
            )
        else:
            prices = validation.fetch(venue, options, account, self.rules.window, now)
        if venue.data_note != self._data_note:
            self._data_note = venue.data_note
            LOG.warning("%s", venue.data_note)
        return prices, clock

    def _restore(self) -> Iterator[FeedBar]:
        """Bring the strategy to where it stood, by showing it the stored bars again."""
        if self._restored:
            return
        for bar in self.journal.bars():
            if self.stop_asked():
                return
            self.ledger.restore(bar, in_full=self.replay_stored is None)
            feed_bar = FeedBar(Prices(*bar[:3]), bar.scale, bar.members, False)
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

    def _new_bars(self, prices: Pair | Universe, clock: Clock | None) -> Iterator[FeedBar]:
        account = self.account
        first = self._validator.first_new(prices)
        if account.bars and clock and len(prices) - first > 1:
            gap = "" if first else " Some may be missing: the vendor's history starts later."
            reason = f"{len(prices) - first:,} bars have closed since {when(account.last)}."
            self.log.event("missed_bars", f"{reason} Only the latest is traded on.{gap}")
        bars = self._validator.bars(prices)
        while not self.stop_asked() and (found := next(bars, None)):
            bar, may_trade = found
            self._mid_bar = True
            if self.options.local and account.wanted is not None:
                self.manager.is_stale(bar.seconds)
            if clock and may_trade and self.rules.fill == "close":
                end = bar.seconds + self.options.bar_seconds
                may_trade = clock.now.timestamp() - end <= self.manager.limits.max_age
            members = self._everyone
            if self.options.portfolio:
                members = self.manager.roster.members(bar)
                if clock and account.bars >= self.rules.window:
                    self.manager.roster.report_gaps(bar)
            self.ledger.take(bar, members, may_trade)
            yield FeedBar(bar, account.scale, members, True)
            self._store_bar(clock)

    def _store_bar(self, clock: Clock | None) -> None:
        account, ledger = self.account, self.ledger
        self.journal.add_bar(ledger.record(*self.decide()))
        self.manager.set_expiry(clock)
        self._mid_bar = False
        if ledger.may_trade and self.log.verbose:
            self._log_bar()
        first_decision = account.bars == self.rules.window + 1
        if first_decision or time.monotonic() - self._saved_at > _COMMIT_SECONDS:
            self.manager.save()
            self._saved_at = time.monotonic()

    def _log_bar(self) -> None:
        account, symbols = self.account, self.options.symbols
        if account.bars == self.rules.window + 1 > 1:
            self.log.info(f"Warmed up on {self.rules.window:,} bars of history.")
        if self.options.portfolio:
            prices = f"{account.unpriced.count(0):,} of {len(symbols):,} symbols priced"
            gross, net = sum(map(abs, account.target)), sum(account.target)
            target = f"{gross:.1%} gross, {net:+.1%} net"
        else:
            prices = ", ".join(map("{} {:,.6g}".format, symbols, account.close))
            target = ", ".join(map("{:+.1%} {}".format, account.target, symbols))
        decision = "no trade" if account.wanted is None else f"target {target}"
        self.log.info(
            f"Bar {when(account.last)}: {prices}; equity {account.equity:,.2f}; {decision}."
        )
