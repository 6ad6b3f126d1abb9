"""Binance's USDⓈ-M futures API."""

from tests.brokers.fakes.market import KEY, MINUTES
from tests.brokers.fakes.perpetuals import FakePerpetuals, market_id, milliseconds, signature
from tests.brokers.fakes.web import ErrorReply

_WEEK_MS = 7 * 86_400_000
_ERRORS = {
    "symbol": (-1121, "Invalid symbol."),
    "clock": (-1021, "Timestamp for this request is outside of the recvWindow."),
    "key": (-2015, "Invalid API-key, IP, or permissions for action."),
    "permission": (-2015, "Invalid API-key, IP, or permissions for action."),
    "signature": (-1022, "Signature for this request is not valid."),
    "hedged": (-4061, "Order's position side does not match user's setting."),
    "lot": (-1111, "Precision is over the maximum defined for this asset."),
    "large": (-4005, "Quantity greater than max quantity."),
    "reduce": (-2022, "ReduceOnly Order is rejected."),
    "small": (
        -4164,
        "Order's notional must be no smaller than 20 (unless you choose reduce only).",
    ),
    "margin": (-2019, "Margin is insufficient."),
    "duplicate": (-4116, "ClientOrderId is duplicated."),
    "no order": (-2013, "Order does not exist."),
    "ended": (-2011, "Unknown order sent."),
    "path": (-5000, "Path is invalid."),
}


class FakeBinance(FakePerpetuals):
    """Also settable: ``fee_coin``, and ``trades_lag``, which withholds the list of trades."""

    exchange = "binanceusdm"
    fee_coin = "USDT"
    trades_lag = False
    leverage = 20
    region_reply = 451, {"code": 0, "msg": "Service unavailable from a restricted location"}

    def error(self, name):
        code, message = _ERRORS[name]
        return ErrorReply(401 if code == -2015 else 400, {"code": code, "msg": message})

    def client_id(self, request):
        return request.fields.get("newClientOrderId")

    def rate_limit(self):
        return {"code": -1003, "msg": "Too many requests."}, {"Retry-After": "0"}

    def answer(self, request):
        fields = request.fields
        match request.path:
            case "/fapi/v1/time":
                return {"serverTime": milliseconds(self.now)}
            case "/fapi/v1/exchangeInfo":
                return {"symbols": [self._market(symbol) for symbol in self.symbols]}
            case "/fapi/v1/klines":
                minutes, end = MINUTES[fields["interval"]], fields.get("endTime")
                return self.candles(self.symbol(fields), minutes, end, fields["limit"])
        self._authenticate(request)
        self.check_permission(request)
        match request.method, request.path:
            case "GET", "/fapi/v3/account":
                return {
                    "totalMarginBalance": str(self.equity),
                    "availableBalance": str(self.buying_power / self.leverage),
                    "assets": [],
                    "positions": [],
                }
            case "GET", "/fapi/v1/symbolConfig":
                config = {"marginType": "CROSSED", "leverage": self.leverage}
                return [{"symbol": market_id(self.symbol(fields)), **config}]
            case "GET", "/fapi/v1/positionSide/dual":
                return {"dualSidePosition": self.hedged}
            case "GET", "/fapi/v1/leverageBracket":
                brackets = [{"bracket": 1, "notionalFloor": 0, "maintMarginRatio": 0.005}]
                return [{"symbol": market_id(s), "brackets": brackets} for s in self.symbols]
            case "GET", "/fapi/v3/positionRisk":
                return [self._position(*holding) for holding in self.positions.items()]
            case "GET", "/fapi/v1/userTrades":
                return [] if self.trades_lag else self._trades(fields)
            case "GET", "/fapi/v1/order":
                return self._shown(self._order(fields, "no order"))
            case "POST", "/fapi/v1/order":
                return self._place(fields)
            case "DELETE", "/fapi/v1/order":
                if (order := self._order(fields, "ended")).status != "working":
                    raise self.error("ended")
                self.finish(order, "cancelled")
                return self._shown(order)
        raise self.error("path")

    def _authenticate(self, request):
        if request.headers["X-MBX-APIKEY"] != KEY:
            raise self.error("key")
        signed, _, given = (request.query or request.body).rpartition("&signature=")
        if given != signature(signed):
            raise self.error("signature")
        self.check_time(request.fields["timestamp"], request.fields.get("recvWindow", 5000))

    def _market(self, symbol):
        lots = {"stepSize": str(self.lot), "minQty": str(self.lot)}
        return {
            "symbol": market_id(symbol),
            "contractType": "PERPETUAL",
            "deliveryDate": 4133404800000,
            "status": "TRADING",
            "baseAsset": symbol.partition("/")[0],
            "quoteAsset": "USDT",
            "marginAsset": "USDT",
            "orderTypes": ["LIMIT", "MARKET"],
            "pricePrecision": 2,
            "quantityPrecision": 3,
            "filters": [
                {"filterType": "PRICE_FILTER", "tickSize": "0.01"},
                {"filterType": "LOT_SIZE", **lots, "maxQty": "1000000"},
                {"filterType": "MARKET_LOT_SIZE", **lots, "maxQty": str(self.max_quantity)},
                {"filterType": "MIN_NOTIONAL", "notional": str(self.min_value)},
            ],
        }

    def _position(self, symbol, held):
        price = self.prices[symbol]
        return {
            "symbol": market_id(symbol),
            "positionSide": "BOTH",
            "positionAmt": str(held),
            "entryPrice": str(price),
            "markPrice": str(price),
            "notional": str(held * price),
            "initialMargin": str(abs(held) * price / self.leverage),
            "maintMargin": str(abs(held) * price / 200),
            **dict.fromkeys(("unRealizedProfit", "liquidationPrice", "isolatedMargin"), "0"),
            "updateTime": milliseconds(self.now),
        }

    def _place(self, fields):
        client_id = fields["newClientOrderId"]
        # Only among open orders: the id of a filled one trades again.
        if any(order.client_id == client_id for order in self.working()):
            raise self.error("duplicate")
        assert fields["type"] == "MARKET"
        buying, reducing = fields["side"] == "BUY", fields.get("reduceOnly") == "true"
        order = self.place(client_id, self.symbol(fields), fields["quantity"], buying, reducing)
        self.work(order)
        return self._shown(order)

    def _order(self, fields, otherwise):
        for order in reversed(self.orders):
            by_id = fields.get("orderId") == str(order.number)
            named = by_id or fields.get("origClientOrderId") == order.client_id
            if named and order.symbol == self.symbol(fields):
                return order
        raise self.error(otherwise)

    def _shown(self, order):
        statuses = {
            "working": "PARTIALLY_FILLED" if order.fills else "NEW",
            "cancelled": "CANCELED",
        }
        return {
            "orderId": order.number,
            "clientOrderId": order.client_id,
            "symbol": market_id(order.symbol),
            "status": statuses.get(order.status, order.status.upper()),
            "type": "MARKET",
            "side": "BUY" if order.quantity > 0 else "SELL",
            "positionSide": "BOTH",
            "price": "0",
            "avgPrice": str(order.price),
            "origQty": str(abs(order.quantity)),
            "executedQty": str(abs(order.filled)),
            "cumQuote": str(abs(order.filled) * order.price),
            "time": milliseconds(order.time),
            "updateTime": milliseconds(order.fills[-1].time if order.fills else order.time),
        }

    def _trades(self, fields):
        order = self._order(fields, "no order")
        start = int(fields.get("startTime", milliseconds(self.now) - _WEEK_MS))
        return [
            {
                "id": order.number * 100 + number,
                "orderId": order.number,
                "symbol": market_id(order.symbol),
                "side": "BUY" if fill.quantity > 0 else "SELL",
                "positionSide": "BOTH",
                "price": str(fill.price),
                "qty": str(abs(fill.quantity)),
                "quoteQty": str(abs(fill.quantity) * fill.price),
                "commission": f"{fill.fee:.12f}",
                "commissionAsset": self.fee_coin,
                "time": milliseconds(fill.time),
                "maker": False,
            }
            for number, fill in enumerate(order.fills)
            if start <= milliseconds(fill.time) <= start + _WEEK_MS
        ]
