"""Checking the account at its venue, and starting the trade to the wanted shares."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from cointel_bt.brokers._venue import Clock, RefusedError, UnavailableError, Venue
from cointel_bt.errors import BrokerError, SettingError, StateError
from cointel_bt.feeds._bars import Bars
from cointel_bt.paper import _guards as guards
from cointel_bt.paper._context import Context, HaltError
from cointel_bt.paper._execution.adjustments import adjust
from cointel_bt.paper._execution.corporate_actions import CorporateActions
from cointel_bt.paper._execution.executor import Executor
from cointel_bt.paper._execution.instruments import (
    Instruments,
    has_buying_power,
    read_instruments,
    sample_instruments,
)
from cointel_bt.paper._execution.ledger import purpose_of
from cointel_bt.paper._execution.order_tracker import OrderTracker
from cointel_bt.paper._execution.reconcile import Reconciler
from cointel_bt.paper._execution.repair import Repairer
from cointel_bt.paper._execution.steps import in_lots, whole_moves
from cointel_bt.paper._execution.timing import Timing
from cointel_bt.paper._legs import PerLeg, amount, holdings, legs_where, when
from cointel_bt.paper._market_data import revisions
from cointel_bt.paper._options import Options, Settings
from cointel_bt.paper._state.book import Book, Plan
from cointel_bt.paper._state.event_log import LOG, EventLog
from cointel_bt.paper._state.journal import Journal


class AccountManager:
    """Joins the reconciler, the order tracker and the executor, for a run or one command."""

    def __init__(
        self, options: Options, settings: Settings, journal: Journal, book: Book, venue: Venue
    ) -> None:
        self.options, self.venue, self.book = options, venue, book
        self.log = log = EventLog(journal, book, options.replay is not None, options.alerts)
        cap_before = book.guards.get("max_exposure", math.inf)
        self._store_guards()
        limits = settings.limits(book)
        self.context = context = Context(options, settings.rules, limits, venue, journal, book, log)
        if limits.max_exposure < cap_before:
            self._apply_new_cap(limits.max_exposure)
        self.repairer, self.timing, self.save = Repairer(context), Timing(context), context.save
        self._actions = CorporateActions(context, self.repairer)
        self.reconciler = Reconciler(context, self._actions)
        self.tracker = OrderTracker(context, self.reconciler)
        self._executor = Executor(context, self.tracker, self.reconciler, self.repairer)
        self._received_tried: tuple[int, dict[str, float]] | None = None

    @contextlib.contextmanager
    def recording_halts(self) -> Iterator[None]:
        """Store the reason for a halt or an interrupted trade, so that ``status`` shows it."""
        book = self.book
        try:
            yield
        except BrokerError as error:
            if isinstance(error, HaltError):
                book.halted = str(error)
            elif book.plan:
                self.log.event_once(
                    "interrupted",
                    f"The trade on {when(book.plan.bar)} was cut short, and the legs may not be "
                    f"hedged: the known fills make {holdings(book.symbols, book.shares)}. It goes "
                    "on once the runner reaches the broker.",
                )
            self.save()
            raise

    def check_account(self) -> None:
        """Refuse an account that is not the state's, or cannot do what is asked."""
        if self.options.local:
            return
        book, remote = self.book, self.venue.account()
        name = f"{self.venue.name} {remote.id}".rstrip()
        if book.bars and name != book.account_id:
            raise StateError(
                f"{self.options.state} trades in the account {book.account_id}, but the keys "
                f"are for {name}. Use that account's keys, or a new --state."
            )
        if not remote.can_trade:
            raise BrokerError(f"The account {name} cannot trade. {remote.note}")
        book.account_id = name
        self.log.info(f"Account: {name} ({'paper' if remote.paper else 'REAL MONEY'}).")
        if book.bars:
            return
        known = sample_instruments(self.venue, book.symbols, self.options.portfolio)
        currencies = {rules.currency for rules in known}
        if not self.options.dry_run:
            self.venue.check_permission(*(rules.symbol for rules in known))
        if book.cash > remote.equity and currencies == {remote.currency}:
            short = f"--cash is {book.cash:,.2f}, but the account is worth {remote.equity:,.2f}."
            if not remote.paper:
                raise SettingError(f"{short} Give --cash what this run may use.")
            LOG.warning("%s Orders may be refused.", short)

    def follow_actions(self, clock: Clock) -> None:
        """Book the day's corporate actions, unless an open order delays that."""
        if not (self.options.local or self.tracker.open):
            self._actions.follow_if_due(clock)

    def apply_adjustments(self, prices: Bars) -> Bars | None:
        """Apply the splits and dividends that the prices show. None if an open order delays that.

        Gives the prices without those of the legs that they cannot be matched with.
        """
        if not self.book.bars:
            return prices
        factors = revisions.readjustment(self.context, prices)
        unusable, factors = np.isnan(factors), np.nan_to_num(factors, nan=1.0)
        self.reconciler.unsplit = {}
        if adjusted := {self.book.symbols[leg] for leg in legs_where(factors != 1)}:
            if self.tracker.open:
                return None
            # A spin-off looks like a dividend or a split.
            if not self.options.local and adjusted - self.book.frozen.keys():
                self._actions.follow(self.venue.positions())
            adjust(self.context, self.reconciler, factors)
        unusable[self.book.legs_of(self.reconciler.unsplit)] = True
        if self.options.replay is not None:
            revisions.compare_file(self.context, prices)
        self.save()
        return revisions.without_legs(prices, unusable)

    def reconcile(self, *, again: bool = False) -> None:
        """Compare positions with the broker, if that is due and no order is open."""
        reconciler = self.reconciler
        due = again or not reconciler.agreed or reconciler.unsplit.keys() - self.book.frozen.keys()
        if due and not self.tracker.open:
            reconciler.verify()

    def finish_plan(self) -> None:
        """Carry on with a trade that was under way."""
        if self.book.plan and not self.options.dry_run:
            self.log.info("Carrying on with a trade that was under way.")
            self._executor.run(read_instruments(self.venue, self.book), verified=False)

    def abandon_plan(self) -> str:
        """Turn a trade under way towards holding nothing. Gives any order that may still fill."""
        book = self.book
        if plan := book.plan:
            start = book.shares if self.options.portfolio else plan.start
            book.plan = Plan(plan.bar, "flatten", math.inf, start, book.flat, book.flat)
        self.save()
        if (order := self.tracker.open) is None:
            return ""
        with contextlib.suppress(UnavailableError, RefusedError):
            self.tracker.cancel()  # The executor tries again.
        try:
            self._executor.run(None, verified=False)
        except BrokerError:
            if self.tracker.open is None:
                raise
            return order.client_id if self.tracker.write_off() else ""
        return ""

    @property
    def has_trade(self) -> bool:
        """Whether one is waiting. Received shares that could not be closed wait for a new bar."""
        book = self.book
        tried = self._received_tried == (book.bars, book.delivered)
        return book.wanted is not None or bool(book.delivered and not tried)

    def trade(self) -> bool:
        """Trade to the wanted shares at a broker. False if they must wait for the market."""
        book, dry_run = self.book, self.options.dry_run
        if book.plan or self.options.local or not self.has_trade:
            return not book.plan
        clock = self.context.clock()
        if self.timing.is_stale(clock.now.timestamp()):
            return True
        if not (dry_run or self.timing.may_start(clock)):
            return False
        self.follow_actions(clock)
        if not (dry_run or self.reconciler.verify()):
            return True
        instruments = read_instruments(self.venue, book)
        wanted = self._in_lots(instruments)
        if dry_run:
            self._log_dry_run(wanted, instruments)
        else:
            self._begin_if_affordable(wanted, instruments)
        self._received_tried = book.bars, book.delivered
        return not book.plan

    def _in_lots(self, instruments: Instruments) -> PerLeg:
        """The wanted shares as the venue can trade them."""
        book, context = self.book, self.context
        if book.wanted is None:
            return book.shares
        cap = min(context.limits.max_exposure, context.rules.max_gross * book.equity)
        made_up_to = cap if self.options.portfolio else None
        wanted, one_sided = in_lots(book, book.wanted, instruments.legs, made_up_to)
        if one_sided:
            reason = "One leg came to less than the broker's smallest order, so neither is held."
            self.log.event("refused_order", reason)
        return wanted

    def _begin_if_affordable(self, wanted: PerLeg, instruments: Instruments) -> None:
        """Send no first leg when the broker would refuse the second for want of margin."""
        book = self.book
        if book.closing or has_buying_power(self.venue, instruments.legs, book, wanted):
            self._begin(wanted, instruments)
            return
        # A pair's reversal can still leave the old side.
        if not self.options.portfolio and (wanted * book.shares).min() < 0:
            book.rebalance_due = True
            self._begin(book.flat, instruments)
        self.log.trade_failed(
            "refused_order",
            f"The account lacks the buying power for {holdings(book.symbols, wanted)}. "
            "Add funds, or lower --max-exposure.",
        )

    def _begin(self, wanted: PerLeg, instruments: Instruments) -> None:
        book = self.book
        expires = math.inf if book.closing else book.expires
        book.plan = Plan(book.last, purpose_of(book), expires, book.shares, wanted, wanted)
        book.wanted = None
        self._executor.run(instruments, verified=True)

    def _log_dry_run(self, wanted: PerLeg, instruments: Instruments) -> None:
        book, options = self.book, self.options
        plan = Plan(book.last, "signal", math.inf, book.shares, wanted, wanted)
        self.repairer.screen(plan, instruments.legs)
        wanted = whole_moves(book, plan.goal, instruments.legs)
        trade = wanted - book.shares
        moves = {book.symbols[leg]: trade[leg] for leg in legs_where(trade)}
        book.wanted, book.rebalance_due = wanted if options.once and moves else None, True
        if options.portfolio and options.once:
            moves = {}  # They are shown as a table.
        for symbol, move in (moves | {name: -n for name, n in book.delivered.items()}).items():
            verb = "buy" if move > 0 else "sell"
            self.log.info(f"Dry run: would {verb} {amount(abs(move))} {symbol}.")

    def _apply_new_cap(self, cap: float) -> None:
        """Shares that were sized before the cap was lowered must not be bought past it."""
        book = self.book
        if book.wanted is not None and (gross := book.gross(book.wanted)) > cap:
            book.wanted, book.target = book.wanted * (cap / gross), book.target * (cap / gross)
        if book.plan and book.gross(book.plan.end) > cap:
            book.expire_plan()

    def _store_guards(self) -> None:
        book = self.book
        for name, value in guards.given(self.options.guards).items():
            if book.bars and book.guards.get(name) != value:
                self.log.event("guard_changed", f"The guard {name} is now {value:,.10g}.")
            book.guards[name] = float(value)
