"""``cointel paper resume``, without the printing."""

from pathlib import Path
from typing import Any

from cointel_bt.errors import StateError
from cointel_bt.paper._alerts import Alerts
from cointel_bt.paper._commands.status import describe, read_run
from cointel_bt.paper._state.book import RESUMED
from cointel_bt.paper._state.event_log import EventLog
from cointel_bt.paper._state.journal import Journal


def resume_run(state: Path) -> dict[str, Any]:
    """Lift a drawdown stop or a ``flatten``, without the broker. Gives the status."""
    with Journal.to_write(state, create=False) as journal:
        settings, book = read_run(journal)
        if book.ruined or (book.stopped and book.equity <= 0):
            raise StateError(
                f"The equity of {state} reached zero, so it cannot resume. "
                "Start again with a new --state."
            )
        if resumed := bool(book.stopped):
            book.resume()
            EventLog(journal, book, replaying=False, alerts=Alerts()).event("resumed", RESUMED)
            journal.commit(book)
        return describe(journal, settings, book, running=False) | {"resumed": resumed}
