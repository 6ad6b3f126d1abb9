"""Telling the user: the log for all that happens, and the journal too for what is unusual."""

import logging
from collections import deque
from collections.abc import Callable

from cointel_bt._text import printable
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import Book, EventRecord, when

LOG = logging.getLogger("cointel_bt.paper")
#: Events that a sound run has as a matter of course.
ROUTINE = ("no_reversion", "solver_fallback", "horizon_passed", "adjustment", "missed_bars")
_RECENT = 10


class EventLog:
    """A replay passes thousands of bars a second, so it logs only the first event of each kind.

    Attributes:
        listener: Called with each event.
    """

    def __init__(self, journal: Journal, book: Book, replaying: bool) -> None:
        self.listener: Callable[[EventRecord], None] | None = None
        self.chatty = not replaying
        self._journal, self._book = journal, book
        self._kinds: set[str] = set()
        self._standing: deque[str] = deque(maxlen=_RECENT)

    def say(self, text: str) -> None:
        """Log a step of a live run."""
        if self.chatty:
            LOG.info("%s", printable(text))

    def event(self, kind: str, reason: str, seconds: int | None = None) -> None:
        """Note an event, by default of the latest bar."""
        event = self.note(kind, reason, seconds)
        if self.listener:
            self.listener(event)

    def note(self, kind: str, reason: str, seconds: int | None = None) -> EventRecord:
        """The same, for an event that the strategy has already."""
        event = EventRecord(self._book.last if seconds is None else seconds, kind, reason)
        self._journal.add_event(event)
        level = logging.INFO if kind in ROUTINE else logging.WARNING
        if self.chatty:
            LOG.log(level, "%s", printable(reason))
        elif kind not in self._kinds:
            self._kinds.add(kind)
            LOG.log(level, "%s: %s", when(event.seconds), printable(reason))
        return event

    def standing(self, kind: str, reason: str, seconds: int | None = None) -> None:
        """Note a trouble that every poll would find again, unless it was noted lately."""
        if reason in self._standing:
            return
        self._standing.append(reason)
        if any(reason == event.reason for event in self._journal.events(_RECENT)):
            LOG.warning("%s", printable(reason))
        else:
            self.event(kind, reason, seconds)
