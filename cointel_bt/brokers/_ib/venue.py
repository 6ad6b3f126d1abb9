"""US stocks and ETFs at Interactive Brokers, through ib_async."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import partial
from typing import Any

import pandas as pd

from cointel_bt._checks import check_number
from cointel_bt.brokers import _venue_rules as rules
from cointel_bt.brokers._actions import CorporateAction, Holding
from cointel_bt.brokers._ib import orders
from cointel_bt.brokers._ib.connection import Connection
from cointel_bt.brokers._ib.contracts import REFERENCE, Contracts, is_symbol
from cointel_bt.brokers._ib.history import DELAY, History
from cointel_bt.brokers._inference import Inference
from cointel_bt.brokers._venue import (
    AccountInfo,
    Clock,
    Instrument,
    Order,
    OrderState,
    RefusedError,
    UnavailableError,
    Venue,
    answer,
)

_DELAY_NOTE = "IB's bars are delayed by 15 minutes or more. Subscribe to real-time US stock data."
_NO_VOLUMES = (
    f"IB counts volume in shares or in lots, and gave no bars of {REFERENCE} to tell which. "
    "Subscribe to its data for stocks listed on NYSE Arca."
)
_SHORTABLE_TICKS = "236"
# Above this IB has shares to lend; from 1.5 up to it, a short sale waits while they are sought.
_EASY_TO_BORROW = 2.5
_TICK_SECONDS = 3.0
_CLOCK_RETRY_SECONDS = 1.1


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
        self._contracts = Contracts(self._tws)
        self._history = History(self._tws, self._contracts)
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
        return self._tws.call_for_each(symbols, self._instrument, slowness=2.0)

    def instrument_ids(self, symbols: Sequence[str]) -> dict[str, str]:
        found = self._tws.call_for_each(symbols, self._contracts.contract).items()
        return {name: str(one.conId) for name, one in found if not isinstance(one, RefusedError)}

    def check_permission(self, *symbols: str) -> None:
        self._tws.call(self._list_completed)  # A read-only API refuses this as it does an order.

    def clock(self, symbol: str) -> Clock:
        now, sessions = self._tws.call(self._hours)
        hours = sessions.values()
        return Clock(
            now,
            any(opens <= now < closes for opens, closes in hours),
            min((opens for opens, _ in hours if opens > now), default=None),
            min((closes for _, closes in hours if closes > now), default=None),
        )

    def positions(self) -> dict[str, float]:
        return self._tws.call(self._positions)

    def corporate_actions(self, known: Sequence[Holding], since: date) -> list[CorporateAction]:
        # IB's API has no record of them. A contract's id shows a new ticker; the rest is inferred.
        today = self.clock(REFERENCE).now.astimezone(rules.NEW_YORK).date()
        inference = Inference(self, known, since, today)
        self._contracts.forget(*inference.differences)
        stocks = {one.symbol: one for one in known if one.id and is_symbol(one.symbol)}
        ids, actions = self.instrument_ids(list(stocks)), []
        for holding in (one for symbol, one in stocks.items() if ids.get(symbol) != one.id):
            name = self._tws.call(partial(self._contracts.symbol_of, holding.id))
            if name and name != holding.symbol:
                actions.append(inference.rename(holding, name))
            elif not (holding.shares or holding.symbol in ids):
                actions.append(inference.delisting(holding))
        if inference.differences:
            inference.set_aside(self._tws.call(partial(orders.traded_by_hand, self._tws)))
        return actions + inference.splits() + inference.spin_offs() + inference.departures()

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
            contract = await self._contracts.contract(order.symbol)
            sent = True
            return await orders.place(self._tws, order, contract, shares)

        try:
            return self._tws.call(send)
        except UnavailableError as error:
            if sent and not isinstance(error, orders.NotPlacedError):
                raise rules.doubt(order, error) from None
            raise

    def _bars(self, symbol: str, interval: str, count: int) -> pd.DataFrame:
        return answer(self._many_bars([symbol], interval, count)[symbol])

    def _many_bars(
        self, symbols: Sequence[str], interval: str, count: int
    ) -> dict[str, pd.DataFrame | RefusedError]:
        history = self._history
        found = history.bars(symbols, interval, count, *self._tws.call(self._hours))
        if history.delayed:
            self.data_delay, self.data_note = DELAY.total_seconds(), _DELAY_NOTE
        self.volume_note = _NO_VOLUMES if math.isnan(history.volume_unit) else ""
        return found

    def _account_values(self) -> dict[str, Any]:
        tws = self._tws
        values = {value.tag: value for value in tws.ib.accountValues(tws.account)}
        # While IB resets its servers each night, what it says of the account is unsound.
        resetting = "AccountReady" in values and values["AccountReady"].value == "false"
        if resetting or "NetLiquidation" not in values:
            raise UnavailableError(f"IB has not valued the account {tws.account} yet. Try again.")
        return values

    async def _account(self) -> AccountInfo:
        tws, values = self._tws, self._account_values()
        worth = values["NetLiquidation"]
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
        held: dict[str, float] = defaultdict(float)
        # By contract, since a change that comes meanwhile is listed too, and replaces the first.
        positions = await self._tws.ib.reqPositionsAsync()
        ours = {one.contract.conId: one for one in positions if one.account == self._tws.account}
        self._account_values()
        for position in ours.values():
            held[_holding_name(position.contract)] += position.position
        return {name: quantity for name, quantity in held.items() if quantity}

    async def _instrument(self, symbol: str) -> Instrument:
        contract = await self._contracts.contract(symbol)
        shortable = await self._shortable(contract)
        # IB's API takes no fractions of a share.
        return Instrument(symbol, "USD", 1.0, 1.0, 1.0, shortable=shortable, id=str(contract.conId))

    async def _shortable(self, contract: Any) -> bool | None:
        tws = self._tws
        ticker = tws.ib.reqMktData(contract, _SHORTABLE_TICKS)
        ticker.shortable = math.nan
        number = tws.ib.wrapper.ticker2ReqId["mktData"][ticker]

        def answered() -> bool:
            refused = any(notice.number == number for notice in tws.notices)
            return refused or not math.isnan(ticker.shortable)

        await orders.until(answered, min(_TICK_SECONDS, tws.timeout / 2))
        tws.ib.cancelMktData(contract)
        return None if math.isnan(ticker.shortable) else ticker.shortable > _EASY_TO_BORROW

    async def _hours(self) -> tuple[datetime, rules.Sessions]:
        """All US stocks keep the same, so they outlast any one symbol's listing."""
        now = await self._now()
        self._contracts.expire(now)
        return now, {
            session.start.date(): (session.start.astimezone(UTC), session.end.astimezone(UTC))
            for session in (await self._contracts.details(REFERENCE)).liquidSessions()
        }

    async def _now(self) -> datetime:
        while True:
            # TWS may ignore a request for the time that comes within a second of the last.
            with suppress(TimeoutError):
                asking = self._tws.ib.reqCurrentTimeAsync()
                return await asyncio.wait_for(asking, _CLOCK_RETRY_SECONDS)


def _holding_name(contract: Any) -> str:
    """An option or a foreign listing shares its stock's symbol, and must not pass for it."""
    if (contract.secType, contract.currency) == ("STK", "USD"):
        return contract.symbol
    return f"{contract.localSymbol or contract.symbol} ({contract.secType}, {contract.currency})"
