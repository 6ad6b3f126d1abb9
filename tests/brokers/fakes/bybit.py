"""Bybit's API, version 5, for a unified demo account. Its errors come with HTTP 200."""

from tests.brokers.fakes.market import KEY
from tests.brokers.fakes.perpetuals import FakePerpetuals, market_id, milliseconds, signature
from tests.brokers.fakes.web import ErrorReply

_ERRORS = {
    "symbol": (10001, "params error: symbol invalid"),
    "clock": (10002, "invalid request, please check your server timestamp or recv_window param"),
    "key": (10003, "API key is invalid."),
    "permission": (10005, "Permission denied, please check your API key permissions."),
    "signature": (10004, f"error sign! origin_string[{KEY}]"),
    "hedged": (10001, "position idx not match position mode"),
    "lot": (10001, "Qty invalid"),
    "large": (10001, "The number of contracts exceeds maximum limit allowed"),
    "reduce": (110017, "current position is zero, cannot fix reduce-only order qty"),
    "small": (110094, "Order does not meet minimum order value 20USDT"),
    "margin": (110007, "Insufficient available balance"),
    "duplicate": (110072, "OrderLinkedID is duplicate"),
    "ended": (110001, "order not exists or too late to cancel"),
    "path": (10017, "Route not found."),
}


class FakeBybit(FakePerpetuals):
    """Also settable: ``restarted``, after which only the history knows finished orders."""

    exchange = "bybit"
    restarted = False
    leverage = 10
    region_reply = 403, "<html>CloudFront is configured to block access from your country.</html>"

    def error(self, name):
        code, message = _ERRORS[name]
        return ErrorReply(200, {"retCode": code, "retMsg": message, "result": {}})

    def sort(self, request):
        return {"/v5/order/create": "order", "/v5/order/cancel": "cancel"}.get(request.path, "read")

    def client_id(self, request):
        return request.fields.get("orderLinkId")

    def rate_limit(self):
        return {"retCode": 10006, "retMsg": "Too many visits!"}, {}

    def answer(self, request):
        result = self._result(request, request.fields)
        if isinstance(result, list):
            result = {"category": "linear", "list": result, "nextPageCursor": ""}
        return {"retCode": 0, "retMsg": "OK", "result": result, "time": milliseconds(self.now)}

    def _result(self, request, fields):
        match request.path:
            case "/v5/market/time":
                return {"timeSecond": str(int(self.now.timestamp()))}
            case "/v5/market/instruments-info":
                return [] if "status" in fields else [self._market(s) for s in self.symbols]
            case "/v5/market/kline":
                minutes = 1440 if fields["interval"] == "D" else int(fields["interval"])
                rows = self.candles(
                    self.symbol(fields), minutes, fields.get("end"), fields["limit"]
                )
                return [list(map(str, row)) for row in reversed(rows)]
        self._authenticate(request)
        self.check_permission(request)
        match request.path:
            case "/v5/account/wallet-balance":
                free = {"totalAvailableBalance": str(self.buying_power / self.leverage), "coin": []}
                return [{"accountType": "UNIFIED", "totalEquity": str(self.equity), **free}]
            case "/v5/position/list" if "symbol" in fields:
                # A named symbol is listed even when flat, and in hedge mode once for each side.
                symbol = self.symbol(fields)
                position = self._position(symbol, self.positions.get(symbol, 0))
                return [position | {"positionIdx": n} for n in ((1, 2) if self.hedged else (0,))]
            case "/v5/position/list":
                return self._page([self._position(*one) for one in self.positions.items()], fields)
            case "/v5/order/realtime":
                return self._listed(self.working() if self.restarted else self.orders, fields)
            case "/v5/order/history":
                return self._listed([o for o in self.orders if o.status != "working"], fields)
            case "/v5/order/create":
                return self._place(fields)
            case "/v5/order/cancel":
                return self._cancel(fields)
        raise self.error("path")

    def _page(self, rows, fields):
        first = int(fields.get("cursor", 0))
        last = first + min(int(fields.get("limit", 20)), 200)
        cursor = str(last) if last < len(rows) else ""
        return {"category": "linear", "list": rows[first:last], "nextPageCursor": cursor}

    def _authenticate(self, request):
        names = ("TIMESTAMP", "API-KEY", "RECV-WINDOW", "SIGN")
        stamp, key, window, given = (request.headers[f"X-BAPI-{name}"] for name in names)
        if key != KEY:
            raise self.error("key")
        if given != signature(stamp + key + window + (request.query or request.body)):
            raise self.error("signature")
        self.check_time(stamp, window)

    def _market(self, symbol):
        return {
            "symbol": market_id(symbol),
            "contractType": "LinearPerpetual",
            "status": "Trading",
            "baseCoin": symbol.partition("/")[0],
            "quoteCoin": "USDT",
            "settleCoin": "USDT",
            "priceFilter": {"tickSize": "0.01"},
            "lotSizeFilter": {
                "qtyStep": str(self.lot),
                "minOrderQty": str(self.lot),
                "maxOrderQty": "1000000",
                "maxMktOrderQty": str(self.max_quantity),
                "minNotionalValue": str(self.min_value),
            },
        }

    def _position(self, symbol, held):
        return {
            "symbol": market_id(symbol),
            "positionIdx": 0,
            "side": "Buy" if held > 0 else "Sell" if held else "",
            "size": str(abs(held)),
            "avgPrice": str(self.prices[symbol]),
            "markPrice": str(self.prices[symbol]),
            "positionValue": str(abs(held) * self.prices[symbol]),
            "leverage": str(self.leverage),
        }

    def _place(self, fields):
        client_id = fields["orderLinkId"]
        if any(order.client_id == client_id for order in self.orders):
            raise self.error("duplicate")
        assert (fields["category"], fields["orderType"]) == ("linear", "Market")
        buying, reducing = fields["side"] == "Buy", fields.get("reduceOnly", False)
        order = self.place(client_id, self.symbol(fields), fields["qty"], buying, reducing)
        self.work(order)
        return {"orderId": str(order.number), "orderLinkId": client_id}

    def _cancel(self, fields):
        for order in self.working(self.symbol(fields)):
            if str(order.number) == fields.get("orderId"):
                self.finish(order, "cancelled")
                return {"orderId": str(order.number), "orderLinkId": order.client_id}
        raise self.error("ended")

    def _listed(self, orders, fields):
        wanted = (self.symbol(fields), fields["orderLinkId"])
        return [self._shown(order) for order in orders if (order.symbol, order.client_id) == wanted]

    def _shown(self, order):
        statuses = {
            "working": "PartiallyFilled" if order.fills else "New",
            "cancelled": "PartiallyFilledCanceled" if order.fills else "Cancelled",
        }
        return {
            "orderId": str(order.number),
            "orderLinkId": order.client_id,
            "symbol": market_id(order.symbol),
            "orderStatus": statuses.get(order.status, order.status.title()),
            "orderType": "Market",
            "side": "Buy" if order.quantity > 0 else "Sell",
            "qty": str(abs(order.quantity)),
            "avgPrice": str(order.price) if order.fills else "",
            "cumExecQty": str(abs(order.filled)),
            "cumExecValue": str(abs(order.filled) * order.price),
            "cumFeeDetail": {"USDT": f"{order.fees:.12f}"} if order.fills else {},
            "createdTime": str(milliseconds(order.time)),
            "updatedTime": str(milliseconds(order.fills[-1].time if order.fills else order.time)),
        }
