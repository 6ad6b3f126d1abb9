"""Moving the legs to their goal, one order at a time, and never leaving one without its hedge."""

import math
import time
from collections.abc import Sequence

from cointel_bt.brokers._venue import Clock, Instrument, RefusedError, UnavailableError, Venue
from cointel_bt.paper._execution.clock import read_clock
from cointel_bt.paper._execution.order_tracker import OrderTracker
from cointel_bt.paper._execution.reconcile import HaltError, Reconciler
from cointel_bt.paper._execution.roster import Roster
from cointel_bt.paper._execution.steps import (
    Step,
    interleaved_step,
    local_step,
    matching,
    next_step,
)
from cointel_bt.paper._guards import Limits
from cointel_bt.paper._legs import holdings, some, when, with_leg
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.records import Plan

# First the free leg is turned to match the stuck one; if it sticks too, the other way round.
_MOST_REPAIRS = 2
_TRIES = 6
# The rest of a portfolio waits while one symbol is retried.
_MOST_REFUSALS = 2
_CLOCK_SECONDS = 5.0
_FIRST_PAUSE, _LONGEST_PAUSE, _RETRY_PAUSE = 0.05, 1.0, 2.0
#: How the halt begins that only a trade can end.
UNHEDGED = "The legs are not hedged, and neither can be traded"


class Executor:
    """Carries out ``account.plan``, within the limits on an order and on a jump."""

    def __init__(
        self,
        venue: Venue,
        options: Options,
        tracker: OrderTracker,
        reconciler: Reconciler,
        roster: Roster,
        limits: Limits,
    ) -> None:
        self._venue, self._symbols, self._patience = venue, options.symbols, options.patience
        self._account, self._log, self._save = reconciler.account, reconciler.log, tracker.save
        self._tracker, self._reconciler, self._limits = tracker, reconciler, limits
        self._instruments: Sequence[Instrument] = ()
        self._deadline = self._pause = 0.0
        self._local, self._verified = options.local, False
        self._options, self._roster, self._portfolio = options, roster, options.portfolio
        self._failure, self._refusals = "", 0
        self._clock: tuple[float, Clock] | None = None

    def run(self, instruments: Sequence[Instrument], verified: bool) -> None:
        """Work until the plan has ended or the market has closed.

        Without ``instruments``, only follow the open order to its end.

        Raises:
            UnavailableError: The venue stayed out of reach. The plan stands, to be run again.
            RefusedError: The same, but it kept refusing a look-up or a cancellation.
            HaltError: The positions are not as booked, or neither leg can be traded.
        """
        self._instruments, self._verified, self._failure = instruments, verified, ""
        self._clock = None
        self._start_waiting()
        logged = ""
        while plan := self._account.plan:
            try:
                if self._tracker.open:
                    self._follow(plan)
                elif not (instruments and self._advance(plan)):
                    return
            # One leg may be unhedged, so even a refusal is retried.
            except (UnavailableError, RefusedError) as error:
                pause = min(_RETRY_PAUSE, self._patience / _TRIES)
                wait = max(getattr(error, "retry_after", 0.0), pause)
                if time.monotonic() + wait > self._hard_deadline():
                    raise
                if str(error) != logged:
                    logged = str(error)
                    self._log.info(f"{error} Trying again every {wait:.2g} s.")
                time.sleep(wait)

    def _advance(self, plan: Plan) -> bool:
        """Place the next order, or end the plan. False if the market is closed."""
        account = self._account
        if not (plan.repairs or any(account.shares)):
            plan.start = account.flat  # Half-way through a reversal: never go back to the old side.
        if not (plan.repairs or self._local or (any(plan.start) and not self._portfolio)):
            self._check_entries(plan)
        if (step := self._next_step(plan)) is None:
            self._end(plan)
            return True
        clock = self._read_clock(step.leg)
        if self._portfolio and _expired(plan, clock):
            self._stop_short(plan)
            return True
        if not clock.is_open:
            self._log.trade_failed(
                "market_closed",
                f"The market closed in mid-trade, with {holdings(self._symbols, account.shares)} "
                "held. The legs will be matched when it opens.",
            )
            self._save()
            return False
        if not self._verified:
            self._verified = self._reconciler.verify()
            return True
        if self._portfolio:
            if self._stands_down(plan):
                return True
        elif obstacle := self._obstacle(plan, step, clock):
            self._repair(plan, step.leg, obstacle)
            return True
        purpose = "hedge" if plan.repairs else plan.purpose
        self._tracker.place(step.leg, step.quantity, plan.bar, purpose, clock.now.timestamp())
        if step.last and self._local:
            # Float rounding can leave the shares a hair off the goal: send no order for that.
            plan.goal = with_leg(plan.goal, step.leg, account.shares[step.leg])
        self._after_update()
        return True

    def _next_step(self, plan: Plan) -> Step | None:
        given = self._account, plan, self._instruments, self._limits.max_order
        if not self._portfolio:
            return next_step(*given, crosses_zero=self._local)
        return local_step(*given) if self._local else interleaved_step(*given)

    def _read_clock(self, leg: int) -> Clock:
        """A portfolio's orders share a recent reading, which spares a request for each."""
        if self._local or not self._portfolio:
            return self._venue.clock(self._symbols[leg])
        if self._clock is None or time.monotonic() >= self._clock[0]:
            clock = read_clock(self._venue, self._options, self._account)
            left = (clock.next_close - clock.now).total_seconds() if clock.next_close else math.inf
            self._clock = time.monotonic() + _CLOCK_SECONDS * (left > 2 * _CLOCK_SECONDS), clock
        return self._clock[1]

    def _check_entries(self, plan: Plan) -> None:
        """Unwind a new position that was sized on a wrong price, as on the morning of a split.

        While we are flat, no share count reveals a split: only the first fill's price does.
        """
        account = self._account
        for leg, symbol in enumerate(self._symbols):
            paid, close = account.entry[leg], account.close[leg]
            opened = account.shares[leg] and not plan.start[leg] and leg not in plan.stuck
            if not opened or abs(paid / close - 1) <= self._limits.max_jump:
                continue
            wrong = (
                f"{symbol} traded at {paid:,.6g}, further than --max-jump from its close of "
                f"{close:,.6g}, so the sizes are wrong."
            )
            if self._portfolio:
                self._roster.give_up(plan, leg, 0.0, wrong)
            else:
                plan.goal, plan.repairs, account.rebalance_due = account.flat, 1, True
                self._log.trade_failed("price_jump", f"{wrong} The trade is being unwound.")

    def _follow(self, plan: Plan) -> None:
        tracker, record = self._tracker, self._tracker.open
        assert record is not None
        if not tracker.refresh():
            clock = self._venue.clock(self._symbols[record.leg])
            in_time = clock.is_open and not (self._late() or _expired(plan, clock))
            # ``flatten`` may have taken over from the plan that the order was part of.
            still_meant = record.purpose == ("hedge" if plan.repairs else plan.purpose)
            tracker.settle_unknown(clock.now.timestamp(), in_time and still_meant)
        elif tracker.open and self._late():
            tracker.cancel()
        if tracker.open and time.monotonic() > self._hard_deadline():
            raise UnavailableError(
                f"{self._venue.name} has not ended order {record.client_id} for "
                f"{self._symbols[record.leg]}, so nothing else is sent. Look at the account."
            )
        self._after_update()

    def _after_update(self) -> None:
        ended = self._tracker.ended
        if self._tracker.open or ended is None:
            time.sleep(self._pause)
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        elif ended.status == "filled" and ended.filled:
            self._failure = ""
            self._start_waiting()
        else:
            # An error code that we misread as "not placed" must not lead to a second order.
            self._verified = self._verified and bool(ended.filled)
            stalled = ended.status == "cancelled" and self._late()
            self._refusals += not ended.filled
            self._failure = "its order stalled" if stalled else ended.reason or ended.status
            if not (self._portfolio and self._refusals >= _MOST_REFUSALS):
                left = self._deadline - time.monotonic()
                time.sleep(max(0.0, min(self._patience / _TRIES, left)))

    def _stands_down(self, plan: Plan) -> bool:
        """Give up a portfolio's leg if its orders keep failing, so that the others can go on."""
        failed = self._tracker.ended
        if not self._failure or failed is None:
            self._start_waiting()
            return False
        if failed.status == "unsent":  # The time went on an outage or a restart, not on this leg.
            self._deadline = time.monotonic() + self._patience
        if not (self._late() or self._refusals >= _MOST_REFUSALS):
            return False
        obstacle = f"{self._symbols[failed.leg]} did not trade ({self._failure.rstrip('.')})."
        self._roster.give_up(plan, failed.leg, self._account.shares[failed.leg], obstacle)
        self._failure = ""
        self._start_waiting()
        self._save()
        return True

    def _stop_short(self, plan: Plan) -> None:
        """End a portfolio's trade where it is. Its orders were interleaved, so it is hedged."""
        self._account.rebalance_due = True
        self._end(plan)
        reason = (
            f"The trade of {when(plan.bar)} was not finished in time. The next one replaces it."
        )
        self._log.trade_failed("unwound", reason)
        self._save()

    def _obstacle(self, plan: Plan, step: Step, clock: Clock) -> str:
        """Why a pair's leg is to be given up, if it is."""
        symbol = self._symbols[step.leg]
        if step.shorts and self._instruments[step.leg].shortable is False:
            return f"{symbol} cannot be sold short now."
        if _expired(plan, clock):
            return f"The signal grew stale before {symbol} was traded."
        if self._late():
            why = self._failure.rstrip(".") or "the broker did not answer"
            return f"{symbol} did not trade within {self._patience:g} s ({why})."
        return ""

    def _repair(self, plan: Plan, stuck: int, obstacle: str) -> None:
        account = self._account
        account.rebalance_due = True
        plan.goal = matching(plan, account.shares, stuck)
        if plan.repairs == _MOST_REPAIRS:
            plan.repairs = 1
            raise HaltError(
                f"{UNHEDGED}: we hold {holdings(self._symbols, account.shares)}. {obstacle} "
                "Look at the account now. The same command tries again; after trading by hand, "
                "first run cointel paper reconcile --difference ours."
            )
        plan.repairs += 1
        free = 1 - stuck
        remedy = "stays as it is" if plan.goal == account.shares else "is being unwound to match"
        if abs(plan.goal[free] - plan.end[free]) < abs(account.shares[free] - plan.end[free]):
            remedy = "is being traded to match"
        self._log.event("refused_order", f"{obstacle} {self._symbols[free]} {remedy}.")
        self._log.failed_trade = obstacle
        self._failure = ""
        self._start_waiting()
        self._save()

    def _end(self, plan: Plan) -> None:
        account = self._account
        account.plan = None
        held = holdings(self._symbols, account.shares) if self._log.verbose or plan.repairs else ""
        if plan.repairs:
            reason = f"The trade was given up, with {held} held. The next bar tries again."
            self._log.event("unwound", reason)
            self._log.failed_trade = f"{self._log.failed_trade} {reason}".lstrip()
        else:
            stuck = [self._symbols[leg] for leg in plan.stuck]
            self._log.failed_trade = f"{some(stuck)} could not be traded." if stuck else ""
            self._log.info(f"Holding {held}.")
        self._save()

    def _start_waiting(self) -> None:
        self._deadline, self._pause = time.monotonic() + self._patience, _FIRST_PAUSE
        self._refusals = 0

    def _late(self) -> bool:
        # A replay must not depend on how long the process was suspended.
        return not self._local and time.monotonic() >= self._deadline

    def _hard_deadline(self) -> float:
        return self._deadline + self._patience + self._venue.doubt_seconds


def _expired(plan: Plan, clock: Clock) -> bool:
    """Whether the signal is too old to trade on. Restoring the hedge never is."""
    return not plan.repairs and clock.now.timestamp() > plan.expires
