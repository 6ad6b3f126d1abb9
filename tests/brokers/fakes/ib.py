"""Trader Workstation's socket API."""

import contextlib
import functools
import select
import socket
import threading
import time
from collections import deque
from dataclasses import dataclass, field, replace
from datetime import timedelta

from tests.brokers.fakes import ib_wire as wire
from tests.brokers.fakes.market import NEW_YORK, Bar, FakeOrder, FakeVenue, Fault, Fill

_START, _PLACE, _CANCEL = 71, 3, 4
_MINUTES = {"1 min": 1, "5 mins": 5, "15 mins": 15, "30 mins": 30, "1 day": 1440}
_FINAL = {"filled": "Filled", "cancelled": "Cancelled", "rejected": "Inactive"}
_CUT_OFF = wire.notice(-1, 1100, "Connectivity between IB and Trader Workstation has been lost.")
_READ_ONLY = "Error validating request: cause - The API interface is currently in Read-Only mode."
_DELAYED = "Up-to-the-second historical data requires additional subscription for the API."
_TOO_FAST = "Max rate of messages per second has been exceeded"
_MESSAGES_A_SECOND = 50
_NO_CONTRACT = "No security definition has been found for the request"
_CLOSE_ONLY = (
    "Order rejected - reason:No Trading Permission, Customer Ineligible; Ineligibility reasons: "
    "For risk management purposes, this product is in close-only"
)
_SPY, _SPY_ID, _SPY_VOLUME = "SPY", 756733, 55_000_000
_NAMESAKE_ID = 999_999


@dataclass
class _Client:
    socket: object
    second: float
    id: int | None = None
    mute: bool = False
    history_asked: dict = field(default_factory=dict)
    sent_after: deque = field(default_factory=lambda: deque(maxlen=_MESSAGES_A_SECOND))
    last_quiet: float = field(default_factory=time.monotonic)

    def read(self, size):
        """Wait for so many bytes, and note when the socket was last seen to be empty."""
        wait, now = 0.0, time.monotonic()
        while not select.select([self.socket], [], [], wait)[0]:
            self.last_quiet, wait, now = now, 0.05, time.monotonic()
        return self.socket.recv(size, socket.MSG_WAITALL)

    def is_too_fast(self):
        """Count a message from the earliest that it can have come.

        By the time of reading, a thread that was kept waiting would see a burst that never was.
        """
        counted = self.sent_after
        if len(counted) == counted.maxlen and time.monotonic() - counted[0] < self.second:
            return True
        counted.append(self.last_quiet)
        return False

    def send(self, *messages):
        if not self.mute:
            with contextlib.suppress(OSError):
                self.socket.sendall(b"".join(wire.frame(*message) for message in messages))


@functools.cache
def _day(moment):
    return f"{moment:%Y%m%d}"


def _as_of(bars, moment):
    """The bars as they stood then. One that was forming has not yet moved from its open."""
    begun = [bar for bar in bars if bar.start <= moment]
    return [
        bar if bar.end <= moment else replace(bar, close=bar.open, quoted=bar.open) for bar in begun
    ]


class FakeIB(FakeVenue):
    """An order's reference is only a label here: the same one trades again. A connection's
    messages past 50 a ``second`` get error 100.

    Also settable: ``notice_10349`` (send it for every order), ``subscribed`` to market data,
    ``delay`` (of history, without a real-time subscription), ``leverage`` 1 for a cash account,
    ``read_only``, ``other_accounts``, ``other_positions`` (whole messages), ``late_fees``,
    ``forget_completed``, ``forget_executions``, ``keeps_rejected_open`` (in the list of open
    orders, as Inactive), ``ignore_clock`` (so many requests), ``in_lots`` (volumes count hundreds),
    ``fixed_pricing`` (IB's commissions in place of ``fee_rate``), ``resetting`` (the account's
    figures are not ready), ``namesakes`` (by symbol, the exchange of another stock of that name),
    and ``history_errors`` (by symbol, the words of error 162, or None for no answer at all).

    SPY is listed too, whatever ``symbols`` are.
    """

    broker = "ib"
    fee_rate = 0.0001
    subscribed = True
    notice_10349 = read_only = late_fees = forget_completed = forget_executions = False
    keeps_rejected_open = in_lots = fixed_pricing = resetting = False
    other_accounts = other_positions = ()
    ignore_clock = 0
    leverage = 4
    second = 1.0
    delay = timedelta(0)

    def __init__(self):
        self._clients, self._highest_ids, self._listed, self._by_hand = {}, {}, [], []
        self.namesakes, self.history_errors = {}, {}
        self.history_requests, self.arrivals = 0, []
        super().__init__()

    @property
    def endpoint(self):
        return f"127.0.0.1:{self.port}"

    @property
    def env(self):
        return {
            "COINTEL_IB_ENDPOINT": self.endpoint,
            "COINTEL_IB_ACCOUNT": "",
            "COINTEL_IB_CLIENT_ID": "",
        }

    @property
    def account(self):
        return "DU1234567" if self.paper else "U1234567"

    def log_off(self):
        """As TWS does once a day. It hangs up, and comes back without the orders that ended."""
        with self.lock:
            self.down, self._listed, self._by_hand = True, self.working(), []
            self.drop_connections()

    def log_in(self):
        self.down = False

    def trade_by_hand(self, symbol, shares):
        """As the user would in TWS. Only the list of all completed orders shows it."""
        with self.lock:
            fill = Fill(shares, self.prices[symbol], 0.0, self.now)
            number, ids = -1 - len(self._by_hand), {"contract": self.id_of(symbol)}
            self._by_hand.append(
                FakeOrder(number, "", symbol, shares, self.now, "filled", [fill], ids)
            )
            self.cash -= shares * fill.price
            self.add_shares(symbol, shares)

    def commission(self, shares, price):
        if self.fixed_pricing:  # Half a cent a share, at least a dollar, and at most 1%.
            return min(max(0.005 * shares, 1.0), 0.01 * shares * price)
        return super().commission(shares, price)

    def serve(self, connection):
        client = _Client(connection, self.second)
        if client.read(4) != b"API\0" or not wire.read_frame(client) or self.down:
            return
        client.send([wire.SERVER_VERSION, "20240305 09:30:00 EST"])
        try:
            while (fields := wire.read_frame(client)) and not self.down:
                if not self._receive(client, int(fields[0]), fields):
                    return
        finally:
            if self._clients.get(client.id) is client:
                del self._clients[client.id]

    def changed(self, order):
        if client := self._clients.get(order.wire["client"]):
            if order.status == "rejected":
                client.send(wire.notice(order.wire["id"], 201, "Order rejected - reason:Halted"))
            fees = [] if self.late_fees else [wire.commission(*n) for n in self._named_fills(order)]
            fill = *self._executions(-1, order)[-1:], *fees[-1:]
            client.send(*fill, self._status(order), *self._values())

    def _receive(self, client, kind, fields):
        """Answer one message, and say whether to stay connected."""
        if kind == _START:
            return self._start(client, int(fields[2]))
        with self.lock:
            self.arrivals.append(time.monotonic())
            sort = {_PLACE: "order", _CANCEL: "cancel"}.get(kind, "read")
            if sort == "order":
                self.sends.append(fields[26])
            too_fast = client.is_too_fast() and Fault("rate_limit", sort, False, 1, 0)
            fault = too_fast or self.next_fault(sort)
            client.mute |= fault is not None and fault.kind != "rate_limit"
            if fault is None or fault.accepted:
                self._answer(client, kind, fields)
            if fault and fault.kind == "rate_limit":
                client.send(wire.notice(fields[1] if sort == "order" else -1, 100, _TOO_FAST))
                return sort == "order"
            if fault and fault.kind == "server_error":
                client.socket.sendall(wire.frame(*_CUT_OFF))
            return not (fault and fault.kind == "disconnect")

    def _start(self, client, number):
        for _ in range(40):  # The thread of a client that has just left may not have noticed.
            if number in self._clients:
                time.sleep(0.01)
        if number in self._clients:
            client.send(
                wire.notice(-1, 326, "Unable to connect as the client id is already in use.")
            )
            return False
        client.id, self._clients[number] = number, client
        client.send(
            [15, 1, ",".join([self.account, *self.other_accounts])],
            [9, 1, self._highest_ids.get(number, 0) + 1],
            wire.notice(-1, 2104, "Market data farm connection is OK:usfarm"),
        )
        return True

    def _answer(self, client, kind, fields):
        match kind:
            case 1:
                client.send(self._shortable(fields[2], fields[4]))
            case 3:
                self._place(client, fields)
            case 4:
                self._cancel(client, int(fields[2]))
            case 6:
                client.send(*self._values(), [54, 1, self.account])
            case 7:
                self._list_executions(client, fields[2])
            case 9:
                client.send(*self._details(fields[2], int(fields[3] or 0), fields[4], fields[11]))
            case 16:
                listed = filter(self._is_listed_open, self._listed)
                client.send(*(m for order in listed for m in self._open(order)), [53, 1])
            case 20:
                client.send(*self._history(client, fields))
            case 49 if self.ignore_clock:
                self.ignore_clock -= 1
            case 49:
                client.send([49, 1, int(self.now.timestamp())])
            case 61 if self.resetting:
                client.send(*self._values(), [62, 1])
            case 61:
                client.send(self._values()[0], *self._positions(), *self.other_positions, [62, 1])
            case 99 if self.read_only:
                client.send(wire.notice(-1, 321, _READ_ONLY))
            case 99:
                client.send(*self._completed(api_only=fields[1] == "1"), [102])

    def _symbol_of(self, number):
        """The listed stock that has a contract id. The id counts, whatever symbol comes with it."""
        if number == _SPY_ID:
            return _SPY
        named = (symbol for symbol, known in self.ids.items() if known == number)
        return next(filter(self.is_active, named), None)

    def _values(self):
        values = {
            "AccountReady": "false" if self.resetting else "true",
            "NetLiquidation": self.equity,
            "AvailableFunds": self.buying_power / self.leverage,
            "BuyingPower": self.buying_power,
        }
        return [[6, 2, tag, value, "USD", self.account] for tag, value in values.items()]

    def _positions(self):
        return [
            [61, 3, self.account, *wire.contract(self.id_of(symbol), symbol), held, 1.0]
            for symbol, held in self.positions.items()
        ]

    def _shortable(self, request, symbol):
        if not self.subscribed:
            return wire.notice(request, 354, "Requested market data is not subscribed.")
        return [45, 6, request, 46, 1.0 if symbol in self.unshortable else 3.0]

    def _details(self, request, number, symbol, exchange):
        symbol, listings = self._symbol_of(number) if number else symbol, {}
        if symbol == _SPY:
            listings["ARCA"] = _SPY_ID
        elif self.is_active(symbol):
            listings["NYSE"] = self.id_of(symbol)
        if symbol in self.namesakes and not number:
            listings[self.namesakes[symbol]] = _NAMESAKE_ID
        found = [
            wire.contract_details(request, listed, symbol, primary, self._hours())
            for primary, listed in listings.items()
            if exchange in ("", primary)
        ]
        return [*found, [52, 1, request]] if found else [wire.notice(request, 200, _NO_CONTRACT)]

    def _hours(self):
        today, days = self.now.astimezone(NEW_YORK).date(), []
        for day in (today + timedelta(n) for n in range(6)):
            ends = [f"{end.astimezone(NEW_YORK):%Y%m%d:%H%M}" for end in self.session(day) or ()]
            days.append("-".join(ends) or f"{day:%Y%m%d}:CLOSED")
        return ";".join(days)

    def _history(self, client, fields):
        request, symbol = fields[1], self._symbol_of(int(fields[2]))
        end, size, duration, regular, show, date_format = fields[15:21]
        assert (end, regular, date_format) == ("", "1", "2")
        self.history_requests += symbol != _SPY
        if self.history_errors.get(symbol, "") is None:
            return []
        count, unit = int(duration[:-2]), duration[-1]
        asked = client.history_asked.get(same := (fields[2], size, duration, show))
        client.history_asked[same] = self.now
        since = self.now - timedelta(365 * count if unit == "Y" else 2 * count + 5)
        bars = self.served_bars(symbol, _MINUTES[size], since)
        if symbol == _SPY:
            days = (self.now - timedelta(n) for n in (3, 2, 1))
            bars = [Bar(day, day, 500.0, 500.0, _SPY_VOLUME, 500.0) for day in days]
        troubles = {
            "Requests for over 365 days must be made in years": unit == "D" and count > 365,
            "Historical data request pacing violation": (
                asked and abs(self.now - asked) < timedelta(seconds=15)
            ),
            "No market data permissions for NYSE STK": not self.subscribed,
            f"No historical market data for {fields[3]}/STK@VALUE Last 1d": symbol is None,
            self.history_errors.get(symbol): symbol in self.history_errors,
            "HMDS query returned no data": not bars,
        }
        if trouble := next((words for words, found in troubles.items() if found), None):
            return [wire.notice(request, 162, f"Historical Market Data Service error:{trouble}")]
        if self.delay:
            client.send(wire.notice(request, 2188, _DELAYED))
            bars = _as_of(bars, self.now - self.delay)
        if unit == "D":
            days = set(sorted({_day(bar.start) for bar in bars})[-count:])
            bars = [bar for bar in bars if _day(bar.start) in days]
        rows = [self._row(bar, size, show) for bar in bars]
        return [[17, request, "", "", len(rows), *(value for row in rows for value in row)]]

    def _row(self, bar, size, show):
        """TRADES are adjusted for splits, and ADJUSTED_LAST for dividends too."""
        start = _day(bar.start) if size == "1 day" else int(bar.start.timestamp())
        close = bar.close if show == "ADJUSTED_LAST" else bar.quoted / bar.split_since
        opened = bar.open if close == bar.close else bar.open * close / bar.close
        volume = bar.volume * bar.split_since / (100 if self.in_lots else 1)
        return [start, opened, opened, opened, close, volume, close, 1]

    def _place(self, client, fields):
        number, symbol, size = int(fields[1]), self._symbol_of(int(fields[2])), float(fields[17])
        if symbol is None:
            return client.send(wire.notice(number, 200, _NO_CONTRACT))
        quantity = size if fields[16] == "BUY" else -size
        assert (fields[18], fields[23], fields[27]) == ("MKT", self.account, "1")
        shorting = self.positions.get(symbol, 0) + quantity < 0 and quantity < 0
        refusals = [
            (number <= self._highest_ids.get(client.id, 0), 103, "Duplicate order id"),
            (self.read_only, 321, _READ_ONLY),
            (size % 1, 10243, "Fractional-sized order cannot be placed via API."),
            (self.refuses(symbol, quantity), 201, "Order rejected - reason:Insufficient funds"),
            (
                symbol in self.close_only and not self.only_reduces(symbol, quantity),
                201,
                _CLOSE_ONLY,
            ),
            (shorting and self.leverage == 1, 201, "Short stock needs a margin account"),
            (shorting and symbol in self.unshortable, 201, "Not available for short sale"),
        ]
        self._highest_ids[client.id] = max(number, self._highest_ids.get(client.id, 0))
        for broken, code, words in refusals:
            if broken:
                return client.send(wire.notice(number, code, words))
        if self.notice_10349 or not fields[21]:
            client.send(
                wire.notice(number, 10349, "Order TIF was set to DAY based on order preset.")
            )
        if not self.is_open:
            client.send(wire.notice(number, 399, "Your order will not be placed until the open."))
        ids = {"id": number, "client": client.id, "contract": self.id_of(symbol)}
        order = self.accept(fields[26], symbol, quantity, tif=fields[21], **ids)
        self._listed.append(order)
        client.send(*self._open(order))
        return self.work(order)

    def _cancel(self, client, number):
        for order in self.working():
            if (order.wire["client"], order.wire["id"]) == (client.id, number):
                self.finish(order, "cancelled")
                return client.send(wire.notice(number, 202, "Order Canceled - reason:"))
        return client.send(wire.notice(number, 10147, "OrderId to be cancelled is not found."))

    def _status_name(self, order):
        working = order.wire.get("status", "Submitted" if self.is_open else "PreSubmitted")
        return _FINAL.get(order.status, working)

    def _status(self, order):
        return wire.order_status(order, self._status_name(order))

    def _open(self, order):
        return [wire.open_order(order, self.account, self._status_name(order)), self._status(order)]

    def _is_listed_open(self, order):
        return order.status == "working" or (
            self.keeps_rejected_open and order.status == "rejected"
        )

    def _completed(self, api_only):
        orders = self._listed if api_only else self._listed + self._by_hand
        ended = [o for o in orders if not (self._is_listed_open(o) or self.forget_completed)]
        return [wire.completed_order(order, self.account, _FINAL[order.status]) for order in ended]

    def _named_fills(self, order):
        """With ``order.wire["correction"]``, the first fill is reported again as that one."""
        named = [(f"{order.number:08x}.{n}.01", fill) for n, fill in enumerate(order.fills)]
        if "correction" in order.wire:
            named.append((f"{order.number:08x}.0.02", order.wire["correction"]))
        return named

    def _executions(self, request, order):
        fills = self._named_fills(order)
        return [wire.execution(request, order, self.account, *named) for named in fills]

    def _list_executions(self, client, request):
        orders = [] if self.forget_executions else self._listed
        fees = [wire.commission(*named) for order in orders for named in self._named_fills(order)]
        client.send(*(m for o in orders for m in self._executions(request, o)), [55, 1, request])
        if self.late_fees:
            threading.Timer(0.1, client.send, fees).start()
        else:
            client.send(*fees)
