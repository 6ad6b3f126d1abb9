"""US stocks and ETFs at Alpaca, through alpaca-py."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from typing import Any

import pandas as pd

from cointel_bt._checks import check_choice, check_number
from cointel_bt._lazy import require
from cointel_bt.brokers import _venue_rules as rules
from cointel_bt.brokers._actions import CorporateAction, Holding
from cointel_bt.brokers._alpaca.actions import read_actions
from cointel_bt.brokers._inference import Inference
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
    answer,
    batches,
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
_IEX_VOLUMES = (
    "Alpaca's IEX feed has only a few percent of the market's volume, so its volumes are not used. "
    "Subscribe to Alpaca's SIP data, and set COINTEL_ALPACA_FEED to sip."
)
# Actions are found by the day of processing, which can be this far from the day of effect.
_PROCESSING = timedelta(days=30)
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
        records = require("alpaca.data.historical.corporate_actions", "alpaca")
        self._records = records.CorporateActionsClient(*self._keys, **options)
        self._records._session = self._data._session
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

    def corporate_actions(self, known: Sequence[Holding], since: date) -> list[CorporateAction]:
        today = self.clock("").now.astimezone(rules.NEW_YORK).date()
        actions: list[CorporateAction] = []
        asked: set[str] = set()
        named = {holding.symbol for holding in known}
        # What an action delivers may have had an action of its own since.
        while symbols := sorted(filter(_is_symbol, named - asked)):
            asked.update(symbols)
            for some in batches(symbols, _SYMBOLS_A_REQUEST):
                actions += self._recorded_actions(some, since, today)
            named.update(action.new_symbol for action in actions)
        actions.sort(key=lambda action: action.day)
        # The record can trail the account, and leaves out a delisting that pays by a sale.
        inference = Inference(self, known, since, today, actions)
        return actions + inference.departures()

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

    def _recorded_actions(
        self, symbols: Sequence[str], since: date, today: date
    ) -> list[CorporateAction]:
        request = require("alpaca.data.requests", "alpaca").CorporateActionsRequest(
            symbols=symbols, start=since - _PROCESSING, end=today + _PROCESSING, limit=None
        )
        with self._request("the corporate actions"):
            actions = read_actions(self._records.get_corporate_actions(request), since, today)
        return [action for action in actions if action.symbol in symbols]

    def _bars(self, symbol: str, interval: str, count: int) -> pd.DataFrame:
        return answer(self._many_bars([symbol], interval, count)[symbol])

    def _many_bars(
        self, symbols: Sequence[str], interval: str, count: int
    ) -> dict[str, pd.DataFrame | RefusedError]:
        checked = for_each(symbols, _check_symbol)
        found: dict[str, pd.DataFrame | RefusedError] = {
            symbol: error for symbol, error in checked.items() if error
        }
        if not (spelled := [symbol for symbol in symbols if symbol not in found]):
            return found
        now = self.clock(spelled[0]).now
        today = now.astimezone(rules.NEW_YORK).date()
        # IEX has no bar for a minute without a trade there, so intraday looks back further.
        days = rules.trading_days(interval, count if interval == "1d" else 2 * count)
        first = max(today - timedelta(math.ceil(days * 365 / 250) + 5), _FIRST_DAY)
        with self._request(f"the bars of {spelled[0]}" + " and others" * (len(spelled) > 1)):
            sessions = self._sessions(first, today)
            first = min(sorted(sessions)[-days:], default=first)
            for some in batches(spelled, _SYMBOLS_A_REQUEST):
                for symbol, bars in self._download(some, interval, first, now).items():
                    found[symbol] = rules.finished(bars, interval, sessions, now)
        unknown = (symbol for symbol in spelled if symbol not in found)
        return found | {name: RefusedError(f"Alpaca has no bars of {name}.") for name in unknown}

    def _download(
        self, symbols: Sequence[str], interval: str, first: date, now: datetime
    ) -> dict[str, pd.DataFrame]:
        """The bars of each symbol that Alpaca does not call invalid."""
        sdk, daily = self._data_sdk, interval == "1d"
        feed = self._daily_feed if daily else self._feed
        if daily:
            timeframe = sdk.TimeFrame.Day
        else:
            minutes = int(rules.stock_interval(interval).removesuffix("m"))
            timeframe = sdk.TimeFrame(minutes, sdk.TimeFrameUnit.Minute)
        request = partial(
            sdk.StockBarsRequest,
            symbol_or_symbols=symbols,
            timeframe=timeframe,
            start=datetime.combine(first, time(), rules.NEW_YORK),
            end=now - rules.DAY_DELAY if daily else now,
            feed=feed,
        )
        try:
            adjusted = self._data.get_stock_bars(request(adjustment="all"))
        except self._api_error as error:
            # Alpaca's documents disagree on whether a paper-only account may have old SIP bars.
            no_sip = error.status_code == 403 and "subscription" in str(error)
            invalid = re.search(r"invalid symbol: ([\w.]+)", str(error))
            if no_sip and daily and feed != self._feed:
                self._daily_feed, self.data_note = "iex", _IEX_ONLY
            elif invalid and invalid[1] in symbols:  # One such symbol fails the whole request.
                symbols = [symbol for symbol in symbols if symbol != invalid[1]]
            else:
                raise
            return self._download(symbols, interval, first, now) if symbols else {}
        self.volume_note = _IEX_VOLUMES if feed == "iex" else ""
        raw = {} if feed == "iex" else self._data.get_stock_bars(request(adjustment="raw"))
        return {name: _table(adjusted.get(name, []), raw.get(name, []), daily) for name in symbols}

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


def _is_symbol(symbol: str) -> bool:
    # It becomes part of a URL's path, and must come back the same in the positions.
    return bool(re.fullmatch(r"[A-Z][A-Z0-9.]{0,14}", symbol))


def _check_symbol(symbol: str) -> None:
    if not _is_symbol(symbol):
        raise RefusedError(
            f"{symbol!r} is not an Alpaca stock symbol. Write it in capitals, like KO or BRK.B."
        )


def _instrument(symbol: str, raw: dict[str, Any]) -> Instrument:
    if raw["class"] != "us_equity":
        raise RefusedError(f"{symbol} is not a US stock or ETF. Choose one that is.")
    active = raw["status"] == "active"
    easy = raw.get("borrow_status") == "easy_to_borrow" or raw.get("easy_to_borrow")
    return Instrument(
        symbol,
        "USD",
        lot=_FRACTION if raw.get("fractionable") else 1.0,
        short_lot=1.0,
        min_value=1.0 if raw.get("fractionable") else 0.0,
        tradable=active,
        shortable=bool(raw.get("shortable") and easy),
        close_only=active and not raw["tradable"],
        id=raw["id"],
    )


def _table(adjusted: list[dict[str, Any]], raw: list[dict[str, Any]], daily: bool) -> pd.DataFrame:
    quoted = {row["t"]: (row.get("v"), row.get("c")) for row in raw}
    rows = [(row.get("o"), row.get("c"), *quoted.get(row["t"], (None, None))) for row in adjusted]
    # Times are in UTC. A daily bar's is midnight in New York, which has the same date.
    length = len("2024-03-05" if daily else "2024-03-05T14:30:00")
    return rules.bar_table([row["t"][:length] for row in adjusted], rows)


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
