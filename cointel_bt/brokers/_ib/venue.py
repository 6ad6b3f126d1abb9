"""US stocks and ETFs at Interactive Brokers, through ib_async."""

import asyncio
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from typing import Any

import pandas as pd

from cointel_bt._checks import check_number
from cointel_bt.brokers import _venue_rules as rules
from cointel_bt.brokers._ib import orders
from cointel_bt.brokers._ib.connection import Connection
from cointel_bt.brokers._venue import (
    AccountInfo,
    Clock,
    Instrument,
    Order,
    OrderState,
    RefusedError,
    UnavailableError,
    Venue,
    for_each,
)

_BAR_SIZES = {"1m": "1 min", "5m": "5 mins", "15m": "15 mins", "30m": "30 mins", "1d": "1 day"}
# IB forbids the same request within 15 seconds.
_PACE = timedelta(seconds=20)
_HISTORY_PATIENCE = 8.0
_DELAYED = 2188
_DELAY, _LONGEST_DELAY = timedelta(minutes=15), timedelta(hours=1)
_DELAY_NOTE = "IB's bars are delayed by 15 minutes or more. Subscribe to real-time US stock data."
_SHORTABLE_TICKS = "236"
# Above this IB has shares to lend; from 1.5 up to it, a short sale waits while they are sought.
_EASY_TO_BORROW = 2.5
_TICK_SECONDS = 3.0
_CLOCK_RETRY_SECONDS = 1.1
# An account may stream 100 symbols at once, those on its screens in TWS among them.
_STREAMS = 40
# A symbol takes three messages, and a burst of them could arrive as more than IB's 50 a second.
_STREAM_SPACING = 0.08


class IBVenue(Venue):
    """An account behind Trader Workstation or IB Gateway. ``connect`` explains the arguments."""

    name = "ib"
    doubt_seconds = 30.0
    # IB's lists start again at midnight in the time zone of the login, which may be any.
    memory_seconds = 3600.0

    def __init__(
        self, *, real_money: bool = False, endpoint: str | None = None, timeout: float = 15.0
    ) -> None:
        check_number("timeout", timeout, above=0)
        self._tws = Connection(endpoint, real_money, timeout)
        self._listings: dict[str, tuple[date, Any]] = {}
        self._contracts: dict[str, Any] = {}
        #: For each request: the time up to which its bars are complete, when it was made, and them.
        self._history: dict[tuple[str, str, str], tuple[datetime, datetime, pd.DataFrame]] = {}
        try:
            self.account()
        except BaseException:
            self.close()
            raise

    def account(self) -> AccountInfo:
        return self._tws.call(self._account)

    def instrument(self, symbol: str) -> Instrument:
        return self._tws.call(lambda: self._instrument(symbol))

    def instruments(self, symbols: Sequence[str]) -> dict[str, Instrument | RefusedError]:
        found: dict[str, Instrument | RefusedError] = {}
        for at in range(0, len(symbols), _STREAMS):
            some = symbols[at : at + _STREAMS]
            answers = self._tws.call(partial(self._instruments, some), slowness=2.0)
            found.update(zip(some, answers, strict=True))
        return found

    def check_permission(self, *symbols: str) -> None:
        self._tws.call(self._list_completed)  # A read-only API refuses this as it does an order.

    def clock(self, symbol: str) -> Clock:
        now, sessions = self._tws.call(lambda: self._hours(symbol))
        hours = sessions.values()
        return Clock(
            now,
            any(opens <= now < closes for opens, closes in hours),
            min((opens for opens, _ in hours if opens > now), default=None),
            min((closes for _, closes in hours if closes > now), default=None),
        )

    def positions(self) -> dict[str, float]:
        return self._tws.call(self._positions)

    def find(self, order: Order) -> OrderState | None:
        return self._tws.call(lambda: orders.find(self._tws, order))

    def cancel(self, order: Order) -> None:
        self._tws.call(lambda: orders.cancel(self._tws, order))

    def close(self) -> None:
        self._tws.close()

    def _send(self, order: Order) -> OrderState:
        shares = int(rules.exact_size(order, 1.0))
        sent = False

        async def send() -> OrderState:
            nonlocal sent
            contract = await self._contract(order.symbol)
            sent = True
            return await orders.place(self._tws, order, contract, shares)

        try:
            return self._tws.call(send)
        except UnavailableError as error:
            if sent and not isinstance(error, orders.NotPlacedError):
                raise rules.doubt(order, error) from None
            raise

    def _bars(self, symbol: str, interval: str, count: int) -> pd.DataFrame:
        hours = self._tws.call(lambda: self._hours(symbol))
        return self._finished_bars(symbol, interval, count, *hours)

    def _many_bars(
        self, symbols: Sequence[str], interval: str, count: int
    ) -> dict[str, pd.DataFrame | RefusedError]:
        # History comes a symbol at a time. The hours are asked for once, as each takes a second.
        hours: tuple[datetime, rules.Sessions] | None = None

        def bars(symbol: str) -> pd.DataFrame:
            nonlocal hours
            if hours is None:
                hours = self._tws.call(lambda: self._hours(symbol))
            return self._finished_bars(symbol, interval, count, *hours)

        return for_each(symbols, bars)

    def _finished_bars(
        self, symbol: str, interval: str, count: int, now: datetime, sessions: rules.Sessions
    ) -> pd.DataFrame:
        days = rules.trading_days(interval, count)
        # IB counts trading days, and wants years beyond 365 of them.
        duration = f"{days} D" if days <= 365 else f"{math.ceil(days / 250)} Y"
        request = (symbol, _BAR_SIZES[rules.stock_interval(interval)], duration)
        self._history = {
            asked: answer for asked, answer in self._history.items() if abs(now - answer[1]) < _PACE
        }
        if request not in self._history:
            fetched = self._tws.call(lambda: self._download(*request), slowness=_HISTORY_PATIENCE)
            self._history[request] = (_complete_until(now, *fetched, sessions), now, fetched[0])
        then, _, bars = self._history[request]
        dates = bars.index.date if interval == "1d" else bars.index.tz_convert(rules.NEW_YORK).date
        sessions = {day: sessions.get(day) or _usual_hours(day) for day in set(dates)}
        if interval == "1d":
            return rules.finished_days(bars, sessions, then)
        return rules.finished_intraday(bars, interval, sessions, then)

    async def _account(self) -> AccountInfo:
        tws = self._tws
        values = {value.tag: value for value in tws.ib.accountValues(tws.account)}
        if (worth := values.get("NetLiquidation")) is None:
            raise UnavailableError(f"IB has not valued the account {tws.account} yet. Try again.")
        power, funds = (
            float(values[tag].value) if tag in values else default
            for tag, default in (("BuyingPower", math.inf), ("AvailableFunds", 0.0))
        )
        # A margin account may buy a multiple of its funds.
        note = "This looks like a cash account. Short sales need margin." * (0 < power <= funds)
        equity = float(worth.value)
        return AccountInfo(
            tws.account, tws.paper, worth.currency, equity, True, not note, note, power
        )

    async def _list_completed(self) -> None:
        await self._tws.ib.reqCompletedOrdersAsync(True)

    async def _positions(self) -> dict[str, float]:
        held = {
            _holding_name(position.contract): position.position
            for position in await self._tws.ib.reqPositionsAsync()
            if position.account == self._tws.account
        }
        return {name: quantity for name, quantity in held.items() if quantity}

    async def _instrument(self, symbol: str) -> Instrument:
        shortable = await self._shortable(symbol)
        # IB's API takes no fractions of a share.
        return Instrument(symbol, "USD", 1.0, 1.0, min_quantity=1.0, shortable=shortable)

    async def _instruments(self, symbols: Sequence[str]) -> list[Any]:
        async def in_turn(turn: int, symbol: str) -> Instrument:
            await asyncio.sleep(turn * _STREAM_SPACING)
            return await self._instrument(symbol)

        asking = (in_turn(*numbered) for numbered in enumerate(symbols))
        answers = await asyncio.gather(*asking, return_exceptions=True)
        for answer in answers:
            if isinstance(answer, BaseException) and not isinstance(answer, RefusedError):
                raise answer
        return answers

    async def _shortable(self, symbol: str) -> bool | None:
        contract, tws = await self._contract(symbol), self._tws
        ticker = tws.ib.reqMktData(contract, _SHORTABLE_TICKS)
        ticker.shortable = math.nan
        number = tws.ib.wrapper.ticker2ReqId["mktData"][ticker]

        def answered() -> bool:
            refused = any(notice.number == number for notice in tws.notices)
            return refused or not math.isnan(ticker.shortable)

        await orders.until(answered, min(_TICK_SECONDS, tws.timeout / 2))
        tws.ib.cancelMktData(contract)
        return None if math.isnan(ticker.shortable) else ticker.shortable > _EASY_TO_BORROW

    async def _hours(self, symbol: str) -> tuple[datetime, rules.Sessions]:
        now = await self._now()
        today = now.astimezone(rules.NEW_YORK).date()
        if symbol not in self._listings or self._listings[symbol][0] != today:
            self._listings[symbol] = (today, await self._details(symbol))
        return now, {
            session.start.date(): (session.start.astimezone(UTC), session.end.astimezone(UTC))
            for session in self._listings[symbol][1].liquidSessions()
        }

    async def _now(self) -> datetime:
        while True:
            # TWS may ignore a request for the time that comes within a second of the last.
            with suppress(TimeoutError):
                asking = self._tws.ib.reqCurrentTimeAsync()
                return await asyncio.wait_for(asking, _CLOCK_RETRY_SECONDS)

    async def _contract(self, symbol: str) -> Any:
        if symbol not in self._contracts:
            self._contracts[symbol] = (await self._details(symbol)).contract
        return self._contracts[symbol]

    async def _details(self, symbol: str) -> Any:
        tws, found = self._tws, []
        # The protocol ends a field at a NUL, so only plain symbols go out.
        if re.fullmatch(r"[A-Z][A-Z0-9. ]{0,14}", symbol):
            try:
                found = await tws.ib.reqContractDetailsAsync(tws.sdk.Stock(symbol, "SMART", "USD"))
            except tws.sdk.RequestError as error:
                if error.code != 200:
                    raise
        if len(found) != 1:
            raise RefusedError(
                f"IB knows {'several US stocks' if found else 'no US stock'} named {symbol!r}. "
                "Write the symbol as TWS does, like KO or BRK B."
            )
        return found[0]

    async def _download(self, symbol: str, size: str, duration: str) -> tuple[pd.DataFrame, bool]:
        """The bars, and whether IB said that their newest part is missing."""
        contract, bars = await self._contract(symbol), []
        try:
            # Adjusted bars can only be asked for up to now, so they come in one request.
            bars = await self._tws.ib.reqHistoricalDataAsync(
                contract, "", duration, size, "ADJUSTED_LAST", useRTH=True, formatDate=2, timeout=0
            )
        except self._tws.sdk.RequestError as error:
            if "returned no data" not in error.message:
                raise
        starts = pd.to_datetime([bar.date for bar in bars], utc=size != "1 day")
        prices = [(bar.open, bar.close) for bar in bars]
        request = getattr(bars, "reqId", None)
        delayed = any((n.number, n.code) == (request, _DELAYED) for n in self._tws.notices)
        if delayed:
            self.data_delay, self.data_note = _DELAY.total_seconds(), _DELAY_NOTE
        return pd.DataFrame(prices, index=starts, columns=["open", "close"], dtype=float), delayed


def _complete_until(
    now: datetime, bars: pd.DataFrame, delayed: bool, sessions: rules.Sessions
) -> datetime:
    """The time up to which bars that were fetched ``now`` have every trade."""
    if not delayed:
        return now
    # IB does not say how long the delay is. A bar is complete once a later one has begun, and the
    # day's last is given ample time.
    trading = any(opens <= now < closes + _LONGEST_DELAY for opens, closes in sessions.values())
    if trading and len(bars) and bars.index.tz:
        begun = bars.index.max()
        if now - begun < timedelta(hours=12):  # Otherwise today's first bar has yet to come.
            return min(now - _DELAY, begun + rules.BAR_DELAY)
    return now - _LONGEST_DELAY


def _usual_hours(day: date) -> tuple[datetime, datetime]:
    """For past days, whose hours IB does not list."""
    opens = datetime.combine(day, time(9, 30), rules.NEW_YORK)
    return opens, opens.replace(hour=16, minute=0)


def _holding_name(contract: Any) -> str:
    """An option or a foreign listing shares its stock's symbol, and must not pass for it."""
    if (contract.secType, contract.currency) == ("STK", "USD"):
        return contract.symbol
    return f"{contract.localSymbol or contract.symbol} ({contract.secType}, {contract.currency})"
