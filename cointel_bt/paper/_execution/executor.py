"""Moving the legs to their goal, one order at a time, and never leaving one without its hedge."""

import math
import time
from collections.abc import Sequence

from cointel_bt.brokers._venue import Clock, Instrument, RefusedError, UnavailableError
from cointel_bt.paper._context import Context
from cointel_bt.paper._execution.instruments import Instruments
from cointel_bt.paper._execution.order_tracker import OrderTracker
from cointel_bt.paper._execution.reconcile import Reconciler
from cointel_bt.paper._execution.repair import Repairer
from cointel_bt.paper._execution.steps import Step, closing_step, next_step
from cointel_bt.paper._legs import holdings, legs_where, when
from cointel_bt.paper._state.book import Plan
from cointel_bt.paper._state.records import NO_LEG

_TRIES = 6
# The rest of a portfolio waits while one symbol is retried. A pair has nothing better to do.
_MOST_REFUSALS = 2
_CLOCK_SECONDS = 5.0
_FIRST_PAUSE, _LONGEST_PAUSE, _RETRY_PAUSE = 0.05, 1.0, 2.0


class Executor:
    """Carries out ``book.plan`` at a broker, within the limits on an order and on a jump."""

    def __init__(
        self, context: Context, tracker: OrderTracker, reconciler: Reconciler, repairer: Repairer
    ) -> None:
        self._context, self._tracker = context, tracker
        self._reconciler, self._repairer = reconciler, repairer
        self._book, self._log, self._limits = context.book, context.log, context.limits
        self._patience, self._portfolio = context.options.patience, context.options.portfolio
        self._most_refusals = _MOST_REFUSALS if self._portfolio else math.inf
        self._legs: Sequence[Instrument] = ()
        self._to_close: list[Instrument] = []
        self._deadline = self._pause = 0.0
        self._verified, self._failure, self._refusals = False, "", 0
        self._clock: tuple[float, Clock] | None = None

    def run(self, instruments: Instruments | None, verified: bool) -> None:
        """Work until the plan has ended or the market has closed.

        Without ``instruments``, only follow the open order to its end.

        Raises:
            UnavailableError: The venue stayed out of reach. The plan stands, to be run again.
            RefusedError: The same, but it kept refusing a look-up or a cancellation.
            HaltError: The positions are not as booked, or neither leg can be traded.
        """
        self._legs, self._to_close = instruments or ((), [])
        self._verified, self._failure, self._clock = verified, "", None
        self._log.failed_trade = logged = ""
        self._start_waiting()
        while plan := self._book.plan:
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
        book = self._book
        if not plan.repairs:
            if not book.shares.any():
                plan.start = book.flat  # Half-way through a reversal, what follows is an entry.
            self._check_entries(plan)
        self._repairer.screen(plan, self._legs)
        if (step := self._next_step(plan)) is None:
            self._end(plan)
            return True
        clock = self._read_clock()
        if _expired(plan, clock) and self._portfolio:
            self._stop_short(plan)
        elif not clock.is_open:
            self._log.trade_failed(
                "market_closed",
                f"The market closed in mid-trade, with {holdings(book.symbols, book.shares)} "
                "held. The legs will be matched when it opens.",
            )
            self._context.save()
            return False
        elif not self._verified:
            self._verified = self._reconciler.verify()
        elif found := self._obstacle(plan, step, clock):
            self._give_up(plan, *found)
        else:
            self._tracker.place(step, plan.bar, _purpose(plan, step.leg), clock.now.timestamp())
            self._after_update()
        return True

    def _next_step(self, plan: Plan) -> Step | None:
        book, largest = self._book, self._limits.max_order
        if step := next_step(book, plan, self._legs, largest, in_slices=self._portfolio):
            return step
        steps = (
            closing_step(book, rules, largest)
            for rules in self._to_close
            if rules.symbol in book.delivered and rules.symbol not in book.frozen
        )
        return next(filter(None, steps), None)

    def _read_clock(self) -> Clock:
        """The orders share a recent reading, which spares a request for each."""
        if self._clock is None or time.monotonic() >= self._clock[0]:
            clock = self._context.clock()
            left = (clock.next_close - clock.now).total_seconds() if clock.next_close else math.inf
            self._clock = time.monotonic() + _CLOCK_SECONDS * (left > 2 * _CLOCK_SECONDS), clock
        return self._clock[1]

    def _check_entries(self, plan: Plan) -> None:
        """Unwind a new position that was sized on a wrong price, as on the morning of a split.

        While we are flat, no share count reveals a split: only the first fill's price does.
        """
        book = self._book
        for leg in legs_where((book.shares != 0) & (plan.start == 0)):
            paid, close = book.entry[leg], book.close[leg]
            if leg not in plan.stuck and abs(paid - close) > self._limits.max_jump * close:
                wrong = (
                    f"{book.symbols[leg]} traded at {paid:,.6g}, further than --max-jump from its "
                    f"close of {close:,.6g}, so the sizes are wrong. It is closed again."
                )
                self._repairer.give_up(plan, leg, 0.0, wrong, "price_jump")

    def _follow(self, plan: Plan) -> None:
        tracker, record = self._tracker, self._tracker.open
        assert record is not None
        if not tracker.refresh():
            clock = self._context.clock()
            in_time = clock.is_open and not (self._late() or _expired(plan, clock))
            # ``flatten`` may have taken over from the plan that the order was part of.
            still_meant = record.purpose == _purpose(plan, record.leg)
            tracker.settle_unknown(clock.now.timestamp(), in_time and still_meant)
        elif tracker.open and self._late():
            tracker.cancel()
        if tracker.open and time.monotonic() > self._hard_deadline():
            raise UnavailableError(
                f"{self._context.venue.name} has not ended order {record.client_id} for "
                f"{record.symbol}, so nothing else is sent. Look at the account."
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
            if self._refusals < self._most_refusals:
                left = self._deadline - time.monotonic()
                time.sleep(max(0.0, min(self._patience / _TRIES, left)))

    def _obstacle(self, plan: Plan, step: Step, clock: Clock) -> tuple[int, str, str] | None:
        """The leg and the symbol to give up, if any, and why."""
        if _expired(plan, clock):
            return step.leg, step.symbol, f"The signal grew stale before {step.symbol} was traded."
        failed = self._tracker.ended
        if not self._failure or failed is None:
            self._start_waiting()
            return None
        if failed.status == "unsent" and self._portfolio:
            # The time went on an outage or a restart, not on this symbol.
            self._deadline = time.monotonic() + self._patience
        if not self._late() and self._refusals < self._most_refusals:
            return None
        why = f"{failed.symbol} did not trade ({self._failure.rstrip('.')})."
        return failed.leg, failed.symbol, why

    def _give_up(self, plan: Plan, leg: int, symbol: str, obstacle: str) -> None:
        if leg == NO_LEG:
            self._to_close = [rules for rules in self._to_close if rules.symbol != symbol]
            self._log.trade_failed("refused_order", f"{obstacle} The next bar tries again.")
        else:
            self._repairer.give_up(plan, leg, self._book.shares[leg], obstacle)
        self._failure = ""
        self._start_waiting()
        self._context.save()

    def _stop_short(self, plan: Plan) -> None:
        """End a portfolio's trade where it is. Its orders were interleaved, so it is hedged."""
        self._book.rebalance_due = True
        self._end(plan)
        reason = (
            f"The trade of {when(plan.bar)} was not finished in time. The next one replaces it."
        )
        self._log.trade_failed("unwound", reason)
        self._context.save()

    def _end(self, plan: Plan) -> None:
        book = self._book
        book.plan, held = None, holdings(book.symbols, book.shares)
        if plan.repairs:
            reason = f"The trade was given up, with {held} held. The next bar tries again."
            self._log.event("unwound", reason)
            self._log.failed_trade = f"{self._log.failed_trade} {reason}".lstrip()
        else:
            self._log.info(f"Holding {held}.")
        self._context.save()

    def _start_waiting(self) -> None:
        self._deadline, self._pause = time.monotonic() + self._patience, _FIRST_PAUSE
        self._refusals = 0

    def _late(self) -> bool:
        return time.monotonic() >= self._deadline

    def _hard_deadline(self) -> float:
        return self._deadline + self._patience + self._context.venue.doubt_seconds


def _purpose(plan: Plan, leg: int) -> str:
    if leg == NO_LEG:
        return "received"
    return "hedge" if plan.repairs else plan.purpose


def _expired(plan: Plan, clock: Clock) -> bool:
    """Whether the signal is too old to trade on. Restoring the hedge never is."""
    return not plan.repairs and clock.now.timestamp() > plan.expires
