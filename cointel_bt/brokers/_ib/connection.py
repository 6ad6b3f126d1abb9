"""The connection to Trader Workstation or IB Gateway: its thread, its account, its repair."""

import asyncio
import contextlib
import logging
import os
import re
import threading
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from cointel_bt._lazy import require
from cointel_bt._text import printable, suggest
from cointel_bt.brokers._venue import RefusedError, UnavailableError, batches
from cointel_bt.brokers._venue_rules import real_money_refusal
from cointel_bt.errors import BrokerError, SettingError

T = TypeVar("T")

_PAPER_PORT, _LIVE_PORT = 7497, 7496
_CLIENT_ID = "17"
_CLIENT_ID_IN_USE = 326
# TWS has lost its link to IB's servers, and would answer with stale data.
_CUT_OFF = frozenset({1100, 1300, 2110})
NO_SUCH_CONTRACT = 200
# IB takes 50 requests for history at once, and streams 100 symbols, those on screen among them.
_SYMBOLS_AT_ONCE = 20
_BURSTS_A_SECOND = 5
_NOT_SUBSCRIBED = frozenset({354, 10089, 10090, 10168})

# Otherwise Python prints the library's errors, which we report in our own words.
logging.getLogger("ib_async").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Notice:
    """An error or a remark from IB, about the request or order with this number."""

    number: int
    code: int
    text: str

    def __str__(self) -> str:
        return f"{printable(self.text).rstrip('.')} (IB code {self.code})"


class Connection:
    """Runs ib_async on a thread of its own, which suits scripts and notebooks alike.

    Any failure drops the connection, and the next call makes a new one. So no late reply can be
    taken for the answer to a later request.
    """

    def __init__(self, endpoint: str | None, real_money: bool, timeout: float) -> None:
        self._host, self._port = _address(endpoint, real_money)
        self.client_id = _client_id()
        self.sdk = require("ib_async", "ib")
        self.timeout = timeout
        self.account = os.environ.get("COINTEL_IB_ACCOUNT", "").strip()
        self.notices: deque[Notice] = deque(maxlen=200)
        self.ib: Any = None
        self._real_money = real_money
        self._loop: asyncio.AbstractEventLoop | None = None
        self._broken: asyncio.Future[BrokerError]

    @property
    def paper(self) -> bool:
        """Ports can be changed, so only the account's name tells."""
        return self.account.startswith(("DU", "DF"))

    def call(self, work: Callable[[], Coroutine[Any, Any, T]], *, slowness: float = 1.0) -> T:
        """Do some work while connected, within ``slowness`` times the time limit."""
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            threading.Thread(target=_run_loop, args=[self._loop], name="ib", daemon=True).start()
        future = asyncio.run_coroutine_threadsafe(self._attempt(work, slowness), self._loop)
        try:
            return future.result()
        finally:
            future.cancel()  # Ctrl-C must stop the work on the other thread too.

    def call_for_each(
        self,
        symbols: Sequence[str],
        work: Callable[[str], Coroutine[Any, Any, T]],
        *,
        slowness: float = 1.0,
    ) -> dict[str, T | RefusedError]:
        """The answer for each symbol, or why it was refused. Several are asked for at once."""

        async def together(some: Sequence[str]) -> list[Any]:
            answers = await asyncio.gather(*map(work, some), return_exceptions=True)
            for answer in answers:
                if isinstance(answer, BaseException) and not isinstance(answer, RefusedError):
                    raise answer
            return answers

        found: dict[str, T | RefusedError] = {}
        for some in batches(symbols, _SYMBOLS_AT_ONCE):
            found.update(
                zip(some, self.call(partial(together, some), slowness=slowness), strict=True)
            )
        return found

    def close(self) -> None:
        """Disconnect and end the thread."""
        loop, self._loop = self._loop, None
        if loop is not None:
            asyncio.run_coroutine_threadsafe(self._shut_down(), loop).result()
            loop.call_soon_threadsafe(loop.stop)

    async def _attempt(self, work: Callable[[], Coroutine[Any, Any, T]], slowness: float) -> T:
        try:
            if self.ib is None or self._broken.done():
                self._drop()
                await self._connect()
            return await self._race(work(), self.timeout * slowness)
        except self.sdk.RequestError as error:
            raise request_failure(error) from None
        except (UnavailableError, asyncio.CancelledError):
            self._drop()
            raise

    async def _race(self, work: Coroutine[Any, Any, T], seconds: float) -> T:
        task = asyncio.ensure_future(work)
        rivals: list[asyncio.Future[Any]] = [task, self._broken]
        try:
            await asyncio.wait(rivals, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
            failure = task.exception() if task.done() else None
            if self._broken.done():
                raise self._broken.result()
            if not task.done() or isinstance(failure, OSError):
                raise UnavailableError(f"IB did not answer within {seconds:g} seconds.")
            return task.result()
        finally:
            task.cancel()
            # It may yet fail as the connection drops, which asyncio would print if nobody asked.
            task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())

    async def _connect(self) -> None:
        self.ib = ib = self.sdk.IB()
        self._broken = broken = asyncio.get_running_loop().create_future()
        self.notices.clear()
        ib.RaiseRequestErrors = True
        # The library would send a second's messages at once, and two such bursts could arrive as
        # more than IB's 50 a second.
        ib.client.MaxRequests //= _BURSTS_A_SECOND
        ib.client.RequestsInterval /= _BURSTS_A_SECOND

        def note_break(why: str, kind: type[BrokerError] = UnavailableError) -> None:
            if not broken.done():
                broken.set_result(kind(why))

        def note(number: int, code: int, text: str, _contract: object) -> None:
            self.notices.append(notice := Notice(number, code, text))
            if code in _CUT_OFF:
                note_break(f"TWS or IB Gateway has lost its link to IB: {notice}.")
            elif number == -1 and "Read-Only" in text:
                # ib_async takes this for a warning, and would wait for ever for the reply.
                note_break("IB refused: turn off Read-Only API in its API settings.", RefusedError)
            elif code == _CLIENT_ID_IN_USE:
                note_break(
                    f"Another program is connected to IB as client {self.client_id}. "
                    "Stop it, or give each its own COINTEL_IB_CLIENT_ID."
                )

        unreachable = (
            f"No connection to TWS or IB Gateway at {self._host}:{self._port}. Start it, log in "
            "and enable its API, or set COINTEL_IB_ENDPOINT to its host:port. It logs off once a "
            "day unless set to restart by itself, and needs a new log-in once a week."
        )
        ib.errorEvent.connect(note, keep_ref=True)
        # The library reports a hang-up during the handshake only through the second of these.
        for event in (ib.client.apiError, ib.client.conn.disconnected):
            event.connect(lambda _: note_break(unreachable), keep_ref=True)
        try:
            await self._race(self._log_in(), self.timeout)
        except BaseException:
            self._drop()
            raise

    async def _log_in(self) -> None:
        nothing = self.sdk.StartupFetch(0)
        await self.ib.connectAsync(
            self._host, self._port, self.client_id, None, raiseSyncErrors=True, fetchFields=nothing
        )
        # Checked at every connection, since someone may have logged in to another account.
        accounts = self.ib.managedAccounts()
        if not self.account and len(accounts) == 1:
            self.account = accounts[0]
        if self.account not in accounts:
            fault = f"lacks the account {self.account}" if self.account else "has several accounts"
            raise RefusedError(
                f"This IB login {fault}. Log in to the right one, or name one in "
                f"COINTEL_IB_ACCOUNT. {suggest(self.account, accounts)}"
            )
        if not (self.paper or self._real_money):
            raise real_money_refusal("IB", self.account)
        await self.ib.reqAccountUpdatesAsync(self.account)

    def _drop(self) -> None:
        ib, self.ib = self.ib, None
        if ib is not None:
            with contextlib.suppress(OSError):  # The other end may have gone first.
                ib.disconnect()
            if transport := ib.client.conn.transport:
                transport.abort()
            ib.client.reset()

    async def _shut_down(self) -> None:
        self._drop()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, asyncio.sleep(0), return_exceptions=True)


def _run_loop(loop: asyncio.AbstractEventLoop) -> None:
    with contextlib.closing(loop):
        loop.run_forever()


def request_failure(error: Any) -> BrokerError:
    """Our error for one of ib_async's ``RequestError``."""
    notice = Notice(error.reqId, error.code, error.message)
    if notice.code in _NOT_SUBSCRIBED or "permissions" in notice.text:
        return RefusedError(f"IB refused: {notice}. Subscribe to US stock market data at IB.")
    if notice.code == NO_SUCH_CONTRACT:
        return RefusedError(f"IB refused: {notice}.")
    return UnavailableError(f"IB could not answer: {notice}.", 15.0 * ("pacing" in notice.text))


def _address(endpoint: str | None, real_money: bool) -> tuple[str, int]:
    address = endpoint or os.environ.get("COINTEL_IB_ENDPOINT")
    if not address:
        return "127.0.0.1", _LIVE_PORT if real_money else _PAPER_PORT
    found = re.fullmatch(r"([\w.-]+):([0-9]{1,5})", address)
    if not found or not 0 < int(found[2]) < 65536:
        raise SettingError(
            f"The endpoint (COINTEL_IB_ENDPOINT) is {address!r}. "
            "Give host:port, such as 127.0.0.1:4002."
        )
    return found[1], int(found[2])


def _client_id() -> int:
    text = os.environ.get("COINTEL_IB_CLIENT_ID") or _CLIENT_ID
    # Client 0 would take over the orders that the user enters by hand.
    if not re.fullmatch(r"[1-9][0-9]{0,8}", text):
        raise SettingError(f"COINTEL_IB_CLIENT_ID is {text!r}. Give a whole number above 0.")
    return int(text)
