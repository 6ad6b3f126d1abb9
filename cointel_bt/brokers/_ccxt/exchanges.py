"""The exchanges that we allow, and where each departs from ccxt's unified interface.

ccxt's demo switches leave some exchanges on their production hosts, and its error classes do not
say whether an order was placed. So an exchange is listed only with its own codes and its own fake.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

_DAY = 86_400.0
_MINUTE_MS = 60_000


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

    def __init__(self, client: Any) -> None:
        self.client = client

    @abstractmethod
    def equity(self) -> float:
        """The worth of the account, open profit included."""

    @abstractmethod
    def obstacle(self) -> str:
        """Why the account cannot be traded, with the remedy; empty if it can."""

    @abstractmethod
    def largest_order(self, market: dict[str, Any]) -> float | None:
        """The most contracts in one market order."""

    @abstractmethod
    def look_up(self, client_id: str, symbol: str) -> dict[str, Any] | None:
        """An order by our id."""

    @abstractmethod
    def fees(self, order: dict[str, Any]) -> float | None:
        """What an order's fills cost; None while some are not reported."""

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

    def equity(self) -> float:
        return float(self.client.fetch_balance()["info"]["totalMarginBalance"])

    def obstacle(self) -> str:
        if self.client.fetch_position_mode()["hedged"]:
            return "The account is in hedge mode. Switch it to one-way mode at Binance."
        return ""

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

    def equity(self) -> float:
        return float(self.client.fetch_balance()["info"]["result"]["list"][0]["totalEquity"])

    def obstacle(self) -> str:
        # Hedge mode is set for each symbol here, and shows as the refusal of its first order.
        return ""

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
