"""What the parts of one run, or of one command on its state, have in common."""

from dataclasses import dataclass

import numpy as np

from cointel_bt.brokers._venue import Clock, RefusedError, Venue
from cointel_bt.errors import BrokerError
from cointel_bt.paper._guards import Limits
from cointel_bt.paper._legs import legs_where
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.book import FOR_GOOD, Book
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
        """The tickers that matter: all but those that are removed or gone, and are closed."""
        book, plan = self.book, self.book.plan
        gone = {symbol for symbol, (until, _) in book.standing_down.items() if until == FOR_GOOD}
        matters = np.ones(len(book.symbols), bool)
        matters[self.removed_legs() + book.legs_of(gone)] = False
        matters |= (book.shares != 0) | (plan.start != plan.end if plan else False)
        return [book.symbols[leg] for leg in legs_where(matters)]
