"""Checking the account at its venue, and deciding when the wanted shares may be traded."""

import contextlib
import math
from collections.abc import Iterator

from cointel_bt.brokers._local import LocalVenue
from cointel_bt.brokers._venue import Clock, Instrument, RefusedError, UnavailableError, Venue
from cointel_bt.errors import BrokerError, SettingError, StateError
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.model._calendar import DAY
from cointel_bt.paper import _guards as guards
from cointel_bt.paper._execution.buying_power import has_buying_power
from cointel_bt.paper._execution.clock import read_clock
from cointel_bt.paper._execution.executor import Executor
from cointel_bt.paper._execution.instruments import (
    moving_legs,
    read_instruments,
    sample_instruments,
)
from cointel_bt.paper._execution.order_tracker import OrderTracker
from cointel_bt.paper._execution.reconcile import HaltError, Reconciler
from cointel_bt.paper._execution.roster import Roster
from cointel_bt.paper._execution.steps import nearest_lots, tradable_shares, whole_moves
from cointel_bt.paper._legs import (
    PerLeg,
    amount,
    holdings,
    multiply,
    per_leg,
    to_datetime,
    when,
)
from cointel_bt.paper._market_data import validation
from cointel_bt.paper._options import Options, Settings
from cointel_bt.paper._state.event_log import LOG, EventLog
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import FLATTENED, Account, Plan

# What a portfolio's order takes at the slowest venue's limit on requests.
_SECONDS_AN_ORDER = 1.5


class AccountManager:
    """Joins the reconciler, the order tracker and the executor, for a run or one command.

    Attributes:
        limits: The guards in force.
    """

    def __init__(
        self, options: Options, settings: Settings, journal: Journal, account: Account, venue: Venue
    ) -> None:
        self.options, self.rules, self.venue = options, settings.rules, venue
        self.journal, self.account = journal, account
        self.log = log = EventLog(journal, account, options.replay is not None, options.alerts)
        cap_before = account.guards.get("max_exposure", math.inf)
        self._store_guards()
        self.limits = settings.limits(account)
        if self.limits.max_exposure < cap_before:
            self._apply_new_cap()
        self.reconciler = Reconciler(None if options.local else venue, options, account, log)
        self.tracker = OrderTracker(venue, journal, self.reconciler, self._save_for_broker)
        self.roster = Roster(venue, options, journal, account, log)
        self._executor = Executor(
            venue, options, self.tracker, self.reconciler, self.roster, self.limits
        )
        self._wait_logged_for = -math.inf

    def save(self) -> None:
        """Commit, except during the warm-up: a restart would trade on a partial one."""
        if self.account.bars > self.rules.window:
            self.journal.commit(self.account)

    @contextlib.contextmanager
    def recording_halts(self) -> Iterator[None]:
        """Store the reason for a halt or an interrupted trade, so that ``status`` shows it."""
        account = self.account
        try:
            yield
        except BrokerError as error:
            if isinstance(error, HaltError):
                account.halted = str(error)
            elif account.plan:
                held = holdings(self.options.symbols, account.shares)
                self.log.event_once(
                    "interrupted",
                    f"The trade on {when(account.plan.bar)} was cut short, and the legs may not be "
                    f"hedged: the known fills make {held}. It goes on once the runner reaches the "
                    "broker.",
                )
            self.save()
            raise

    def check_account(self) -> None:
        """Refuse an account that is not the state's, or cannot do what is asked."""
        if self.options.local:
            return
        account, remote = self.account, self.venue.account()
        name = f"{self.venue.name} {remote.id}".rstrip()
        if account.bars and name != account.account_id:
            raise StateError(
                f"{self.options.state} trades in the account {account.account_id}, but the keys "
                f"are for {name}. Use that account's keys, or a new --state."
            )
        if not remote.can_trade:
            raise BrokerError(f"The account {name} cannot trade. {remote.note}")
        account.account_id = name
        self.log.info(f"Account: {name} ({'paper' if remote.paper else 'REAL MONEY'}).")
        if account.bars:
            return
        known = sample_instruments(self.venue, self.options)
        currencies = {rules.currency for rules in known}
        if not self.options.dry_run:
            self.venue.check_permission(*(rules.symbol for rules in known))
        if account.cash > remote.equity and currencies == {remote.currency}:
            short = f"--cash is {account.cash:,.2f}, but the account is worth {remote.equity:,.2f}."
            if not remote.paper:
                raise SettingError(f"{short} Give --cash what this run may use.")
            LOG.warning("%s Orders may be refused.", short)

    def apply_adjustments(self, prices: Pair | Universe) -> bool:
        """Apply a split or dividend that the prices show. False if an open order delays that."""
        if not self.account.bars:
            return True
        stored = self.journal.last_bars(validation.OVERLAP)
        factors = validation.readjustment(prices, stored, self.account, self.options, self.log)
        if any(factor != 1 for factor in factors):
            if self.tracker.open:
                return False
            self.reconciler.adjust(factors)
        if self.options.replay is not None:
            validation.compare_file(prices, self.journal.bars(), self.account, self.options)
        self.save()
        return True

    def reconcile(self, *, again: bool = False) -> None:
        """Compare positions with the broker, if that is yet to be done and no order is open."""
        if (again or not self.reconciler.agreed) and not self.tracker.open:
            self.reconciler.verify()

    def finish_plan(self) -> None:
        """Carry on with a trade that was under way."""
        if self.account.plan and not self.options.dry_run:
            self.log.info("Carrying on with a trade that was under way.")
            self._carry_out(self._instruments(), verified=False)

    def abandon_plan(self) -> str:
        """Turn a trade under way towards holding nothing. Gives any order that may still fill."""
        if plan := self.account.plan:
            start, flat = (
                self.account.shares if self.options.portfolio else plan.start,
                self.account.flat,
            )
            self.account.plan = Plan(plan.bar, "flatten", math.inf, start, flat, flat)
        self.save()
        if (order := self.tracker.open) is None:
            return ""
        with contextlib.suppress(UnavailableError, RefusedError):
            self.tracker.cancel()  # The executor tries again.
        try:
            self._executor.run((), verified=False)
        except BrokerError:
            if self.tracker.open is None:
                raise
            return order.client_id if self.tracker.write_off() else ""
        return ""

    def set_expiry(self, clock: Clock | None) -> None:
        """Set when the latest bar grows stale. An intraday one does not age overnight."""
        end = self.account.last + self.options.bar_seconds
        if clock and clock.next_open and not clock.is_open and self.options.bar_seconds < DAY:
            recent = clock.now.timestamp() - end < guards.LONGEST_CLOSURE
            end = clock.next_open.timestamp() if recent else end
        self.account.expires = end + self.limits.max_age

    def is_stale(self, now: float) -> bool:
        """Whether the latest bar is too old to trade on. If so, its orders are dropped."""
        account = self.account
        if now <= account.expires or account.closing:
            return False
        reason = f"The bar of {when(account.last)} is older than --max-age, so it is not traded on."
        self.log.event_once("stale_data", reason)
        account.drop_wanted()
        return True

    def warn_if_overdue(self, now: float) -> None:
        """Warn if the next bar is overdue."""
        account = self.account
        if now > account.expires + self.options.bar_seconds:
            reason = f"The prices are stale: no bar has come since that of {when(account.last)}."
            self.log.event_once("stale_data", reason)

    def fill_locally(self, prices: PerLeg, seconds: int) -> None:
        """Trade to the wanted shares at the local venue."""
        venue, account = self.venue, self.account
        assert isinstance(venue, LocalVenue) and account.wanted is not None
        quotes = dict(zip(self.options.symbols, prices, strict=True))
        venue.open_market(quotes, to_datetime(seconds))
        self._begin(account.wanted, self._instruments())
        venue.close_market()

    def trade(self) -> bool:
        """Trade to the wanted shares at a broker. False if they must wait for the market."""
        account = self.account
        if account.wanted is None or account.plan or self.options.local:
            return not account.plan
        clock = self.clock()
        if self.is_stale(clock.now.timestamp()):
            return True
        if not (self.options.dry_run or self._has_time(clock)):
            return False
        instruments = self._instruments()
        if (wanted := self._in_lots(account.wanted, instruments)) is None:
            return True
        if self.options.dry_run:
            self._log_dry_run(wanted, instruments)
        elif self.reconciler.verify():
            self._begin_if_affordable(wanted, instruments)
        return not account.plan

    def clock(self) -> Clock:
        """The venue's time and hours."""
        return read_clock(self.venue, self.options, self.account)

    def _in_lots(self, wanted: PerLeg, instruments: list[Instrument]) -> PerLeg | None:
        """``wanted`` as the venue can trade it. None if a pair cannot be traded at all."""
        account = self.account
        if self.options.portfolio:
            cap = min(self.limits.max_exposure, self.rules.max_gross * account.equity)
            return nearest_lots(account, instruments, cap)
        legs = zip(instruments, account.shares, strict=True)
        needed = [rules for rules, held in legs if held or not account.closing]
        if halted := [rules.symbol for rules in needed if not rules.tradable]:
            reason = f"{' and '.join(halted)} cannot be traded now, so neither leg is."
            self.log.trade_failed("refused_order", reason)
            return None
        wanted, unhedged = tradable_shares(wanted, account.close, instruments)
        if unhedged:
            reason = "One leg came to less than the broker's smallest order, so neither is held."
            self.log.event("refused_order", reason)
        return wanted

    def _begin_if_affordable(self, wanted: PerLeg, instruments: list[Instrument]) -> None:
        """Send no first leg when the broker would refuse the second for want of margin."""
        account = self.account
        if account.closing or has_buying_power(self.venue, instruments, account, wanted):
            self._begin(wanted, instruments)
            return
        # A pair's reversal can still leave the old side.
        if not self.options.portfolio and min(multiply(wanted, account.shares)) < 0:
            account.rebalance_due = True
            self._begin(account.flat, instruments)
        self.log.trade_failed(
            "refused_order",
            f"The account lacks the buying power for {holdings(self.options.symbols, wanted)}. "
            "Add funds, or lower --max-exposure.",
        )

    def _begin(self, wanted: PerLeg, instruments: list[Instrument]) -> None:
        account = self.account
        closing = "flatten" if account.stopped == FLATTENED else "stop"
        purpose = closing if account.closing else "signal"
        expires = math.inf if account.closing or self.options.local else account.expires
        account.plan = Plan(account.last, purpose, expires, account.shares, wanted, wanted)
        account.wanted = None
        self._carry_out(instruments, verified=True)

    def _carry_out(self, instruments: list[Instrument], verified: bool) -> None:
        plan = self.account.plan
        if plan and self.options.portfolio and not self.options.local:
            self.roster.screen(plan, instruments)
        self._executor.run(instruments, verified)

    def _has_time(self, clock: Clock) -> bool:
        """Whether the market is open for long enough to trade every leg, and undo one."""
        left = (clock.next_close - clock.now).total_seconds() if clock.next_close else math.inf
        orders = len(moving_legs(self.account)) * self.options.portfolio
        if clock.is_open and left > 3 * self.options.patience + orders * _SECONDS_AN_ORDER:
            return True
        if self._wait_logged_for != self.account.last and self.account.wanted is not None:
            self._wait_logged_for = self.account.last
            opens = f" until {when(clock.next_open.timestamp())} UTC" if clock.next_open else ""
            state = "about to close" if clock.is_open else f"closed{opens}"
            wanted = holdings(self.options.symbols, self.account.wanted)
            self.log.info(f"The market is {state}. The move to {wanted} waits for the open.")
            if self.options.once and not self.account.closing:
                LOG.warning("No order is sent while the market is shut. Run again once it is open.")
        return False

    def _log_dry_run(self, wanted: PerLeg, instruments: list[Instrument]) -> None:
        account = self.account
        if self.options.portfolio:
            plan = Plan(account.last, "signal", math.inf, account.shares, wanted, wanted)
            self.roster.screen(plan, instruments)
            wanted = whole_moves(account, plan.goal, instruments)
        for symbol, held, goal in zip(self.options.symbols, account.shares, wanted, strict=True):
            # The orders of a portfolio that exits are shown as a table.
            if (move := goal - held) and not (self.options.portfolio and self.options.once):
                verb = "buy" if move > 0 else "sell"
                self.log.info(f"Dry run: would {verb} {amount(abs(move))} {symbol}.")
        account.wanted = wanted if self.options.once and wanted != account.shares else None
        account.rebalance_due = True

    def _instruments(self) -> list[Instrument]:
        return read_instruments(self.venue, self.options, self.account)

    def _save_for_broker(self) -> None:
        # A local fill is not real until its bar is stored, and must not be stored without it.
        if not self.options.local:
            self.save()

    def _apply_new_cap(self) -> None:
        """Shares that were sized before the cap was lowered must not be bought past it."""
        account, cap = self.account, self.limits.max_exposure
        if account.wanted is not None and (gross := account.gross(account.wanted)) > cap:
            account.wanted = per_leg(n * (cap / gross) for n in account.wanted)
            account.target = per_leg(n * (cap / gross) for n in account.target)
        if account.plan and account.gross(account.plan.end) > cap:
            account.expire_plan()

    def _store_guards(self) -> None:
        account, options = self.account, self.options
        for name, value in guards.given(options.guards).items():
            if account.bars and account.guards.get(name) != value:
                self.log.event("guard_changed", f"The guard {name} is now {value:,.10g}.")
            account.guards[name] = float(value)
