"""The venue that needs no account: it fills in full, at prices that its owner quotes."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime

import pandas as pd

from cointel_bt.brokers._venue import (
    AccountInfo,
    Clock,
    Instrument,
    Order,
    OrderState,
    RefusedError,
    UnavailableError,
    Venue,
)
from cointel_bt.errors import DownloadError
from cointel_bt.feeds._yahoo import download
from cointel_bt.feeds._yahoo.source import WHOLE_UNITS, latest
from cointel_bt.trading._rules import Rules, cost_rate

_ORDERS_KEPT = 1_000


class LocalVenue(Venue):
    """Orders wait until :meth:`open_market`, and pay the costs in ``rules``. They may cross zero.

    It lives in memory and starts flat. Its fills reach the journal in the same transaction as the
    bar that caused them, so there is nothing for a restart to recover from it.

    Attributes:
        cash: After all fills and their costs.
        holdings: Shares by symbol.
    """

    name = "local"

    def __init__(
        self,
        symbols: Sequence[str],
        rules: Rules,
        history: Callable[[str, str], download.Download] = latest,
    ) -> None:
        self.cash = float(rules.cash)
        self.holdings: dict[str, float] = {}
        self._instruments = {symbol: Instrument(symbol, "") for symbol in symbols}
        self._rate = float(cost_rate(rules))
        self._history = history
        self._currencies: dict[str, str] = {}
        self._prices: dict[str, float] = {}
        self._open_at: datetime | None = None
        self._waiting: dict[str, Order] = {}
        self._ended: dict[str, OrderState] = {}

    def open_market(self, prices: Mapping[str, float], now: datetime) -> None:
        """Fill what is waiting, and every order until :meth:`close_market`, at these prices."""
        self._prices, self._open_at = dict(prices), now
        while self._waiting:
            self._fill(self._waiting.pop(next(iter(self._waiting))))

    def close_market(self) -> None:
        """Make orders wait again."""
        self._open_at = None

    def account(self) -> AccountInfo:
        worth = sum(held * self._prices.get(symbol, 0.0) for symbol, held in self.holdings.items())
        return AccountInfo("", True, "", self.cash + worth)

    def instrument(self, symbol: str) -> Instrument:
        if symbol not in self._instruments:
            raise RefusedError(f"{symbol} is not a leg. Trade {' or '.join(self._instruments)}.")
        return self._instruments[symbol]

    def clock(self, symbol: str) -> Clock:
        return Clock(self._open_at or download.now().to_pydatetime(), self._open_at is not None)

    def positions(self) -> dict[str, float]:
        return {symbol: held for symbol, held in self.holdings.items() if held}

    def find(self, order: Order) -> OrderState | None:
        if order.client_id in self._waiting:
            return OrderState(order.client_id, "working")
        return self._ended.get(order.client_id)

    def cancel(self, order: Order) -> None:
        if self._waiting.pop(order.client_id, None):
            self._end(OrderState(order.client_id, "cancelled"))

    def close(self) -> None:
        pass

    def _bars(self, symbol: str, interval: str, count: int) -> pd.DataFrame:
        try:
            return self._download(symbol, interval)
        except DownloadError as error:
            raise UnavailableError(str(error)) from error

    def _many_bars(
        self, symbols: Sequence[str], interval: str, count: int
    ) -> dict[str, pd.DataFrame | RefusedError]:
        found: dict[str, pd.DataFrame | RefusedError] = {}
        for symbol in symbols:
            try:
                found[symbol] = self._download(symbol, interval).tail(2 * count)
            except download.OutageError as error:
                raise UnavailableError(str(error)) from error
            except DownloadError as error:
                found[symbol] = RefusedError(str(error))
        return found

    def _download(self, symbol: str, interval: str) -> pd.DataFrame:
        found = self._history(symbol, interval)
        if found.currency:
            currency = WHOLE_UNITS.get(found.currency, found.currency)
            self._currencies.setdefault(currency, symbol)
        if len(self._currencies) > 1:
            legs = " and ".join(f"{leg} in {unit}" for unit, leg in self._currencies.items())
            raise RefusedError(
                f"The legs are in different currencies: {legs}. Nothing is converted, so use "
                "listings in one currency."
            )
        bars = found.bars
        # As in a backtest, a bar without an open is still a bar.
        return bars.assign(open=bars["open"].where(bars["open"] > 0, bars["close"]))

    def _send(self, order: Order) -> OrderState:
        self.instrument(order.symbol)
        if self._open_at is not None:
            return self._fill(order)
        self._waiting[order.client_id] = order
        return OrderState(order.client_id, "working")

    def _fill(self, order: Order) -> OrderState:
        price = self._prices[order.symbol]
        fees = abs(order.quantity) * price * self._rate
        self.cash -= order.quantity * price + fees
        self.holdings[order.symbol] = self.holdings.get(order.symbol, 0.0) + order.quantity
        return self._end(OrderState(order.client_id, "filled", order.quantity, price, fees))

    def _end(self, state: OrderState) -> OrderState:
        self._ended[state.client_id] = state
        if len(self._ended) > _ORDERS_KEPT:
            del self._ended[next(iter(self._ended))]
        return state
