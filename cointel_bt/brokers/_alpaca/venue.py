"""US stocks and ETFs at Alpaca, through alpaca-py."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import pandas as pd

from cointel_bt._checks import check_choice, check_number
from cointel_bt._lazy import require
from cointel_bt.brokers import _venue_rules as rules
from cointel_bt.brokers._pacing import Pacer
from cointel_bt.brokers._venue import (
    AccountInfo,
    Clock,
    Instrument,
    Order,
    OrderState,
    RefusedError,
    Status,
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

_KEYS = ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY")
_FRACTION = 1e-9
_LEAST_EQUITY_TO_SHORT = 2000.0
_IEX_ONLY = (
    "Alpaca refused its SIP data, so daily bars come from IEX alone, whose closes differ a little "
    "from the official ones."
)
_FIRST_DAY = date(2016, 1, 1)
# Alpaca allows 200 a minute for trading, and as many for market data on the free plan.
_REQUESTS_A_MINUTE = 195
_SYMBOLS_A_REQUEST = 200
# The list of all assets takes one request but some megabytes, so a few are asked for by name.
_MOST_ASSETS_BY_NAME = 20
# Any other status, even one that Alpaca adds later, may still fill.
_FINAL: dict[str, Status] = {
    "filled": "filled",
    "canceled": "cancelled",
    "expired": "cancelled",
    "replaced": "cancelled",
    "rejected": "rejected",
}


class _RequestRefusedError(RefusedError):
    """A refusal with its HTTP status, since some statuses are answers: 404 is "no such order"."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class AlpacaVenue(Venue):
    """An Alpaca account. ``connect`` explains the arguments."""

    name = "alpaca"
    doubt_seconds = 10.0

    def __init__(
        self, *, real_money: bool = False, endpoint: str | None = None, timeout: float = 15.0
    ) -> None:
        check_number("timeout", timeout, above=0)
        url = local_endpoint(endpoint, "COINTEL_ALPACA_ENDPOINT")
        self._feed = os.environ.get("COINTEL_ALPACA_FEED") or "iex"
        self._daily_feed = "sip"
        check_choice("COINTEL_ALPACA_FEED", self._feed, ("iex", "sip"))
        self._sdk = require("alpaca.trading", "alpaca")
        self._data_sdk = require("alpaca.data", "alpaca")
        self._api_error = require("alpaca.common.exceptions", "alpaca").APIError
        self._keys = read_keys("Alpaca", *_KEYS)
        self._real_money = real_money
        self._on_paper_host = url is None and not real_money
        # Raw, because the library's models reject statuses and assets newer than themselves.
        options = {"raw_data": True, "url_override": url}
        self._trading = self._sdk.TradingClient(*self._keys, paper=not real_money, **options)
        self._data = self._data_sdk.StockHistoricalDataClient(*self._keys, **options)
        for client in (self._trading, self._data):
            pace = Pacer(_REQUESTS_A_MINUTE, 60.0).wait
            client._session = OneShotSession("Alpaca", timeout, proxies=url is None, pace=pace)
        self._calendar: tuple[date, date, rules.Sessions] = (date.max, date.min, {})
        try:
            account = self.account()
            self.books_splits = not account.paper
            if not (account.paper or real_money):
                raise rules.real_money_refusal("Alpaca", account.id)
        except BaseException:
            self.close()
            raise

    def account(self) -> AccountInfo:
        with self._request("the account"):
            raw = self._trading.get_account()
            number, equity = raw["account_number"], float(raw["equity"])
            blocks = ("trading_blocked", "account_blocked", "trade_suspended_by_user")
            can_trade = not any(raw.get(block) for block in blocks)
            can_short = bool(raw.get("shorting_enabled")) and equity >= _LEAST_EQUITY_TO_SHORT
            note = ""
            if not can_trade:
                note = "Trading is blocked or suspended. See the Alpaca dashboard."
            elif not can_short:
                note = "Short sales need shorting enabled at Alpaca and $2,000 of equity."
            paper = self._on_paper_host or number.startswith("PA")
            currency, power = raw["currency"], float(raw["buying_power"])
            return AccountInfo(number, paper, currency, equity, can_trade, can_short, note, power)

    def instrument(self, symbol: str) -> Instrument:
        _check_symbol(symbol)
        with self._request(f"the symbol {symbol}"):
            return _instrument(symbol, self._trading.get_asset(symbol))

    def instruments(self, symbols: Sequence[str]) -> dict[str, Instrument | RefusedError]:
        if len(symbols) <= _MOST_ASSETS_BY_NAME:
            return super().instruments(symbols)
        with self._request("the list of assets"):
            request = self._sdk.GetAssetsRequest(status="active", asset_class="us_equity")
            active = {raw["symbol"]: raw for raw in self._trading.get_all_assets(request)}

            def listed(symbol: str) -> Instrument:
                if symbol not in active:
                    raise RefusedError(f"Alpaca lists no active stock {symbol}.")
                return _instrument(symbol, active[symbol])

            return for_each(symbols, listed)

    def clock(self, symbol: str) -> Clock:
        with self._request("the time"):
            raw = self._trading.get_clock()
            now, opens, closes = (
                datetime.fromisoformat(raw[key]).astimezone(UTC)
                for key in ("timestamp", "next_open", "next_close")
            )
            return Clock(now, raw["is_open"], opens, closes)

    def positions(self) -> dict[str, float]:
        with self._request("the positions"):
            return {
                raw["symbol"]: abs(float(raw["qty"])) * (-1 if raw["side"] == "short" else 1)
                for raw in self._trading.get_all_positions()
                if float(raw["qty"])
            }

    def find(self, order: Order) -> OrderState | None:
        with self._request(f"order {order.client_id}"):
            raw = self._look_up(order)
            return None if raw is None else _state(raw)

    def cancel(self, order: Order) -> None:
        try:
            with self._request(f"to cancel order {order.client_id}"):
                raw = self._look_up(order)
                if raw is not None and raw["status"] not in _FINAL:
                    self._trading.cancel_order_by_id(raw["id"])
        except _RequestRefusedError as error:
            if error.status not in (404, 422):  # It ended in the meantime.
                raise

    def close(self) -> None:
        self._trading._session.close()
        self._data._session.close()

    def _send(self, order: Order) -> OrderState:
        _check_symbol(order.symbol)
        size = round(abs(order.quantity), 9)
        if not size:
            raise RefusedError(f"Alpaca trades no less than {_FRACTION:g} shares. Order more.")
        request = self._sdk.MarketOrderRequest(
            symbol=order.symbol,
            qty=size,
            side="buy" if order.quantity > 0 else "sell",
            time_in_force="day",
            client_order_id=order.client_id,
        )
        try:
            with self._request(f"the order for {order.quantity:+.12g} {order.symbol}"):
                return _state(self._trading.submit_order(request))
        except NoAnswerError as error:
            raise rules.doubt(order, error) from None
        except RefusedError as error:
            # An earlier copy arrived after our look-up. Its code is shared with other refusals.
            if re.search("client_order_id.*unique", str(error)):
                raise rules.doubt(order, error) from None
            raise

    def _bars(self, symbol: str, interval: str, count: int) -> pd.DataFrame:
        _check_symbol(symbol)
        return self._finished_bars([symbol], interval, count)[symbol]

    def _many_bars(
        self, symbols: Sequence[str], interval: str, count: int
    ) -> dict[str, pd.DataFrame | RefusedError]:
        checked = for_each(symbols, _check_symbol)
        found: dict[str, pd.DataFrame | RefusedError] = {
            symbol: error for symbol, error in checked.items() if error
        }
        if spelled := [symbol for symbol in symbols if symbol not in found]:
            found.update(self._finished_bars(spelled, interval, count))
        return found

    def _finished_bars(
        self, symbols: list[str], interval: str, count: int
    ) -> dict[str, pd.DataFrame]:
        now = self.clock(symbols[0]).now
        today = now.astimezone(rules.NEW_YORK).date()
        # IEX has no bar for a minute without a trade there, so intraday looks back further.
        days = rules.trading_days(interval, count if interval == "1d" else 2 * count)
        first = max(today - timedelta(math.ceil(days * 365 / 250) + 5), _FIRST_DAY)
        found: dict[str, pd.DataFrame] = {}
        with self._request(f"the bars of {symbols[0]}" + " and others" * (len(symbols) > 1)):
            sessions = self._sessions(first, today)
            first = min(sorted(sessions)[-days:], default=first)
            for at in range(0, len(symbols), _SYMBOLS_A_REQUEST):
                found |= self._download(symbols[at : at + _SYMBOLS_A_REQUEST], interval, first, now)
        return {symbol: _finished(bars, interval, sessions, now) for symbol, bars in found.items()}

    def _download(
        self, symbols: list[str], interval: str, first: date, now: datetime
    ) -> dict[str, pd.DataFrame]:
        sdk, daily = self._data_sdk, interval == "1d"
        if daily:
            timeframe = sdk.TimeFrame.Day
        else:
            minutes = int(rules.stock_interval(interval).removesuffix("m"))
            timeframe = sdk.TimeFrame(minutes, sdk.TimeFrameUnit.Minute)
        request = sdk.StockBarsRequest(
            symbol_or_symbols=symbols,
            timeframe=timeframe,
            start=datetime.combine(first, time(), rules.NEW_YORK),
            end=now - rules.DAY_DELAY if daily else now,
            adjustment="all",
            feed=self._daily_feed if daily else self._feed,
        )
        try:
            rows = self._data.get_stock_bars(request)
        except self._api_error as error:
            # Alpaca's documents disagree on whether a paper-only account may have old SIP bars.
            no_sip = error.status_code == 403 and "subscription" in str(error)
            if not (no_sip and daily and self._daily_feed != self._feed):
                raise
            self._daily_feed, self.data_note = "iex", _IEX_ONLY
            return self._download(symbols, interval, first, now)
        return {symbol: _frame(rows.get(symbol, [])) for symbol in symbols}

    def _sessions(self, first: date, last: date) -> rules.Sessions:
        known_from, known_to, sessions = self._calendar
        if first < known_from or last > known_to:
            days = self._trading.get_calendar(self._sdk.GetCalendarRequest(start=first, end=last))
            sessions = {
                date.fromisoformat(day["date"]): (_hour(day, "open"), _hour(day, "close"))
                for day in days
            }
            self._calendar = (first, last, sessions)
        return sessions

    def _look_up(self, order: Order) -> Any:
        try:
            return self._trading.get_order_by_client_id(order.client_id)
        except self._api_error as error:
            if error.status_code == 404:
                return None
            raise

    @contextmanager
    def _request(self, what: str) -> Iterator[None]:
        try:
            yield
        except self._api_error as error:
            raise self._refusal(what, error) from None
        except (KeyError, TypeError, ValueError, AttributeError):
            raise NoAnswerError(f"Alpaca's reply about {what} is unreadable.") from None

    def _refusal(self, what: str, error: Any) -> RefusedError:
        status = error.status_code
        try:
            words = without_keys(error.message, self._keys)
        except (KeyError, TypeError, ValueError):
            words = "forbidden"
        if status == 401 or (status == 403 and words == "forbidden"):
            kind = "live" if self._real_money else "paper"
            message = f"Alpaca refused the keys. Set {' and '.join(_KEYS)} to a {kind} account's."
        elif status == 404:
            message = f"Alpaca does not know {what}. Check the spelling."
        else:
            message = f"Alpaca refused {what}: {words}."
        return _RequestRefusedError(message, status)


def _check_symbol(symbol: str) -> None:
    # It becomes part of a URL's path, and must come back the same in the positions.
    if not re.fullmatch(r"[A-Z][A-Z0-9.]{0,14}", symbol):
        raise RefusedError(
            f"{symbol!r} is not an Alpaca stock symbol. Write it in capitals, like KO or BRK.B."
        )


def _instrument(symbol: str, raw: dict[str, Any]) -> Instrument:
    if raw["class"] != "us_equity":
        raise RefusedError(f"{symbol} is not a US stock or ETF. Choose one that is.")
    easy = raw.get("borrow_status") == "easy_to_borrow" or raw.get("easy_to_borrow")
    return Instrument(
        symbol,
        "USD",
        lot=_FRACTION if raw.get("fractionable") else 1.0,
        short_lot=1.0,
        min_value=1.0 if raw.get("fractionable") else 0.0,
        tradable=bool(raw["tradable"]) and raw["status"] == "active",
        shortable=bool(raw.get("shortable") and easy),
    )


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(
        [(row.get("o"), row.get("c")) for row in rows],
        index=pd.to_datetime([row["t"] for row in rows], utc=True),
        columns=["open", "close"],
        dtype=float,
    )


def _finished(
    bars: pd.DataFrame, interval: str, sessions: rules.Sessions, now: datetime
) -> pd.DataFrame:
    if interval != "1d":
        return rules.finished_intraday(bars, interval, sessions, now)
    bars.index = bars.index.tz_convert(rules.NEW_YORK).tz_localize(None).normalize()
    return rules.finished_days(bars, sessions, now)


def _hour(day: dict[str, str], key: str) -> datetime:
    return datetime.fromisoformat(f"{day['date']}T{day[key]}").replace(tzinfo=rules.NEW_YORK)


def _state(raw: dict[str, Any]) -> OrderState:
    status = _FINAL.get(raw["status"], "working")
    filled = float(raw["filled_qty"] or 0)
    return OrderState(
        raw["client_order_id"],
        status,
        filled=-filled if filled and raw["side"] == "sell" else filled,
        price=float(raw["filled_avg_price"]) if filled else 0.0,
        reason=f"Alpaca marked it {raw['status']}" if status in ("cancelled", "rejected") else "",
    )
