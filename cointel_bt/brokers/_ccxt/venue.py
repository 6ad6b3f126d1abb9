"""USDT perpetuals on the demo accounts of a few crypto exchanges, through ccxt."""

import logging
import math
import re
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pandas as pd

from cointel_bt._checks import check_choice, check_number
from cointel_bt._lazy import require
from cointel_bt._text import suggest
from cointel_bt.brokers import _venue_rules as rules
from cointel_bt.brokers._actions import CorporateAction, Holding
from cointel_bt.brokers._ccxt.exchanges import DEFAULT_EXCHANGE, EXCHANGES
from cointel_bt.brokers._inference import Inference
from cointel_bt.brokers._venue import (
    INTERVALS,
    AccountInfo,
    Clock,
    Instrument,
    Order,
    OrderState,
    RefusedError,
    Status,
    UnavailableError,
    Venue,
    for_each,
)
from cointel_bt.brokers._venue_http import (
    NoAnswerError,
    OneShotSession,
    local_endpoint,
    read_keys,
    without_keys,
)
from cointel_bt.errors import BrokerError, SettingError

_KEYS = ("COINTEL_CCXT_KEY", "COINTEL_CCXT_SECRET")
_NO_ORDER = "cointelcheck"
_PAGE = 1000
_MARKETS_FRESH_SECONDS = 3600.0
_FEES_LATE_MS = 60_000
_MILLISECOND = timedelta(milliseconds=1)
_FINAL: dict[str, Status] = {
    "closed": "filled",
    "canceled": "cancelled",
    "expired": "cancelled",
    "rejected": "rejected",
}


class _TooLateError(RefusedError):
    """The order to cancel has already ended."""


class _KeysError(RefusedError):
    """The keys are wrong, or lack a permission."""


class CcxtVenue(Venue):
    """A demo account at an allowed exchange. ``connect`` explains the arguments."""

    # The exchanges drop a signed request that reaches them over ten seconds late.
    doubt_seconds = 20.0

    def __init__(
        self,
        *,
        exchange: str | None = None,
        real_money: bool = False,
        endpoint: str | None = None,
        timeout: float = 15.0,
    ) -> None:
        exchange = DEFAULT_EXCHANGE if exchange is None else exchange
        check_choice("exchange", exchange, EXCHANGES)
        check_number("timeout", timeout, above=0)
        if real_money:
            raise SettingError("The ccxt broker trades demo accounts only. Leave out --real-money.")
        url = local_endpoint(endpoint, "COINTEL_CCXT_ENDPOINT")
        self._ccxt = require("ccxt", "ccxt")
        kind = EXCHANGES[exchange]
        self.name, self.memory_seconds = f"ccxt:{exchange}", kind.memory_seconds
        self._keys = read_keys(f"{kind.title} demo", *_KEYS)
        session = OneShotSession(kind.title, timeout, proxies=url is None)
        self._client = _demo_client(getattr(self._ccxt, exchange), self._keys, session, url)
        self._exchange = kind(self._client)
        self._markets_read = -math.inf
        try:
            self.account()
        except BaseException:
            self.close()
            raise

    def account(self) -> AccountInfo:
        with self._request("the account"):
            equity, free = self._exchange.balances()
        return AccountInfo("", True, "USDT", equity, buying_power=free)

    def margin_rate(self, symbol: str) -> float:
        with self._request(f"the leverage of {symbol}"):
            return 1 / self._exchange.leverage(self._market(symbol))

    def check_permission(self, *symbols: str) -> None:
        title = self._exchange.title
        for symbol in symbols if self._exchange.mode_by_symbol else symbols[:1]:
            with self._request(f"the position mode of {symbol}"):
                market = self._market(symbol)
                if self._exchange.is_hedged(market):
                    raise RefusedError(
                        f"{symbol} is in hedge mode. Switch to one-way mode at {title}."
                    )
        try:
            # Cancelling an order that never existed changes nothing, but needs a trading key.
            with self._request(f"the permission to trade {symbol}"):
                self._exchange.cancel_by_client_id(_NO_ORDER, market)
        except RefusedError as error:
            if isinstance(error, _KeysError):
                raise

    def instrument(self, symbol: str) -> Instrument:
        with self._request(f"the symbol {symbol}"):
            if time.monotonic() - self._markets_read >= _MARKETS_FRESH_SECONDS:
                self._client.load_markets(reload=math.isfinite(self._markets_read))
                self._markets_read = time.monotonic()
            market = self._market(symbol)
            limits, size = market["limits"], market["contractSize"]
            lot = market["precision"]["amount"] * size
            return Instrument(
                symbol,
                "USDT",
                lot=lot,
                short_lot=lot,
                min_quantity=(limits["amount"]["min"] or 0.0) * size,
                max_quantity=(self._exchange.largest_order(market) or math.inf) * size,
                min_value=limits["cost"]["min"] or 0.0,
                tradable=bool(market["active"]),
                id=market["id"],
            )

    def clock(self, symbol: str) -> Clock:
        with self._request("the time"):
            return Clock(datetime.fromtimestamp(self._client.fetch_time() / 1000, UTC), True)

    def positions(self) -> dict[str, float]:
        held: dict[str, float] = defaultdict(float)
        with self._request("the positions"):
            for position in self._exchange.positions():
                if position["contracts"]:
                    sign = {"long": 1, "short": -1}[position["side"]]
                    size = position["contractSize"] or 1.0
                    held[position["symbol"]] += sign * position["contracts"] * size
        return {symbol: quantity for symbol, quantity in held.items() if quantity}

    def corporate_actions(self, known: Sequence[Holding], since: date) -> list[CorporateAction]:
        # A perpetual has none but its delisting, when it is settled in cash.
        inference = Inference(self, known, since, self.clock("").now.date())
        if inference.vanished():
            self._markets_read = min(self._markets_read, time.monotonic() - _MARKETS_FRESH_SECONDS)
        return [inference.delisting(holding) for holding in inference.departed()]

    def find(self, order: Order) -> OrderState | None:
        with self._request(f"order {order.client_id}"):
            market = self._market(order.symbol)
            raw = self._exchange.look_up(order.client_id, order.symbol)
            return None if raw is None else self._state(raw, market["contractSize"])

    def cancel(self, order: Order) -> None:
        with suppress(_TooLateError), self._request(f"to cancel order {order.client_id}"):
            self._market(order.symbol)
            raw = self._exchange.look_up(order.client_id, order.symbol)
            if raw is not None and raw["status"] not in _FINAL:
                self._client.cancel_order(raw["id"], order.symbol)

    def close(self) -> None:
        self._client.close()

    def _send(self, order: Order) -> OrderState:
        market = self._market(order.symbol)
        size = market["contractSize"]
        # ccxt would cut the amount down to the lot without a word.
        contracts = float(rules.exact_size(order, market["precision"]["amount"] * size)) / size
        side = "buy" if order.quantity > 0 else "sell"
        params: dict[str, Any] = {"clientOrderId": order.client_id}
        if order.reduce_only:
            params["reduceOnly"] = True
        try:
            with self._request(f"the order for {order.quantity:+.12g} {order.symbol}"):
                self._client.create_order(order.symbol, "market", side, contracts, None, params)
        except NoAnswerError as error:
            raise rules.doubt(order, error) from None
        # The reply has no fees, and a failed request for them must not read as "not sent".
        return OrderState(order.client_id, "working")

    def _bars(self, symbol: str, interval: str, count: int) -> pd.DataFrame:
        return self._finished_bars(symbol, interval, count, self.clock(symbol).now)

    def _many_bars(
        self, symbols: Sequence[str], interval: str, count: int
    ) -> dict[str, pd.DataFrame | RefusedError]:
        now = self.clock(symbols[0]).now
        return for_each(symbols, lambda symbol: self._finished_bars(symbol, interval, count, now))

    def _finished_bars(self, symbol: str, interval: str, count: int, now: datetime) -> pd.DataFrame:
        rows: list[list[float]] = []
        settled = now - rules.BAR_DELAY
        last_start = int(settled.timestamp() * 1000) - INTERVALS[interval] // _MILLISECOND
        with self._request(f"the bars of {symbol}"):
            size = self._market(symbol)["contractSize"]
            while (wanted := min(count - len(rows), _PAGE)) > 0:
                page = self._client.fetch_ohlcv(
                    symbol, interval, None, wanted, {"until": last_start}
                )
                page = [row for row in page if row[0] <= last_start]
                if not page:
                    break
                rows += page
                last_start = page[0][0] - 1
        starts = [np.datetime64(int(row[0]), "ms") for row in rows]
        volumes = np.array([row[5] for row in rows], float) * size
        table = [(row[1], row[4], n, row[4]) for row, n in zip(rows, volumes, strict=True)]
        return rules.bar_table(starts, table)

    def _market(self, symbol: str) -> dict[str, Any]:
        markets = self._client.load_markets()
        if symbol in markets and _is_usdt_perpetual(markets[symbol]):
            return markets[symbol]
        known = [name for name, market in markets.items() if _is_usdt_perpetual(market)]
        raise RefusedError(
            f"{self._exchange.title} has no USDT perpetual {symbol!r}. {suggest(symbol, known)}"
        )

    def _state(self, raw: dict[str, Any], contract_size: float) -> OrderState:
        client_id, status = raw["clientOrderId"], _FINAL.get(raw["status"], "working")
        if status == "filled" and raw["filled"] < raw["amount"]:
            status = "cancelled"  # ccxt calls it closed when the book ran out part of the way.
        ended_badly = status in ("cancelled", "rejected")
        reason = f"{self._exchange.title} marked it {raw['status']}" if ended_badly else ""
        if not raw["filled"]:
            return OrderState(client_id, status, reason=reason)
        fees = self._exchange.fees(raw)
        if fees is None:
            fees = self._exchange.usual_fee(raw)
            if self._client.fetch_time() - raw["lastUpdateTimestamp"] < _FEES_LATE_MS:
                status = "working"
        filled = raw["filled"] * contract_size * (1 if raw["side"] == "buy" else -1)
        return OrderState(client_id, status, filled, float(raw["average"]), fees, reason)

    @contextmanager
    def _request(self, what: str) -> Iterator[None]:
        self._client.last_http_response = None
        try:
            yield
        except self._ccxt.BaseError as error:
            raise self._failure(what, error) from None
        except (LookupError, TypeError, ValueError, AttributeError):
            title = self._exchange.title
            raise NoAnswerError(f"{title}'s reply about {what} is unreadable.") from None

    def _failure(self, what: str, error: Exception) -> BrokerError:
        exchange, title = self._exchange, self._exchange.title
        found = re.search(r'"(?:code|retCode)": ?(-?\d+)', self._client.last_http_response or "")
        code = int(found[1]) if found else 0
        words = without_keys(str(error).removeprefix(self._client.id), self._keys)
        if not code and " 403 " in str(error):
            return UnavailableError(
                f"{title} has blocked this address (HTTP 403), for too many requests or for its "
                "country. Try again in ten minutes."
            )
        if code in exchange.bad_keys or (
            not code and isinstance(error, self._ccxt.AuthenticationError)
        ):
            return _KeysError(
                f"{title} refused the keys. Set {' and '.join(_KEYS)} to keys made in its demo "
                "trading, allowed to trade futures from this address."
            )
        if code == exchange.bad_clock:
            return UnavailableError(
                f"{title} found our request too old or too new. Set this computer's clock."
            )
        if code in exchange.busy:
            return UnavailableError(f"{title} is busy: {words}. Try again later.")
        if code in exchange.too_late:
            return _TooLateError(f"{title} refused {what}: {words}.")
        ours = not code and isinstance(error, self._ccxt.InvalidOrder | self._ccxt.BadRequest)
        if ours or (code and code not in exchange.doubtful):
            return RefusedError(f"{title} refused {what}: {words}.")
        return NoAnswerError(f"{title} failed over {what}: {words}.")


def _demo_client(kind: Any, keys: list[str], session: OneShotSession, url: str | None) -> Any:
    options = {
        "defaultType": "swap",
        "defaultSubType": "linear",
        "fetchMarkets": {"types": ["linear"]},
        "maxRetriesOnFailure": 0,
    }
    client = kind({"apiKey": keys[0], "secret": keys[1], "options": options})
    client.session = session
    # ccxt's own logger writes each request's headers, and so the key, at the debug level.
    client.logger = logging.Logger("ccxt", logging.CRITICAL)
    client.enableLastHttpResponse = True
    client.has["fetchCurrencies"] = False
    client.enable_demo_trading(True)
    if url:
        hosts = client.urls["api"]
        client.urls["api"] = {api: url + urlsplit(host).path for api, host in hosts.items()}
        client.enableRateLimit = False
    return client


def _is_usdt_perpetual(market: dict[str, Any]) -> bool:
    return bool(market["swap"] and market["linear"] and market["settle"] == "USDT")
