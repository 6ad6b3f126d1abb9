"""The state and the controls that every fake venue shares. A subclass adds one wire protocol."""

import bisect
import contextlib
import itertools
import math
import socket
import threading
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from cointel_bt.brokers._connect import connect
from tests.brokers.fakes.actions import CorporateActions

NEW_YORK = ZoneInfo("America/New_York")
MINUTES = {"1m": 1, "5m": 5, "15m": 15, "30m": 30, "1h": 60, "1d": 1440}
FAULTS = ("timeout", "rate_limit", "server_error", "disconnect")
KEY, SECRET = "PKFAKEKEY0123456789", "fakeSecret9876543210"
_INTO_BAR = timedelta(seconds=10)


@dataclass
class Bar:
    """``open`` and ``close`` are adjusted as of now. ``volume`` and ``quoted`` are as they were,
    and each share of then has become ``split_since`` shares.
    """

    start: datetime
    end: datetime
    open: float
    close: float
    volume: float = 0.0
    quoted: float = 0.0
    split_since: float = 1.0


@dataclass
class Fill:
    quantity: float
    price: float
    fee: float
    time: datetime


@dataclass
class FakeOrder:
    number: int
    client_id: str
    symbol: str
    quantity: float
    time: datetime
    status: str = "working"
    fills: list[Fill] = field(default_factory=list)
    wire: dict = field(default_factory=dict)

    @property
    def filled(self):
        return round(sum(fill.quantity for fill in self.fills), 9)

    @property
    def price(self):
        return sum(f.quantity * f.price for f in self.fills) / self.filled if self.fills else 0.0

    @property
    def fees(self):
        return sum(fill.fee for fill in self.fills)


@dataclass
class Fault:
    kind: str
    on: str
    accepted: bool
    times: float
    after: int


class FakeVenue(CorporateActions):
    """A venue on a loopback port, with its own clock, which stands still until a test moves it.

    It starts open, on Tuesday 5 March 2024, with 30 daily bars that end at 100 and 50. Orders fill
    at once at ``prices``. Use it in ``with``, and put ``env`` in the environment.

    Read or set: ``now``, ``prices``, ``positions``, ``cash``, ``fee_rate``, ``paper``,
    ``unshortable``, ``holidays``, ``early_closes``, ``leverage`` (positions may be worth so many
    times the equity), ``down`` (hang up on everyone), ``volumes`` (of a symbol's next bars), and
    the symbols that are ``close_only`` or ``inactive`` (no order is taken, and positions stay).
    Read: ``orders`` (those accepted) and ``sends`` (the client id of every order that arrived).
    """

    broker: str
    exchange = None
    symbols = ("KO", "PEP")
    unknown_symbol = "NOSUCH"
    always_open = False
    lot = 1.0
    fee_rate = 0.0
    leverage = 2
    _last_slot = (None, None)

    def __init__(self):
        self.lock = threading.RLock()
        self.cash = 100_000.0
        self.paper = True
        self.down = False
        self.positions, self.prices, self.bars = {}, {}, {}
        self.orders, self.sends = [], []
        self.unshortable, self.holidays, self.early_closes = set(), set(), set()
        self.close_only, self.inactive, self.volumes = set(), set(), {}
        self.actions, self._unbooked, self.ids, self._new_ids = [], [], {}, itertools.count(8000)
        self._refused, self._rejected, self._fractions, self._working = set(), set(), {}, {}
        self._faults, self._watches, self._venues, self._sockets = [], [], [], set()
        self.load([(71.0 + day, 35.5 + day / 2) for day in range(30)])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._listen, daemon=True).start()

    # Connecting

    @property
    def endpoint(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def env(self):
        """The variables that give a process keys and point it here."""
        raise NotImplementedError

    def connect(self, **options):
        """The real adapter, aimed here and closed with the fake. Orders show here at once."""
        options = {"endpoint": self.endpoint, "exchange": self.exchange, **options}
        venue = connect(self.broker, **options)
        venue.doubt_seconds = 0.0
        self._venues.append(venue)
        return venue

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for venue in self._venues:
            venue.close()
        _hang_up(self._listener)
        self._listener.close()
        self.drop_connections()

    # Faults

    def fail(self, kind, *, on="order", accepted=True, times=1, after=0):
        """Spoil the next requests of one sort: "order", "cancel" or "read".

        With ``accepted`` the request takes effect and only the reply is lost; a rate limit never
        does. ``after`` lets so many through first, and ``times`` may be ``math.inf``.
        """
        assert kind in FAULTS and on in ("order", "cancel", "read")
        self._faults.append(Fault(kind, on, accepted and kind != "rate_limit", times, after))

    def after(self, on, count, event):
        """Call ``event`` when so many more requests of one sort have arrived, before the reply."""
        self._watches.append([on, count, event])

    def drop_connections(self):
        for connection in list(self._sockets):
            _hang_up(connection)

    def refuse(self, symbol):
        """Turn down its orders as they arrive."""
        self._refused.add(symbol)

    def reject_later(self, symbol):
        """Accept its orders, then reject them."""
        self._rejected.add(symbol)

    def stall(self, symbol):
        """Accept its orders and fill nothing."""
        self.fill_partly(symbol, 0.0)

    def fill_partly(self, symbol, fraction):
        """Fill this much of each of its orders, in whole lots, and leave the rest working."""
        self._fractions[symbol] = fraction

    def heal(self):
        """End every fault, and fill what is working if the market is open."""
        with self.lock:
            for trouble in (self._faults, self._refused, self._rejected, self._fractions):
                trouble.clear()
            self._watches.clear()
            self.down = False
            self._work_all()

    def expire(self):
        """End every working order, keeping what has filled."""
        with self.lock:
            for order in self.working():
                self.finish(order, "cancelled")

    # Bars and hours

    def symbol_named(self, name):
        """In the venue's spelling."""
        return name

    def list_symbols(self, count):
        """Trade so many symbols in place of the usual two. Then ``load`` their bars."""
        self.symbols = tuple(self.symbol_named(f"S{number:03}") for number in range(count))

    def load(self, closes, opens=None, *, interval="1d"):
        """Replace the history with rows of a price for each symbol, or NaN where it has no bar.

        The next bar is then forming.
        """
        with self.lock:
            self.interval = interval
            self.now = self._slot_after(datetime(2024, 3, 5, tzinfo=UTC))[0] + _INTO_BAR
            slots, day = [], self.now.date()
            while len(slots) < len(closes):
                day -= timedelta(1)
                slots[:0] = self._slots(day)
            self.bars = {symbol: [] for symbol in self.symbols}
            opens = closes if opens is None else opens
            for slot, close, opened in zip(slots[-len(closes) :], closes, opens, strict=True):
                self._append(slot, close, opened)

    def add_bar(self, closes, opens=None, *, stay_closed=False):
        """Finish the forming bar at (x, y) and move into the next, where orders fill at these.

        With ``stay_closed``, a session's last bar leaves the clock half an hour after the close.
        """
        with self.lock:
            slot = self._slot_after(self.now)
            self._append(slot, closes, closes if opens is None else opens)
            following = self._slot_after(slot[1])[0]
            if stay_closed and following > slot[1]:
                self.now = slot[1] + timedelta(minutes=30)
            else:
                self.now = following + _INTO_BAR
            self._work_all()

    def close_market(self):
        """Run to the end of the session at today's prices. Orders then wait."""
        assert not self.always_open
        while self.is_open:
            self.add_bar([self.prices[symbol] for symbol in self.symbols], stay_closed=True)

    def open_market(self):
        """Move to the next open, and fill the orders that waited."""
        with self.lock:
            if not self.is_open:
                self.now = self._slot_after(self.now)[0] + _INTO_BAR
            self._work_all()

    def revise_last_bar(self, symbol, close):
        """Change its newest finished bar. A close of 0 stands for prices that have yet to come."""
        with self.lock:
            bar = self.bars[symbol][-1]
            bar.open = bar.close = bar.quoted = close
            self.now += timedelta(seconds=20)

    @property
    def is_open(self):
        return self._slot_after(self.now)[0] <= self.now

    @property
    def equity(self):
        return self.cash + sum(n * self.prices.get(s, 0.0) for s, n in self.positions.items())

    @property
    def buying_power(self):
        gross = sum(abs(n) * self.prices.get(s, 0.0) for s, n in self.positions.items())
        return max(0.0, self.leverage * self.equity - gross)

    def working(self, symbol=None):
        return [order for order in self._working.values() if symbol in (None, order.symbol)]

    def add_shares(self, symbol, shares):
        self.positions[symbol] = round(self.positions.get(symbol, 0) + shares, 9)
        if not self.positions[symbol]:
            del self.positions[symbol]

    # For subclasses

    def serve(self, connection):
        raise NotImplementedError

    def changed(self, order):
        """Called when an order fills or ends."""

    def commission(self, shares, price):
        return shares * price * self.fee_rate

    def session(self, day):
        """A day's open and close in UTC, or None."""
        if self.always_open:
            start = datetime.combine(day, time(), UTC)
            return start, start + timedelta(1)
        if day.weekday() > 4 or day in self.holidays:
            return None
        hours = time(9, 30), time(13 if day in self.early_closes else 16)
        return tuple(datetime.combine(day, hour, NEW_YORK).astimezone(UTC) for hour in hours)

    def served_bars(self, symbol, minutes, since=None):
        """What a vendor sends: the bar still forming too, and an hour in halves if so asked."""
        bars = self.bars.get(symbol, [])
        bars = bars[bisect.bisect(bars, since, key=lambda bar: bar.end) if since else 0 :]
        slot, price = self._slot_after(self.now), self.prices.get(symbol)
        if slot[0] <= self.now and price and self.is_active(symbol):
            bars.append(Bar(*slot, price, price, 1.0, price))
        if (self.interval, minutes) == ("1h", 30):
            return [half for bar in bars for half in _halves(bar) if half.start <= self.now]
        return bars if minutes == MINUTES[self.interval] else []

    def is_active(self, symbol):
        return symbol in self.symbols and symbol not in self.inactive

    def only_reduces(self, symbol, quantity):
        held = self.positions.get(symbol, 0.0)
        return held * quantity < 0 and abs(quantity) <= abs(held)

    def next_fault(self, on):
        for watch in self._watches:
            watch[1] -= watch[0] == on
            if watch[:2] == [on, 0]:
                watch[2]()
        self._watches[:] = [watch for watch in self._watches if watch[1]]
        fault = next((f for f in self._faults if f.on == on and f.times > 0), None)
        if fault and fault.after:
            fault.after -= 1
            return None
        if fault:
            fault.times -= 1
        return fault

    def refuses(self, symbol, quantity):
        """Whether an order is turned down for want of margin. One that only reduces needs none."""
        held = self.positions.get(symbol, 0.0)
        added = (abs(held + quantity) - abs(held)) * self.prices[symbol]
        return symbol in self._refused or added > self.buying_power

    def accept(self, client_id, symbol, quantity, **wire):
        """Book an order. The protocol acknowledges it, and then calls ``work``."""
        order = FakeOrder(len(self.orders) + 1, client_id, symbol, quantity, self.now, wire=wire)
        self.orders.append(order)
        self._working[order.number] = order
        return order

    def work(self, order):
        if order.symbol in self._rejected:
            return self.finish(order, "rejected")
        due = order.quantity
        if order.symbol in self._fractions:
            lots = math.trunc(round(due * self._fractions[order.symbol] / self.lot, 6))
            due = lots * self.lot
        quantity = round(due - order.filled, 9)
        if not self.is_open or quantity * order.quantity <= 0:
            return None
        price = self.prices[order.symbol]
        fee = self.commission(abs(quantity), price)
        order.fills.append(Fill(quantity, price, fee, self.now))
        self.cash -= quantity * price + fee
        self.add_shares(order.symbol, quantity)
        return self.finish(order, "filled" if due == order.quantity else "working")

    def finish(self, order, status):
        order.status = status
        if status != "working":
            self._working.pop(order.number, None)
        self.changed(order)

    def _work_all(self):
        for order in self.working():
            self.work(order)

    def _append(self, slot, closes, opens):
        for symbol, close, opened in zip(self.symbols, closes, opens, strict=True):
            if not math.isnan(close):
                volume = self.volumes.get(symbol, 1e6 + 1e5 * (len(self.bars[symbol]) % 7))
                self.bars[symbol].append(Bar(*slot, *map(float, (opened, close, volume, close))))
                self.prices[symbol] = float(close)

    def _slots(self, day):
        if not (session := self.session(day)):
            return []
        (start, end), step = session, timedelta(minutes=MINUTES[self.interval])
        starts = (start + step * n for n in range(math.ceil((end - start) / step)))
        return [(start, min(start + step, end)) for start in starts]

    def _slot_after(self, moment):
        """The first bar that ends after a moment."""
        asked = moment, self.interval, len(self.holidays), len(self.early_closes)
        if self._last_slot[0] != asked:  # It is asked for each symbol of each request.
            slots = (slot for n in range(30) for slot in self._slots(moment.date() + timedelta(n)))
            self._last_slot = asked, next(slot for slot in slots if slot[1] > moment)
        return self._last_slot[1]

    def _listen(self):
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                self._sockets.add(connection)
                threading.Thread(target=self._attend, args=[connection], daemon=True).start()

    def _attend(self, connection):
        with connection, contextlib.suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.serve(connection)
        self._sockets.discard(connection)


def _halves(bar):
    middle, price = bar.start + timedelta(minutes=30), (bar.open + bar.close) / 2
    if middle >= bar.end:
        return [bar]
    quoted = bar.close and bar.quoted * price / bar.close
    first = replace(bar, end=middle, close=price, quoted=quoted, volume=0.75 * bar.volume)
    return [first, replace(bar, start=middle, open=price, volume=0.25 * bar.volume)]


def _hang_up(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
