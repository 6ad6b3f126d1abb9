"""Which of IB's contracts a symbol means."""

import os
import re
from datetime import UTC, datetime, timedelta
from typing import Any

from cointel_bt.brokers._ib.connection import NO_SUCH_CONTRACT, Connection
from cointel_bt.brokers._venue import RefusedError
from cointel_bt.errors import SettingError

#: A fund that is always listed and traded. It gives the market's hours and the unit of volume, and
#: tells an outage from one symbol's trouble.
REFERENCE = "SPY"
_EXCHANGES_VARIABLE = "COINTEL_IB_PRIMARY_EXCHANGES"
_US_EXCHANGES = frozenset({"NYSE", "NASDAQ", "ISLAND", "ARCA", "AMEX", "BATS", "IEX"})
# Where IB keeps a contract that no longer trades.
_NO_EXCHANGE = frozenset({"VALUE", "CORPACT"})
_FRESH = timedelta(hours=1)


def is_symbol(symbol: str) -> bool:
    """Only plain symbols go out, since the protocol ends a field at a NUL."""
    return bool(re.fullmatch(r"[A-Z][A-Z0-9. ]{0,14}", symbol))


class Contracts:
    """Remembers each for an hour at most, since a corporate action can end or replace it."""

    def __init__(self, tws: Connection) -> None:
        self._tws, self._exchanges = tws, _primary_exchanges()
        self._known: dict[str, Any] = {}
        self._known_since = datetime.min.replace(tzinfo=UTC)

    def expire(self, now: datetime) -> None:
        """Forget them all if they have grown old by IB's clock."""
        if abs(now - self._known_since) > _FRESH:
            self._known, self._known_since = {}, now

    def forget(self, *symbols: str) -> None:
        """Have these looked up afresh."""
        for symbol in symbols:
            self._known.pop(symbol, None)

    async def contract(self, symbol: str) -> Any:
        """The contract of a US stock."""
        return (await self.details(symbol)).contract

    async def details(self, symbol: str) -> Any:
        """The contract with its hours. A symbol that is unknown or ambiguous is refused."""
        if symbol not in self._known:
            self._known[symbol] = await self._choose(symbol)
        return self._known[symbol]

    async def symbol_of(self, contract_id: str) -> str:
        """The ticker that a contract has now. Empty if it no longer trades."""
        found = await self._look_up(self._tws.sdk.Contract(conId=int(contract_id)))
        return found[0].contract.symbol if found else ""

    async def _choose(self, symbol: str) -> Any:
        exchange = self._exchanges.get(symbol, "")
        stock = self._tws.sdk.Stock(symbol, "SMART", "USD", primaryExchange=exchange)
        found = await self._look_up(stock) if is_symbol(symbol) else []
        found = [one for one in found if one.contract.primaryExchange in _US_EXCHANGES] or found
        if not found:
            raise RefusedError(
                f"IB knows no US stock named {symbol!r}{f' on {exchange}' if exchange else ''}. It "
                "may be delisted. If not, write the symbol as TWS does, like KO or BRK B."
            )
        if len(found) > 1:
            exchanges = sorted(one.contract.primaryExchange for one in found)
            raise RefusedError(
                f"IB knows several stocks named {symbol}, on {' and '.join(exchanges)}. Say which "
                f"in {_EXCHANGES_VARIABLE}, like {symbol}={exchanges[0]}."
            )
        return found[0]

    async def _look_up(self, contract: Any) -> list[Any]:
        try:
            found = await self._tws.ib.reqContractDetailsAsync(contract)
        except self._tws.sdk.RequestError as error:
            if error.code != NO_SUCH_CONTRACT:
                raise
            return []
        return [one for one in found if one.contract.primaryExchange not in _NO_EXCHANGE]


def _primary_exchanges() -> dict[str, str]:
    exchanges = {}
    for entry in filter(str.strip, os.environ.get(_EXCHANGES_VARIABLE, "").split(",")):
        symbol, _, exchange = (part.strip() for part in entry.partition("="))
        if not (is_symbol(symbol) and re.fullmatch(r"[A-Z][A-Z0-9.]*", exchange)):
            raise SettingError(
                f"{_EXCHANGES_VARIABLE} has {entry!r}. Give symbols and their exchanges in "
                "capitals, like ABC=NYSE,XYZ=NASDAQ."
            )
        exchanges[symbol] = exchange
    return exchanges
