"""Notifications through apprise, sent from a thread so that none can delay an order."""

import contextlib
import logging
import math
import os
import queue
import threading
import time
import traceback
from collections.abc import Sequence
from typing import Any

from cointel_bt._lazy import require
from cointel_bt._text import printable
from cointel_bt.errors import CointelError, SettingError
from cointel_bt.paper._legs import title as title_of

VARIABLE = "COINTEL_NOTIFY_URL"
#: The kinds of event that are sent, with their titles.
TITLES = {
    "drawdown_stop": "stopped",
    "ruin": "stopped",
    "leg_gone": "stopped",
    "interrupted": "legs may be unhedged",
    "market_closed": "legs may be unhedged",
    "stale_data": "stale data",
    "reconciled": "journal corrected",
    "price_jump": "price jump",
    "refused_order": "trade refused",
    "unwound": "trade given up",
    "stood_down": "symbol stood down",
    "delisted": "symbol delisted",
    "frozen": "symbol frozen",
    "corporate_action": "corporate action",
}
# These can come on every bar, so each is sent at most once in ``_QUIET_SECONDS``.
_RECURRING = ("stale_data", "price_jump", "refused_order", "unwound", "stood_down")
_QUIET_SECONDS = 900.0
_EXIT_SECONDS = 10.0
_MOST_WAITING = 100
_LOG = logging.getLogger(__name__)


def url_from(given: str | None) -> str:
    """The URL given, or else the environment's. Empty if there is none."""
    return (given or os.environ.get(VARIABLE, "")).strip()


class Alerts:
    """With no URL it does nothing. The URL holds a secret, so no message or log ever has it."""

    def __init__(self, url: str = "", symbols: Sequence[str] = (), daily: bool = False) -> None:
        if daily and not url:
            raise SettingError(f"A daily summary needs a destination. Set {VARIABLE} or --notify.")
        self.daily = daily
        self._name = title_of(symbols, "/")
        self._apprise: Any = _open_apprise(url) if url else None
        self._waiting: queue.Queue[tuple[str, str, str] | None] = queue.Queue(_MOST_WAITING)
        self._sender: threading.Thread | None = None
        self._sent_at: dict[str, float] = {}
        self._last_error: BaseException | None = None
        self.failed = False

    @property
    def enabled(self) -> bool:
        """Whether there is somewhere to send to."""
        return self._apprise is not None

    def event(self, kind: str, reason: str) -> None:
        """Send an event, if it is of a kind that needs attention."""
        now = time.monotonic()
        recent = now - self._sent_at.get(kind, -math.inf) < _QUIET_SECONDS
        if kind in TITLES and not (recent and kind in _RECURRING):
            self._sent_at[kind] = now
            self.send(TITLES[kind], reason)

    def error(self, error: BaseException | None) -> None:
        """Send, once, the error that ends a run. Another program's message might hold a secret."""
        if isinstance(error, Exception) and error is not self._last_error:
            self._last_error = error
            ours = isinstance(error, CointelError)
            text = str(error) if ours else f"It failed with {type(error).__name__}. See its log."
            self.send("halted", text, "failure")

    def send(self, title: str, text: str, level: str = "warning") -> None:
        """Queue a message, and return at once."""
        if not self.enabled:
            return
        if self._sender is None:
            self._sender = threading.Thread(target=self._deliver, name="alerts", daemon=True)
            self._sender.start()
        with contextlib.suppress(queue.Full):
            self._waiting.put_nowait((f"cointel {self._name}: {title}", printable(text), level))

    def flush(self) -> bool:
        """Wait a few seconds for what is queued. False if anything was not delivered."""
        sender, self._sender = self._sender, None
        if sender is not None:
            with contextlib.suppress(queue.Full):
                self._waiting.put_nowait(None)
            sender.join(_EXIT_SECONDS)
            if sender.is_alive():
                self._fail("took too long")
            self._waiting = queue.Queue(_MOST_WAITING)
        return not self.failed

    def _deliver(self) -> None:
        for title, text, level in iter(self._waiting.get, None):
            try:
                delivered = self._apprise.notify(text, title, level)
            except Exception:  # Its message might quote the URL.
                delivered = False
            if not delivered:
                self._fail(f'"{title}" failed')

    def _fail(self, how: str) -> None:
        self.failed = True
        _LOG.warning("The notification %s. Test the URL with: cointel paper check", how)


def _open_apprise(url: str) -> Any:
    apprise = require("apprise", "notify")
    # Both libraries write the URL, or its path, to their logs.
    logging.getLogger("apprise").disabled = True
    for name in ("urllib3.connectionpool", "urllib3.connection"):
        logging.getLogger(name).addFilter(_is_not_about_an_alert)
    services = apprise.Apprise()
    if not services.add(url):
        raise SettingError(
            f"The notification URL (--notify or {VARIABLE}) is not one that apprise knows. "
            "Write it like ntfys://TOPIC or tgram://BOT_TOKEN/CHAT_ID."
        )
    return services


def _is_not_about_an_alert(record: logging.LogRecord) -> bool:
    """apprise sends from threads of its own, so only the call stack tells whose request it is."""
    callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return not any(name.startswith("apprise.") for name in callers)
