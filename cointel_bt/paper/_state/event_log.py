"""Reporting to the user: every step goes to the log, and unusual events to the journal too."""

import logging
from collections import deque
from collections.abc import Callable

from cointel_bt._text import printable
from cointel_bt.paper._alerts import Alerts
from cointel_bt.paper._legs import when
from cointel_bt.paper._state.book import Book
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import EventRecord

LOG = logging.getLogger("cointel_bt.paper")
#: Events that a sound run has as a matter of course.
ROUTINE = (
    *("no_reversion", "solver_fallback", "horizon_passed", "adjustment", "missed_bars"),
    *("left_membership", "symbols_changed", "stood_up", "weights"),
)
_RECENT = 10


class EventLog:
    """A replay passes thousands of bars a second, so it logs only the first event of each kind.

    Attributes:
        listener: Called with each event.
        failed_trade: Why the latest trade of this process was not made, if it was not.
    """

    def __init__(self, journal: Journal, book: Book, replaying: bool, alerts: Alerts) -> None:
        self.listener: Callable[[EventRecord], None] | None = None
        self.verbose = not replaying
        self.failed_trade = ""
        self._journal, self._book, self._alerts = journal, book, alerts
        self._kinds: set[str] = set()
        self._recent: deque[str] = deque(maxlen=_RECENT)

    def info(self, text: str) -> None:
        """Log a step of a live run."""
        if self.verbose:
            LOG.info("%s", printable(text))

    def event(self, kind: str, reason: str, seconds: int | None = None) -> None:
        """Store and log an event, by default of the latest bar, and pass it to the listener."""
        event = self.record(kind, reason, seconds)
        if self.listener:
            self.listener(event)

    def record(self, kind: str, reason: str, seconds: int | None = None) -> EventRecord:
        """Store and log an event that came from the strategy, and so is not passed back to it."""
        event = EventRecord(self._book.last if seconds is None else seconds, kind, reason)
        self._journal.add_event(event)
        self._alerts.event(kind, reason)
        level = logging.INFO if kind in ROUTINE else logging.WARNING
        if self.verbose:
            LOG.log(level, "%s", printable(reason))
        elif kind not in self._kinds:
            self._kinds.add(kind)
            LOG.log(level, "%s: %s", when(event.seconds), printable(reason))
        return event

    def event_once(self, kind: str, reason: str, seconds: int | None = None) -> None:
        """Report a condition that every poll would find again, unless it was reported lately."""
        if reason in self._recent:
            return
        self._recent.append(reason)
        if any(reason == event.reason for event in self._journal.events(_RECENT)):
            LOG.warning("%s", printable(reason))
        else:
            self.event(kind, reason, seconds)

    def trade_failed(self, kind: str, reason: str) -> None:
        """Report that a trade cannot be made or finished for now."""
        self.failed_trade = reason
        self.event_once(kind, reason)
