"""Alpaca's trading and market data APIs."""

import functools
import time
import uuid
from collections import defaultdict, deque
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction

from tests.brokers.fakes.market import KEY, NEW_YORK, SECRET, Bar
from tests.brokers.fakes.web import ErrorReply, FakeWebVenue

_REQUESTS_A_MINUTE = 200
_IEX_SHARE = 0.025


def _error(status, code, message):
    return ErrorReply(status, {"code": code, "message": message})


@functools.cache
def _stamp(moment):
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


@functools.cache
def _midnight(moment):
    return moment.astimezone(NEW_YORK).replace(hour=0, minute=0).astimezone(UTC)


def _record(action):
    """An action's list in the reply and its fields there, or None if Alpaca lists no such thing."""
    symbol, other, day, cash = action.symbol, action.other, str(action.day), action.cash
    new_rate, old_rate = Fraction(action.ratio).limit_denominator(1000).as_integer_ratio()
    bought = {"acquiree_symbol": symbol, "effective_date": day}
    paid = {"acquirer_symbol": other, "acquirer_rate": action.ratio, "acquiree_rate": 1}
    match action.kind:
        case "rename":
            return "name_changes", {"old_symbol": symbol, "new_symbol": other}
        case "split":
            rates = {"symbol": symbol, "new_rate": new_rate, "old_rate": old_rate, "ex_date": day}
            return "forward_splits" if action.ratio > 1 else "reverse_splits", rates
        case "spin_off":
            rates = {"source_rate": old_rate, "new_rate": new_rate, "ex_date": day}
            return "spin_offs", {"source_symbol": symbol, "new_symbol": other, **rates}
        case "merger" if not other:
            return "cash_mergers", {**bought, "rate": cash}
        case "merger" if not cash:
            return "stock_mergers", {**bought, **paid}
        case "merger":
            return "stock_and_cash_mergers", {**bought, **paid, "cash_rate": cash}
        case "dividend":
            return "cash_dividends", {"symbol": symbol, "rate": cash, "ex_date": day}
        case "worthless":
            return "worthless_removals", {"symbol": symbol}
    return None


class FakeAlpaca(FakeWebVenue):
    """Also settable: ``whole_only`` and ``halted`` symbols, ``subscribed`` to SIP, ``blocked``,
    ``page_size``, ``iex_only``, which refuses even old SIP bars, ``invalid`` symbols, which spoil
    a whole request for bars, and ``other_records`` of corporate actions, as (list, fields).

    Trading and data each take 200 requests a minute, which passes by ``timer`` or by ``now``.
    """

    broker = "alpaca"
    subscribed = False
    blocked = iex_only = False
    page_size = 10_000
    whole_only = halted = invalid = frozenset()
    other_records = ()

    def __init__(self):
        self._counted, self._wait = defaultdict(lambda: deque(maxlen=_REQUESTS_A_MINUTE)), 0.0
        super().__init__()

    @property
    def env(self):
        return {
            "APCA_API_KEY_ID": KEY,
            "APCA_API_SECRET_KEY": SECRET,
            "COINTEL_ALPACA_ENDPOINT": self.endpoint,
            "COINTEL_ALPACA_FEED": "",
        }

    def client_id(self, request):
        return request.fields.get("client_order_id")

    def holds_fraction(self, symbol, shares):
        return shares > 0 and symbol not in self.whole_only

    def is_active(self, symbol):
        return super().is_active(symbol) and symbol not in self.halted

    def is_over_limit(self, request):
        counted = self._counted[request.path.startswith(("/v2/stocks", "/v1/"))]
        now = self.timer() + self.now.timestamp()
        full = len(counted) == counted.maxlen and 0 <= now - counted[0] < 60
        self._wait = counted[0] + 60 - now if full else 0.0
        if not full:
            counted.append(now)
        return full

    def rate_limit(self):
        body = {"code": 42910000, "message": "rate limit exceeded"}
        return body, {"X-RateLimit-Reset": str(int(time.time() + self._wait))}

    def answer(self, request):
        keys = request.headers["APCA-API-KEY-ID"], request.headers["APCA-API-SECRET-KEY"]
        if keys != (KEY, SECRET):
            raise ErrorReply(403, {"message": "forbidden."})
        match request.method, *request.path.split("/")[1:]:
            case "GET", "v2", "account":
                return self._account()
            case "GET", "v2", "assets":
                assets, status = map(self._asset, self.bars), request.fields.get("status")
                return [asset for asset in assets if status in (None, asset["status"])]
            case "GET", "v2", "assets", symbol:
                return self._asset(symbol)
            case "GET", "v2", "clock":
                return self._clock()
            case "GET", "v2", "calendar":
                return self._calendar(request.fields)
            case "GET", "v2", "positions":
                return [
                    {"symbol": symbol, "qty": str(held), "side": "long" if held > 0 else "short"}
                    for symbol, held in self.positions.items()
                ]
            case "GET", "v2", "stocks", "bars":
                return self._bars(request.fields)
            case "GET", "v1", "corporate-actions":
                return self._corporate_actions(request.fields)
            case "GET", "v2", "orders:by_client_order_id":
                return self._shown(self._order("client_id", request.fields["client_order_id"]))
            case "POST", "v2", "orders":
                return self._place(request.fields)
            case "DELETE", "v2", "orders", order_id:
                return self._cancel(self._order("number", uuid.UUID(order_id).int))
        raise _error(404, 40410000, "endpoint not found")

    def _account(self):
        return {
            "account_number": "PA3FAKE00001" if self.paper else "900000001",
            "status": "ACTIVE",
            "currency": "USD",
            "cash": str(self.cash),
            "equity": str(self.equity),
            "multiplier": str(self.leverage),
            "buying_power": str(self.buying_power),
            "shorting_enabled": self.leverage > 1,
            "trading_blocked": self.blocked,
        }

    def _asset(self, symbol):
        if symbol not in self.bars:
            raise _error(404, 40410000, f"asset not found for {symbol}")
        return {
            "id": str(uuid.UUID(int=self.id_of(symbol))),
            "class": "us_equity",
            "symbol": symbol,
            "status": "active" if self.is_active(symbol) else "inactive",
            "tradable": self.is_active(symbol) and symbol not in self.close_only,
            "shortable": True,
            "borrow_status": "hard_to_borrow" if symbol in self.unshortable else "easy_to_borrow",
            "fractionable": symbol not in self.whole_only,
        }

    def _clock(self):
        days = (self.now.date() + timedelta(n) for n in range(10))
        opens, closes = zip(*filter(None, map(self.session, days)), strict=True)
        times = {
            "timestamp": self.now,
            "next_open": min(moment for moment in opens if moment > self.now),
            "next_close": min(moment for moment in closes if moment > self.now),
        }
        shown = {key: moment.astimezone(NEW_YORK).isoformat() for key, moment in times.items()}
        return {"is_open": self.is_open, **shown}

    def _calendar(self, fields):
        first, last = date.fromisoformat(fields["start"]), date.fromisoformat(fields["end"])
        days = (first + timedelta(n) for n in range((last - first).days + 1))
        return [
            {"date": str(day), "open": "09:30", "close": f"{hours[1].astimezone(NEW_YORK):%H:%M}"}
            for day in days
            if (hours := self.session(day))
        ]

    def _bars(self, fields):
        start, end = (datetime.fromisoformat(fields[key]) for key in ("start", "end"))
        recent = end > self.now - timedelta(minutes=15)
        if fields.get("feed", "sip") == "sip" and (self.iex_only or recent) and not self.subscribed:
            raise _error(403, 40310000, "subscription does not permit querying recent SIP data")
        symbols = sorted(fields["symbols"].split(","))
        if invalid := self.invalid.intersection(symbols):
            raise ErrorReply(400, {"message": f"invalid symbol: {min(invalid)}"})
        share = _IEX_SHARE if fields.get("feed") == "iex" else 1

        def shown(bar):
            if fields.get("adjustment") == "all":
                return {"o": bar.open, "c": bar.close, "v": share * bar.volume * bar.split_since}
            opened = bar.close and bar.open * bar.quoted / bar.close
            return {"o": opened, "c": bar.quoted, "v": share * bar.volume}

        # Sorted by symbol, and a page's limit counts the bars of all symbols.
        rows = [
            (symbol, {"t": _stamp(moment), **shown(bar)})
            for symbol in symbols
            for moment, bar in self._rows(symbol, fields["timeframe"], start)
            if start <= moment <= end
        ]
        first = int(fields.get("page_token", 0))
        last = first + min(self.page_size, int(fields.get("limit", 1000)))
        bars = {}
        for symbol, row in rows[first:last]:
            bars.setdefault(symbol, []).append(row)
        return {"bars": bars, "next_page_token": str(last) if last < len(rows) else None}

    def _rows(self, symbol, timeframe, start):
        minutes = 1440 if timeframe == "1Day" else int(timeframe.removesuffix("Min"))
        for bar in self.served_bars(symbol, minutes, start):
            if timeframe == "1Day":
                yield _midnight(bar.start), bar
                continue
            opens, closes = self.session(bar.start.date())
            extended_hours = Bar(opens, closes, 1.0, 1.0, 1.0, 1.0)  # At prices that stand out.
            if bar.start == opens:
                yield opens - timedelta(minutes=minutes), extended_hours
            yield bar.start, bar
            if bar.end == closes:
                yield closes, extended_hours

    def _corporate_actions(self, fields):
        """They are chosen by the day of processing, and by any symbol that they name."""
        records = [
            (found[0], {"process_date": str(action.day), **found[1]})
            for action in self.actions
            if (found := _record(action))
        ]
        symbols, lists = set(fields["symbols"].split(",")), defaultdict(list)
        for name, record in (*records, *self.other_records):
            named = {value for key, value in record.items() if key.endswith("symbol")}
            if named & symbols and fields["start"] <= record["process_date"] <= fields["end"]:
                lists[name].append(
                    {"id": str(uuid.uuid5(uuid.NAMESPACE_OID, str(record))), **record}
                )
        return {"corporate_actions": lists, "next_page_token": None}

    def _place(self, fields):
        symbol, size = fields["symbol"], float(fields["qty"])
        client_id = fields.get("client_order_id") or str(uuid.uuid4())
        if any(order.client_id == client_id for order in self.orders):
            raise _error(422, 40010001, "client_order_id must be unique")
        if symbol not in self.bars:
            raise _error(422, 42210000, f'asset "{symbol}" not found')
        if not self.is_active(symbol):
            raise _error(422, 40010001, f"asset {symbol} is not active")
        if (fields["type"], fields["time_in_force"]) != ("market", "day") or size <= 0:
            raise _error(422, 40010001, "invalid order")
        quantity = size if fields["side"] == "buy" else -size
        self._check_rules(symbol, quantity)
        order = self.accept(client_id, symbol, quantity)
        reply = self._shown(order)
        self.work(order)
        return reply

    def _check_rules(self, symbol, quantity):
        held, size = self.positions.get(symbol, 0.0), abs(quantity)
        pending = sum(order.quantity - order.filled for order in self.working(symbol))
        if self.blocked or self.refuses(symbol, quantity):
            raise _error(403, 40310000, "insufficient buying power")
        if symbol in self.close_only and not self.only_reduces(symbol, quantity):
            raise _error(422, 42210000, f'asset "{symbol}" is not tradable')
        if pending * quantity < 0:
            raise _error(403, 40310000, "potential wash trade detected. use complex orders")
        if held * quantity < 0 and size > (free := round(abs(held) - abs(pending), 9)):
            words = f"insufficient qty available for order (requested: {size}, available: {free})"
            raise _error(403, 40310000, words)
        if size % 1 and symbol in self.whole_only:
            raise _error(403, 40310000, f'asset "{symbol}" is not fractionable')
        if quantity > 0 and held >= 0 and size * self.prices[symbol] < 1:
            raise _error(403, 40310000, "cost basis must be >= minimal amount of order 1")
        if quantity < 0 and held <= 0:
            if size % 1:
                raise _error(422, 42210000, "fractional orders cannot be sold short")
            if symbol in self.unshortable:
                raise _error(422, 42210000, f'asset "{symbol}" cannot be sold short')
            if self.equity < 2000 or self.leverage == 1:
                raise _error(403, 40310000, "account is not allowed to short")

    def _cancel(self, order):
        if order.status != "working":
            raise _error(422, 42210000, f'order is already in "{order.status}" state')
        self.finish(order, "cancelled")

    def _order(self, key, value):
        for order in reversed(self.orders):
            if getattr(order, key) == value:
                return order
        raise _error(404, 40410000, "order not found")

    def _shown(self, order):
        working = "partially_filled" if order.fills else "new" if self.is_open else "accepted"
        status = {"working": working, "cancelled": "canceled"}.get(order.status, order.status)
        return {
            "id": str(uuid.UUID(int=order.number)),
            "client_order_id": order.client_id,
            **dict.fromkeys(("created_at", "updated_at", "submitted_at"), _stamp(order.time)),
            "symbol": order.symbol,
            "qty": str(abs(order.quantity)),
            "side": "buy" if order.quantity > 0 else "sell",
            "filled_qty": str(abs(order.filled)),
            "filled_avg_price": str(order.price) if order.fills else None,
            "order_class": "simple",
            "type": "market",
            "time_in_force": "day",
            "extended_hours": False,
            "status": order.wire.get("status", status),
        }
