"""IB's bars, within its rules on pacing. Trouble with one symbol's bars stays that symbol's."""

import asyncio
import math
import statistics
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import pandas as pd

from cointel_bt.brokers import _venue_rules as rules
from cointel_bt.brokers._ib.connection import Connection, request_failure
from cointel_bt.brokers._ib.contracts import REFERENCE, Contracts
from cointel_bt.brokers._venue import RefusedError, UnavailableError
from cointel_bt.errors import BrokerError

#: Of bars, without a subscription to real-time data.
DELAY = timedelta(minutes=15)
_LONGEST_DELAY = timedelta(hours=1)
_DELAYED = 2188
_BAR_SIZES = {"1m": "1 min", "5m": "5 mins", "15m": "15 mins", "30m": "30 mins", "1d": "1 day"}
# IB forbids the same request within 15 seconds.
_PACE = timedelta(seconds=20)
# A request may take so many times the connection's time limit.
_PATIENCE = 8.0
# The reference trades tens of millions of shares a day, which is some 100,000s of lots.
_FEWEST_REFERENCE_SHARES = 5e6
_LOT = 100.0


class _Reply(NamedTuple):
    asked_at: datetime
    bars: list[Any]
    delayed: bool = False
    failure: BrokerError | None = None


class History:
    """Fetches bars, and answers a request that is repeated too soon from memory.

    Attributes:
        delayed: Whether IB has said that the newest part of some bars is missing.
        volume_unit: The shares in a unit of IB's volumes, by a setting in TWS. NaN if not known.
    """

    def __init__(self, tws: Connection, contracts: Contracts) -> None:
        self._tws, self._contracts = tws, contracts
        self._replies: dict[tuple[int, str, str, str], _Reply] = {}
        self.delayed, self.volume_unit = False, math.nan

    def bars(
        self,
        symbols: Sequence[str],
        interval: str,
        count: int,
        now: datetime,
        sessions: rules.Sessions,
    ) -> dict[str, pd.DataFrame | RefusedError]:
        """The finished bars of each symbol, or why there are none."""
        days = rules.trading_days(interval, count)
        # IB counts trading days, and wants years beyond 365 of them.
        duration = f"{days} D" if days <= 365 else f"{math.ceil(days / 250)} Y"
        size = _BAR_SIZES[rules.stock_interval(interval)]
        self._replies = {
            asked: reply
            for asked, reply in self._replies.items()
            if abs(now - reply.asked_at) < _PACE
        }

        async def finished_bars(symbol: str) -> pd.DataFrame:
            adjusted, traded = await self._both_kinds(symbol, size, duration, now)
            bars = _table(adjusted.bars, traded.bars, self.volume_unit)
            return rules.finished(bars, interval, sessions, _complete_until(adjusted, sessions))

        self._tws.call(lambda: self._check_service(now), slowness=_PATIENCE + 1)
        return self._tws.call_for_each(symbols, finished_bars, slowness=2 * _PATIENCE + 1)

    async def _check_service(self, now: datetime) -> None:
        """Raise if IB serves no history at all, and learn the unit of its volumes."""
        reply = await self._ask(
            await self._contracts.contract(REFERENCE), "1 day", "5 D", "TRADES", now
        )
        if isinstance(reply.failure, UnavailableError):
            raise reply.failure
        if reply.bars:
            in_shares = (
                statistics.median(bar.volume for bar in reply.bars) > _FEWEST_REFERENCE_SHARES
            )
            self.volume_unit = 1.0 if in_shares else _LOT

    async def _both_kinds(
        self, symbol: str, size: str, duration: str, now: datetime
    ) -> list[_Reply]:
        """Bars adjusted for splits and dividends, and bars adjusted for splits, as volumes are."""
        for _ in range(2):
            contract = await self._contracts.contract(symbol)
            kinds = ("ADJUSTED_LAST", "TRADES")
            replies = await asyncio.gather(
                *(self._ask(contract, size, duration, kind, now) for kind in kinds)
            )
            if not (failure := replies[0].failure):
                return replies
            self._contracts.forget(symbol)  # A corporate action may have replaced the contract.
        raise RefusedError(f"No bars of {symbol}. {failure}")

    async def _ask(
        self, contract: Any, size: str, duration: str, kind: str, now: datetime
    ) -> _Reply:
        request = (contract.conId, size, duration, kind)
        if request not in self._replies:
            self._replies[request] = await self._download(contract, size, duration, kind, now)
        return self._replies[request]

    async def _download(
        self, contract: Any, size: str, duration: str, kind: str, now: datetime
    ) -> _Reply:
        tws, seconds = self._tws, _PATIENCE * self._tws.timeout
        try:
            # Adjusted bars can only be asked for up to now, so they come in one request.
            bars = await tws.ib.reqHistoricalDataAsync(
                contract, "", duration, size, kind, useRTH=True, formatDate=2, timeout=seconds
            )
        except tws.sdk.RequestError as error:
            if "pacing" in error.message:  # That is no fault of this symbol.
                raise
            empty = "returned no data" in error.message
            return _Reply(now, [], failure=None if empty else request_failure(error))
        if not bars:  # This is how ib_async reports that the time ran out.
            return _Reply(
                now, [], failure=UnavailableError(f"IB sent none in {seconds:g} seconds.")
            )
        delayed = any((one.number, one.code) == (bars.reqId, _DELAYED) for one in tws.notices)
        self.delayed |= delayed
        return _Reply(now, bars, delayed)


def _table(adjusted: list[Any], traded: list[Any], volume_unit: float) -> pd.DataFrame:
    quoted = {bar.date: (bar.volume * volume_unit, bar.close) for bar in traded}
    rows = [(bar.open, bar.close, *quoted.get(bar.date, (None, None))) for bar in adjusted]
    starts = [
        int(bar.date.timestamp()) if isinstance(bar.date, datetime) else bar.date.isoformat()
        for bar in adjusted
    ]
    return rules.bar_table(starts, rows)


def _complete_until(reply: _Reply, sessions: rules.Sessions) -> datetime:
    """The time up to which a reply's bars have every trade."""
    now = reply.asked_at
    if not reply.delayed:
        return now
    # IB does not say how long the delay is. A bar is complete once a later one has begun, and the
    # day's last is given ample time.
    trading = any(opens <= now < closes + _LONGEST_DELAY for opens, closes in sessions.values())
    begun = reply.bars[-1].date
    # After a longer silence, today's first bar has yet to come.
    if trading and isinstance(begun, datetime) and now - begun < timedelta(hours=12):
        return min(now - DELAY, begun + rules.BAR_DELAY)
    return now - _LONGEST_DELAY
