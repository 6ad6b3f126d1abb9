"""What the parts of one run, or of one command on its state, have in common."""

from dataclasses import dataclass

from cointel_bt.brokers._venue import Clock, RefusedError, Venue
from cointel_bt.errors import BrokerError
from cointel_bt.paper._guards import Limits
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.book import Book
from cointel_bt.paper._state.event_log import EventLog
from cointel_bt.paper._state.journal import Journal
from cointel_bt.trading._rules import Rules


class HaltError(BrokerError):
    """Trading cannot go on until a person has looked. The journal is sound."""


@dataclass(frozen=True)
class Context:
    """``limits`` are the guards in force."""

    options: Options
    rules: Rules
    limits: Limits
    venue: Venue
    journal: Journal
    book: Book
    log: EventLog

    def save(self) -> None:
        """Commit, except during the warm-up: a restart would trade on a partial one."""
        if self.book.bars > self.rules.window:
            self.journal.commit(self.book)

    def clock(self) -> Clock:
        """The venue's time and hours, by a symbol that is likely to be still listed."""
        book = self.book

        def doubt(leg: int) -> tuple[float, bool]:
            return book.unpriced[leg], not book.shares[leg]

        *others, last = sorted(range(len(book.symbols)), key=doubt)
        for leg in others:
            try:
                return self.venue.clock(book.symbols[leg])
            except RefusedError:
                continue
        return self.venue.clock(book.symbols[last])

    def removed_legs(self) -> list[int]:
        """Those that the state has and the source no longer does."""
        return [self.options.symbols.index(symbol) for symbol in self.options.removed]

    def followed(self) -> list[str]:
        """The tickers that matter: all but those that were removed and are closed."""
        book, removed = self.book, set(self.removed_legs())
        plan, busy = book.plan, book.shares != 0
        if plan:
            busy |= plan.start != plan.end
        return [name for leg, name in enumerate(book.symbols) if busy[leg] or leg not in removed]
