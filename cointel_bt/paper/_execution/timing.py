"""When a bar's orders may go out: while it is fresh, and at the time that the fill rule assumes."""

import math
from datetime import timedelta

from cointel_bt.brokers._venue import Clock
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._context import Context
from cointel_bt.paper._execution.instruments import moving_legs
from cointel_bt.paper._guards import LONGEST_CLOSURE
from cointel_bt.paper._legs import holdings, when
from cointel_bt.paper._state.event_log import LOG

# What an order takes at the slowest venue's limit on requests.
_SECONDS_AN_ORDER = 1.5
# Under ``next-close``, a trade may start in this much time before the last moment that is safe.
_CLOSING_WINDOW = 900.0


class Timing:
    """The rules of time for the wanted shares."""

    def __init__(self, context: Context) -> None:
        self._context, self._options, self._book = context, context.options, context.book
        self._wait_logged_for = -math.inf

    def set_expiry(self, clock: Clock | None) -> None:
        """Set when the latest bar grows stale. An intraday one does not age overnight."""
        end = self._book.last + self._options.bar_seconds
        if clock and clock.next_open and not clock.is_open and self._options.bar_seconds < DAY:
            recent = clock.now.timestamp() - end < LONGEST_CLOSURE
            end = clock.next_open.timestamp() if recent else end
        self._book.expires = end + self._context.limits.max_age

    def is_stale(self, now: float) -> bool:
        """Whether the latest bar is too old to trade on. If so, its orders are dropped."""
        book = self._book
        if now <= book.expires or book.closing:
            return False
        reason = f"The bar of {when(book.last)} is older than --max-age, so it is not traded on."
        self._context.log.event_once("stale_data", reason)
        book.drop_wanted()
        return True

    def warn_if_overdue(self, now: float) -> None:
        """Warn if the next bar is overdue."""
        if now > self._book.expires + self._options.bar_seconds:
            reason = f"The prices are stale: no bar has come since that of {when(self._book.last)}."
            self._context.log.event_once("stale_data", reason)

    def seconds_early(self, clock: Clock) -> float:
        """How long the wanted shares must still wait for the last part of an open session."""
        book, end = self._book, clock.bar_end(self._options.interval)
        if self._context.rules.fill != "next-close" or book.wanted is None or book.closing:
            return 0.0
        left = (end - clock.now).total_seconds() if end else 0.0
        return max(left - self._seconds_needed() - _CLOSING_WINDOW, 0.0)

    def may_start(self, clock: Clock) -> bool:
        """Whether it is time, with enough of it left to trade every leg and undo one."""
        book, early = self._book, self.seconds_early(clock)
        left = (clock.next_close - clock.now).total_seconds() if clock.next_close else math.inf
        if clock.is_open and left > self._seconds_needed() and not early:
            return True
        if self._wait_logged_for == book.last or book.wanted is None:
            return False
        self._wait_logged_for, move = (
            book.last,
            f"The move to {holdings(book.symbols, book.wanted)}",
        )
        if early:
            start = when((clock.now + timedelta(seconds=early)).timestamp())
            self._context.log.info(
                f"{move} waits for the last part of the session, at {start} UTC."
            )
            remedy = f"With --fill next-close no order is sent before {start} UTC. Run again then."
        else:
            opens = f" until {when(clock.next_open.timestamp())} UTC" if clock.next_open else ""
            state = "about to close" if clock.is_open else f"closed{opens}"
            self._context.log.info(f"The market is {state}. {move} waits for the next session.")
            remedy = "No order is sent while the market is shut. Run again once it is open."
        if self._options.once and not book.closing:
            LOG.warning(remedy)
        return False

    def _seconds_needed(self) -> float:
        return 3 * self._options.patience + len(moving_legs(self._book)) * _SECONDS_AN_ORDER
