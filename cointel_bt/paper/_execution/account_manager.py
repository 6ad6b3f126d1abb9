"""The book and its venue: opening the account, and deciding when wanted shares may be traded."""

import contextlib
import math
from collections.abc import Iterator

from cointel_bt.brokers._local import LocalVenue
from cointel_bt.brokers._venue import Clock, Instrument, Venue
from cointel_bt.errors import BrokerError, SettingError, StateError
from cointel_bt.feeds._pair import Pair
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._execution import guards
from cointel_bt.paper._execution.executor import Executor
from cointel_bt.paper._execution.order_tracker import OrderTracker
from cointel_bt.paper._execution.reconcile import HaltError, Reconciler
from cointel_bt.paper._execution.steps import tradable_shares
from cointel_bt.paper._market_data import validation
from cointel_bt.paper._options import Options, Settings
from cointel_bt.paper._state.event_log import LOG, EventLog
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import (
    FLAT,
    FLATTENED,
    Book,
    Plan,
    Two,
    amount,
    holdings,
    moment,
    times,
    when,
)


class AccountManager:
    """All that a run and ``flatten`` have in common.

    Attributes:
        limits: The guards in force.
    """

    def __init__(
        self, options: Options, settings: Settings, journal: Journal, book: Book, venue: Venue
    ) -> None:
        self.options, self.rules, self.journal, self.book = options, settings.rules, journal, book
        self.venue = venue
        self.diary = diary = EventLog(journal, book, options.replay is not None)
        cap_before = book.guards.get("max_exposure", math.inf)
        self._note_guards()
        self.limits = settings.limits(book)
        if self.limits.max_exposure < cap_before:
            self._apply_new_cap()
        symbols = options.symbols
        self._reconciler = Reconciler(None if options.local else venue, options, book, diary)
        parts = self._reconciler, self._save_for_broker
        self._tracker = OrderTracker(venue, symbols, journal, book, diary, *parts)
        self._executor = Executor(venue, options, book, diary, self._tracker, *parts, self.limits)
        self._told_of = -math.inf

    def save(self) -> None:
        """Commit, unless the warm-up is incomplete: half of one would be taken for a run."""
        if self.book.bars > self.rules.window:
            self.journal.commit(self.book)

    @contextlib.contextmanager
    def noting_halts(self) -> Iterator[None]:
        """Keep the reason for a halt, or word of a trade cut short, where ``status`` finds it."""
        book = self.book
        try:
            yield
        except BrokerError as error:
            if isinstance(error, HaltError):
                book.halted = str(error)
            elif book.plan:
                self.diary.standing(
                    "interrupted",
                    f"The trade on {when(book.plan.bar)} was cut short, and the legs may not be "
                    f"hedged: the known fills make {holdings(self.options.symbols, book.shares)}. "
                    "It goes on once the runner reaches the broker.",
                )
            self.save()
            raise

    def check_account(self) -> None:
        """Refuse an account that is not the state's, or cannot do what is asked."""
        if self.options.local:
            return
        book, account = self.book, self.venue.account()
        name = f"{self.venue.name} {account.id}".rstrip()
        if book.bars and name != book.account:
            raise StateError(
                f"{self.options.state} trades in the account {book.account}, but the keys are for "
                f"{name}. Use that account's keys, or a new --state."
            )
        if not account.can_trade:
            raise BrokerError(f"The account {name} cannot trade. {account.note}")
        book.account = name
        self.diary.say(f"Account: {name} ({'paper' if account.paper else 'REAL MONEY'}).")
        x, _ = self._instruments()
        if not book.bars and book.cash > account.equity and account.currency == x.currency:
            short = f"--cash is {book.cash:,.2f}, but the account is worth {account.equity:,.2f}."
            if not account.paper:
                raise SettingError(f"{short} Give --cash what this pair may use.")
            LOG.warning("%s Orders may be refused.", short)

    def look(self) -> None:
        """Book what has filled while we were away."""
        self._tracker.look()

    def follow_vendor(self, pair: Pair) -> bool:
        """Take over a re-adjustment of history. False if an open order is in the way of that."""
        if not self.book.bars:
            return True
        stored = self.journal.last_bars(validation.OVERLAP)
        factors = validation.readjustment(pair, stored, self.book, self.options)
        if factors != (1.0, 1.0):
            if self._tracker.open:
                return False
            self._reconciler.adjust(factors)
        if self.options.replay is not None:
            validation.compare_file(pair, self.journal.bars(), self.book, self.options)
        self.save()
        return True

    def reconcile(self, *, again: bool = False) -> None:
        """Compare positions with the broker, if that is yet to be done and no order is open."""
        if (again or not self._reconciler.agreed) and not self._tracker.open:
            self._reconciler.verify()

    def finish_plan(self) -> None:
        """Carry on with a trade that was under way."""
        if self.book.plan and not self.options.dry_run:
            self.diary.say("Carrying on with a trade that was under way.")
            self._executor.run(self._instruments(), verified=False)

    def abandon_plan(self) -> None:
        """Turn a trade that was under way towards holding nothing."""
        if plan := self.book.plan:
            self._tracker.cancel()
            self.book.plan = Plan(plan.bar, "flatten", math.inf, plan.start, FLAT, FLAT)

    def set_expiry(self, clock: Clock | None) -> None:
        """Work out when the latest bar grows stale. The night after an intraday one is free."""
        end = self.book.last + self.options.bar_seconds
        if clock and clock.next_open and not clock.is_open and self.options.bar_seconds < DAY:
            recent = clock.now.timestamp() - end < guards.LONGEST_CLOSURE
            end = clock.next_open.timestamp() if recent else end
        self.book.expires = end + self.limits.max_age

    def is_stale(self, now: float) -> bool:
        """Whether the latest bar is too old to trade on. If so, its orders are dropped."""
        book = self.book
        if now <= book.expires or book.closing:
            return False
        reason = f"The bar of {when(book.last)} is older than --max-age, so it is not traded on."
        self.diary.standing("stale_data", reason)
        book.drop_wanted()
        return True

    def watch_silence(self, now: float) -> None:
        """Warn if the next bar is overdue."""
        book = self.book
        if now > book.expires + self.options.bar_seconds:
            reason = f"The prices are stale: no bar has come since that of {when(book.last)}."
            self.diary.standing("stale_data", reason)

    def fill_locally(self, prices: Two, seconds: int) -> None:
        """Trade to the wanted shares at the local venue."""
        venue, book = self.venue, self.book
        assert isinstance(venue, LocalVenue) and book.wanted is not None
        venue.open_market(dict(zip(self.options.symbols, prices, strict=True)), moment(seconds))
        self._begin(book.wanted, self._instruments())
        venue.close_market()

    def trade(self) -> bool:
        """Trade to the wanted shares at a broker. False if they must wait for the market."""
        book = self.book
        if book.wanted is None or book.plan or self.options.local:
            return not book.plan
        clock = self.venue.clock(self.options.symbols[0])
        if self.is_stale(clock.now.timestamp()):
            return True
        if not (self.options.dry_run or self._has_time(clock)):
            return False
        instruments = self._instruments()
        if halted := [rules.symbol for rules in instruments if not rules.tradable]:
            reason = f"{' and '.join(halted)} cannot be traded now, so neither leg is."
            self.diary.standing("refused_order", reason)
            return True
        wanted, unhedged = tradable_shares(book.wanted, book.close, instruments)
        if unhedged:
            reason = "One leg came to less than the broker's smallest order, so neither is held."
            self.diary.event("refused_order", reason)
        if self.options.dry_run:
            self._pretend(wanted)
        elif self._reconciler.verify():
            self._begin(wanted, instruments)
        return not book.plan

    def _begin(self, wanted: Two, instruments: list[Instrument]) -> None:
        book = self.book
        purpose = "flatten" if book.stopped == FLATTENED else "stop" if book.closing else "signal"
        expires = math.inf if book.closing or self.options.local else book.expires
        book.plan = Plan(book.last, purpose, expires, book.shares, wanted, wanted)
        book.wanted = None
        self._executor.run(instruments, verified=True)

    def _has_time(self, clock: Clock) -> bool:
        """Whether the market is open for long enough to trade both legs, and undo one."""
        left = (clock.next_close - clock.now).total_seconds() if clock.next_close else math.inf
        if clock.is_open and left > 3 * self.options.patience:
            return True
        if self._told_of != self.book.last and self.book.wanted is not None:
            self._told_of = self.book.last
            opens = f" until {when(clock.next_open.timestamp())} UTC" if clock.next_open else ""
            state = "about to close" if clock.is_open else f"closed{opens}"
            wanted = holdings(self.options.symbols, self.book.wanted)
            self.diary.say(f"The market is {state}. The move to {wanted} waits for the open.")
            if self.options.once and not self.book.closing:
                LOG.warning("No order is sent while the market is shut. Run again once it is open.")
        return False

    def _pretend(self, wanted: Two) -> None:
        book = self.book
        for symbol, held, goal in zip(self.options.symbols, book.shares, wanted, strict=True):
            if move := goal - held:
                verb = "buy" if move > 0 else "sell"
                self.diary.say(f"Dry run: would {verb} {amount(abs(move))} {symbol}.")
        book.wanted = wanted if self.options.once and wanted != book.shares else None
        book.owed = True

    def _instruments(self) -> list[Instrument]:
        return [self.venue.instrument(symbol) for symbol in self.options.symbols]

    def _save_for_broker(self) -> None:
        # A local fill is not real until its bar is stored, and must not be stored without it.
        if not self.options.local:
            self.save()

    def _apply_new_cap(self) -> None:
        """Shares that were sized before the cap was lowered must not be bought past it."""
        book, cap = self.book, self.limits.max_exposure
        if book.wanted is not None and (gross := book.gross(book.wanted)) > cap:
            book.wanted = times(book.wanted, (cap / gross, cap / gross))
        if book.plan and book.gross(book.plan.aim) > cap:
            book.expire_plan()

    def _note_guards(self) -> None:
        book, options = self.book, self.options
        for name, value in guards.given(options.guards).items():
            if book.bars and book.guards.get(name) != value:
                self.diary.event("guard_changed", f"The guard {name} is now {value:,.10g}.")
            book.guards[name] = float(value)
