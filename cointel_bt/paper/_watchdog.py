"""How long a runner waits between polls, and when it has waited for too long."""

import math
import time

from cointel_bt.brokers._venue import Clock, UnavailableError
from cointel_bt.errors import BrokerError
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._context import Context
from cointel_bt.paper._legs import when

# The longer one outlasts a broker's weekend.
_OUTAGE_SECONDS, _LONGEST_OUTAGE = 300.0, 3 * DAY
_SILENT_POLL, _NIGHT_POLL = 300.0, 1_800.0
# The runner gives up once so many bars of an open market have not come, over at least so long.
_MOST_BARS_MISSED, _SHORTEST_SILENCE = 2, 1_800.0


class Watchdog:
    """A runner that is stuck looks like one that is waiting, so it exits for a fresh start."""

    def __init__(self, context: Context) -> None:
        self._options, self._book, self._limits = context.options, context.book, context.limits
        self._outage_began, self._outage_sent = math.inf, False
        self._shut_since = math.inf
        self._newest_bar = self._silent_since = -math.inf
        #: The ends of the bars that have been seen forming since a new one came.
        self._bar_ends: set[float] = set()

    def saw_bar(self, seconds: int, clock: Clock) -> None:
        """Note the vendor's newest bar, whether or not it is believed."""
        if seconds > self._newest_bar:
            self._newest_bar, self._silent_since, self._bar_ends = (
                seconds,
                clock.now.timestamp(),
                set(),
            )
            self.check_silence(clock)

    def check_silence(self, clock: Clock) -> None:
        """Raise if this process has seen no new bar for too long."""
        options, now = self._options, clock.now.timestamp()
        if self._silent_since == -math.inf:
            self._silent_since = now
        silence = now - self._silent_since
        if options.local:  # Yahoo's hours are unknown here.
            too_long = silence > self._limits.max_age + options.bar_seconds
        else:
            if end := clock.bar_end(options.interval):
                self._bar_ends.add(end.timestamp())
            too_long = len(self._bar_ends) > _MOST_BARS_MISSED
        if too_long and silence > _SHORTEST_SILENCE and not self._book.closing:
            raise self._giving_up()

    def check_outage(self, error: UnavailableError | None) -> None:
        """Notify once that an outage has lasted, and once that it has ended. Raise after days."""
        now, alerts = time.monotonic(), self._options.alerts
        if error is None and self._outage_sent:
            alerts.send("connection restored", "The runner has prices again.", "success")
        self._outage_began = min(self._outage_began, now) if error else math.inf
        lasting = now - self._outage_began >= _OUTAGE_SECONDS
        if lasting and not self._outage_sent:
            alerts.send("no connection", f"{error} Nothing is traded, and the runner keeps trying.")
        self._outage_sent = lasting
        if now - self._outage_began > _LONGEST_OUTAGE:
            raise self._giving_up(f" {error}")

    def poll_delay(self, clock: Clock | None) -> float:
        """Seconds until the next look for a bar."""
        options, wait = self._options, self._options.poll_seconds
        if clock and options.local and not options.poll:
            # A long silence means that the market is shut.
            silence = clock.now.timestamp() - self._book.last - options.bar_seconds
            return max(wait, min(silence / 10, _SILENT_POLL))
        if clock is None or clock.is_open or clock.next_open is None:
            self._shut_since = math.inf
            return wait
        self._shut_since = min(self._shut_since, clock.now.timestamp())
        # The day's last bar is in by now, so there is little to look for until the open.
        if clock.now.timestamp() - self._shut_since > _NIGHT_POLL and not options.poll:
            wait = _NIGHT_POLL
        return min(wait, (clock.next_open - clock.now).total_seconds() + 1)

    def _giving_up(self, cause: str = "") -> BrokerError:
        return BrokerError(
            f"No new bar has come since that of {when(self._book.last)}.{cause} The runner exits, "
            "so that its supervisor starts it afresh. The positions stay open."
        )
