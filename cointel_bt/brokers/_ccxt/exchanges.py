"""The exchanges that we allow, and where each departs from ccxt's unified interface.

ccxt's demo switches leave some exchanges on their production hosts, and its error classes do not
say whether an order was placed. So an exchange is listed only with its own codes and its own fake.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

_DAY = 86_400.0
_MINUTE_MS = 60_000
_POSITIONS_A_PAGE = 200


class Exchange(ABC):
    """One exchange, around its ccxt client. Orders and markets are ccxt's unified dictionaries."""

    title: ClassVar[str]
    memory_seconds: ClassVar[float]
    #: Error codes after which an order may exist: internal time-outs, and an id already in use.
    doubtful: ClassVar[frozenset[int]]
    #: Error codes for a request that was turned away for now.
    busy: ClassVar[frozenset[int]]
    bad_clock: ClassVar[int]
    bad_keys: ClassVar[frozenset[int]]
    #: Error codes for cancelling an order that has ended.
    too_late: ClassVar[frozenset[int]]
    #: False if one position mode holds for the whole account.
    mode_by_symbol: ClassVar[bool] = True

    def __init__(self, client: Any) -> None:
        self.client = client

    @abstractmethod
    def balances(self) -> tuple[float, float]:
        """The worth of the account, open profit included, and its free margin."""

    @abstractmethod
    def leverage(self, market: dict[str, Any]) -> float:
        """What the account has set for a symbol."""

    @abstractmethod
    def cancel_by_client_id(self, client_id: str, market: dict[str, Any]) -> None:
        """Cancel an order by our id."""

    @abstractmethod
    def is_hedged(self, market: dict[str, Any]) -> bool:
        """Whether a symbol is in hedge mode, which keeps a long and a short apart."""

    @abstractmethod
    def largest_order(self, market: dict[str, Any]) -> float | None:
        """The most contracts in one market order."""

    @abstractmethod
    def look_up(self, client_id: str, symbol: str) -> dict[str, Any] | None:
        """An order by our id."""

    @abstractmethod
    def fees(self, order: dict[str, Any]) -> float | None:
        """What an order's fills cost; None while some are not reported."""

    def positions(self) -> list[dict[str, Any]]:
        """Every position of the account."""
        return self.client.fetch_positions()

    def usual_fee(self, order_or_trade: dict[str, Any]) -> float:
        """The listed taker fee, for when the real one is unknown or in another coin."""
        return order_or_trade["cost"] * self.client.market(order_or_trade["symbol"])["taker"]


class Binance(Exchange):
    title = "Binance"
    # Three days for an order that ended unfilled, but forgetting that one doubles nothing.
    memory_seconds = 30 * _DAY
    doubtful = frozenset({-1000, -1001, -1006, -1007, -4116})
    busy = frozenset({-1003, -1008, -1015})
    bad_clock = -1021
    bad_keys = frozenset({-1022, -2008, -2014, -2015})
    too_late = frozenset({-2011, -2013})
    mode_by_symbol = False

    def balances(self) -> tuple[float, float]:
        raw = self.client.fetch_balance()["info"]
        return float(raw["totalMarginBalance"]), float(raw["availableBalance"])

    def leverage(self, market: dict[str, Any]) -> float:
        return float(
            self.client.fapiPrivateGetSymbolConfig({"symbol": market["id"]})[0]["leverage"]
        )

    def cancel_by_client_id(self, client_id: str, market: dict[str, Any]) -> None:
        self.client.fapiPrivateDeleteOrder({"symbol": market["id"], "origClientOrderId": client_id})

    def is_hedged(self, market: dict[str, Any]) -> bool:
        return self.client.fetch_position_mode()["hedged"]

    def largest_order(self, market: dict[str, Any]) -> float | None:
        return market["limits"].get("market", market["limits"]["amount"])["max"]

    def look_up(self, client_id: str, symbol: str) -> dict[str, Any] | None:
        from ccxt import OrderNotFound

        try:
            return self.client.fetch_order(None, symbol, {"clientOrderId": client_id})
        except OrderNotFound:
            return None

    def fees(self, order: dict[str, Any]) -> float | None:
        # Without a start, Binance searches only the last seven days.
        since = order["timestamp"] - _MINUTE_MS
        trades = self.client.fetch_my_trades(order["symbol"], since, 1000, {"orderId": order["id"]})
        if sum(trade["amount"] for trade in trades) < order["filled"] * (1 - 1e-9):
            return None
        return sum(
            trade["fee"]["cost"] if trade["fee"]["currency"] == "USDT" else self.usual_fee(trade)
            for trade in trades
        )


class Bybit(Exchange):
    title = "Bybit"
    memory_seconds = 6 * _DAY
    doubtful = frozenset({10000, 10014, 10016, 10019, 110072})
    busy = frozenset({429, 10006, 10018, 10429})
    bad_clock = 10002
    bad_keys = frozenset({10003, 10004, 10005, 10007, 10010, 33004})
    too_late = frozenset({110001, 110008, 110010})

    def balances(self) -> tuple[float, float]:
        raw = self.client.fetch_balance()["info"]["result"]["list"][0]
        # The free margin is blank under isolated margin.
        return float(raw["totalEquity"]), float(raw["totalAvailableBalance"] or math.inf)

    def leverage(self, market: dict[str, Any]) -> float:
        # It is blank under portfolio margin, which allows more than we could work out.
        return float(self._position_rows(market)[0]["leverage"] or 100)

    def cancel_by_client_id(self, client_id: str, market: dict[str, Any]) -> None:
        order = {"category": "linear", "symbol": market["id"], "orderLinkId": client_id}
        self.client.privatePostV5OrderCancel(order)

    def is_hedged(self, market: dict[str, Any]) -> bool:
        return any(int(row["positionIdx"]) for row in self._position_rows(market))

    def positions(self) -> list[dict[str, Any]]:
        # ccxt's own paging wants a start time, which this call does not take.
        found = page = self.client.fetch_positions()
        while len(page) == _POSITIONS_A_PAGE and (cursor := page[0]["info"].get("nextPageCursor")):
            page = self.client.fetch_positions(None, {"cursor": cursor})
            found = found + page
        return found

    def _position_rows(self, market: dict[str, Any]) -> list[dict[str, Any]]:
        """Bybit lists a named symbol even when flat."""
        named = {"category": "linear", "symbol": market["id"]}
        return self.client.privateGetV5PositionList(named)["result"]["list"]

    def largest_order(self, market: dict[str, Any]) -> float | None:
        return float(market["info"]["lotSizeFilter"].get("maxMktOrderQty") or 0)

    def look_up(self, client_id: str, symbol: str) -> dict[str, Any] | None:
        # The live list forgets old orders and the history lags behind it, so both are asked.
        for fetch in (self.client.fetch_open_orders, self.client.fetch_canceled_and_closed_orders):
            for order in fetch(symbol, params={"orderLinkId": client_id}):
                if order["clientOrderId"] == client_id:
                    return order
        return None

    def fees(self, order: dict[str, Any]) -> float | None:
        fee = order["fee"] or {}
        return fee["cost"] if fee.get("currency") == "USDT" else self.usual_fee(order)


EXCHANGES: dict[str, type[Exchange]] = {"binanceusdm": Binance, "bybit": Bybit}
DEFAULT_EXCHANGE = "binanceusdm"
