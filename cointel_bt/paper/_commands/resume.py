"""``cointel paper resume``, without the printing."""

from pathlib import Path
from typing import Any

from cointel_bt.errors import StateError
from cointel_bt.paper._alerts import Alerts
from cointel_bt.paper._commands.status import describe, read_run
from cointel_bt.paper._state.event_log import EventLog
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import RESUMED


def resume_run(state: Path) -> dict[str, Any]:
    """Lift a drawdown stop or a ``flatten``, without the broker. Gives the status."""
    with Journal.to_write(state, create=False) as journal:
        settings, account = read_run(journal)
        if account.ruined or (account.stopped and account.equity <= 0):
            raise StateError(
                f"The equity of {state} reached zero, so it cannot resume. "
                "Start again with a new --state."
            )
        if resumed := bool(account.stopped):
            account.resume()
            EventLog(journal, account, replaying=False, alerts=Alerts()).event("resumed", RESUMED)
            journal.commit(account)
        return describe(journal, settings, account, running=False) | {"resumed": resumed}
