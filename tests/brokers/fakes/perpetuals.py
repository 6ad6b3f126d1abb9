"""What the fake crypto exchanges share: symbols, signatures, and the rules for an order."""

import hashlib
import hmac
import time
from decimal import Decimal

from tests.brokers.fakes.market import KEY, SECRET
from tests.brokers.fakes.web import FakeWebVenue


def milliseconds(moment):
    return int(moment.timestamp() * 1000)


def market_id(symbol):
    return symbol.partition(":")[0].replace("/", "")


def signature(text):
    return hmac.new(SECRET.encode(), text.encode(), hashlib.sha256).hexdigest()


class FakePerpetuals(FakeWebVenue):
    """Also settable: ``hedged``, ``read_only`` keys, ``restricted`` (the client's country is),
    and ``clock_error``, the seconds by which the client is off.
    """

    broker = "ccxt"
    symbols = ("ETH/USDT:USDT", "SOL/USDT:USDT")
    unknown_symbol = "NOSUCH/USDT:USDT"
    always_open = True
    lot = 0.001
    min_value = 20
    max_quantity = 20_000
    fee_rate = 0.0004
    error_status = 503
    hedged = read_only = restricted = False
    clock_error = 0

    @property
    def env(self):
        return {
            "COINTEL_CCXT_KEY": KEY,
            "COINTEL_CCXT_SECRET": SECRET,
            "COINTEL_CCXT_ENDPOINT": self.endpoint,
        }

    def symbol_named(self, name):
        return f"{name}/USDT:USDT"

    def error(self, name):
        """The exchange's reply for a broken rule."""
        raise NotImplementedError

    def respond(self, request):
        return (*self.region_reply, {}) if self.restricted else super().respond(request)

    def check_permission(self, request):
        if self.read_only and self.sort(request) != "read":
            raise self.error("permission")

    def symbol(self, fields):
        for symbol in self.symbols:
            if market_id(symbol) == fields["symbol"]:
                return symbol
        raise self.error("symbol")

    def check_time(self, stamp, window):
        # Signatures go by the real time, whatever the market's clock says.
        if not -1000 < (time.time() + self.clock_error) * 1000 - int(stamp) <= int(window):
            raise self.error("clock")

    def place(self, client_id, symbol, size, buying, reduce_only):
        """Book an order that keeps the rules. Unlike at a stock broker, it may cross zero."""
        held, quantity = self.positions.get(symbol, 0.0), float(size) * (1 if buying else -1)
        broken = {
            "hedged": self.hedged,
            "lot": Decimal(size) % Decimal(str(self.lot)) or not float(size) > 0,
            "large": float(size) > self.max_quantity,
            "reduce": reduce_only and held * quantity >= 0,
            "small": not reduce_only and float(size) * self.prices[symbol] < self.min_value,
            "margin": self.refuses(symbol, quantity),
        }
        for name, is_broken in broken.items():
            if is_broken:
                raise self.error(name)
        if reduce_only and abs(quantity) > abs(held):
            quantity = -held
        return self.accept(client_id, symbol, quantity)

    def candles(self, symbol, minutes, end, limit):
        rows = [
            [milliseconds(bar.start), *map(str, (*[bar.open] * 3, bar.close, bar.volume))]
            for bar in self.served_bars(symbol, minutes)
        ]
        return [row for row in rows if end is None or row[0] <= int(end)][-int(limit) :]
