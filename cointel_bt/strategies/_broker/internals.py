"""All that reaches into Backtrader's own broker. Its ``next`` is the one method that is replaced.

Left to itself, that broker checks, fills and values at whatever a row holds. One NaN then turns
its cash to NaN for good. Here an order waits for a real price, and a holding keeps its last one.
"""

import contextlib
import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import backtrader as bt

from cointel_bt.strategies._bars.reader import NO_CLOSE, FeedReader
from cointel_bt.strategies._broker.terms import charges_interest, overridden

#: The key, in an order's ``info``, which says that it was decided at its bar's close.
AFTER_CLOSE = "after_close"
_TICKS = ("tick_open", "tick_low", "tick_high")


class _OtherFeed:
    """Stands for the reader of a feed that is someone else's, whose prices may be negative."""

    floor, distrusts_range = -math.inf, False

    def __init__(self, feed: Any) -> None:
        self.feed, self.fault = feed, ""
        self.open, self.last_close = math.nan, 1.0

    def read(self) -> None:
        lines = self.feed.lines
        if lines.close.array:
            self.fault = "" if math.isfinite(lines.close[0]) else NO_CLOSE
            self.open = lines.open[0] if math.isfinite(lines.open[0]) else math.nan
            if lines.close.lencount and not self.fault:
                self.last_close = lines.close[0]


def fill_price(reader: FeedReader | _OtherFeed) -> float:
    """Where a market order fills on the feed's present bar: the open, or else the close."""
    reader.read()
    return reader.last_close if math.isnan(reader.open) else reader.open


def slipped_price(broker: Any, reader: FeedReader, size: float, price: float) -> float:
    """The price by the broker's own rule, which keeps it within the bar's range."""
    bound = (reader.feed.high if size > 0 else reader.feed.low)[0]
    known = bound > 0 and not reader.distrusts_range
    if size > 0:
        return broker._slip_up(max(bound, price) if known else math.inf, price)
    return broker._slip_down(min(bound, price) if known else 0.0, price)


class BrokerStep:
    """Stands in for ``BackBroker.next`` during a run. All the strategies of the run share one."""

    def __init__(self, cerebro: Any) -> None:
        self._broker = broker = cerebro.broker
        self._run = cerebro.runningstrats
        self._readers: dict[int, Any] = {id(feed): _OtherFeed(feed) for feed in cerebro.datas}
        #: Those whose present row has no price.
        self._blank: list[Any] = []
        #: The refs of the orders that were out on the last step.
        self._known: set[int] = set()
        self._schemes, self._plain = dict[Any, Any](), False
        self._is_standard = not overridden(broker, bt.brokers.BackBroker)
        self._was_replaced = "next" in vars(broker)
        self.__wrapped__, broker.next = broker.next, self

    @classmethod
    def of(cls, cerebro: Any, readers: Sequence[FeedReader]) -> "BrokerStep":
        """The run's step, for a strategy that trades the feeds of ``readers``."""
        step = cerebro.broker.next
        if isinstance(step, cls) and step._run is not cerebro.runningstrats:
            # An earlier run ended in an error, and left it behind.
            step.remove()
        if not isinstance(cerebro.broker.next, cls):
            step = cls(cerebro)
        step._readers.update((id(reader.feed), reader) for reader in readers)
        return step

    def remove(self) -> None:
        """Leave the broker as it was found."""
        if self._broker.next is self:
            del self._broker.next
            if self._was_replaced:
                self._broker.next = self.__wrapped__

    def __call__(self) -> None:
        broker = self._broker
        if broker.comminfo != self._schemes:
            self._schemes = dict(broker.comminfo)
            self._plain = self._is_standard and all(map(_is_plain, self._schemes.values()))
        orders = (*broker.submitted, *broker.pending)
        if orders:
            self._price_new_orders(orders)
        self._blank = []
        for reader in self._readers.values():
            reader.read()
            if reader.fault:
                self._blank.append(reader)
        if self._plain and not (orders or broker._userhist):
            # The full step works out each position's interest and futures margin. For plain shares
            # both are zero, and finding so takes a quarter of what a portfolio adds to a run.
            self.revalue()
            return
        while broker._toactivate:
            broker._toactivate.popleft().activate()
        with contextlib.ExitStack() as undo:
            undo.enter_context(self._at_last_prices())
            # The first order in a feed sets its range, and a market order's is the wider.
            for order in sorted(orders, key=lambda order: order.exectype == order.Market):
                if id(order.data) in self._readers and order.exectype != order.Historical:
                    self._prepare(order, self._readers[id(order.data)], undo)
            self.__wrapped__()

    def revalue(self) -> None:
        """Have the broker value the account, taking an unusable close as the last usable one."""
        if not self._blank:
            self._broker._get_value()
            return
        with self._at_last_prices():
            self._broker._get_value()

    def add_to_value(self, paid: float, bought: float) -> None:
        """Add changes of cash and holdings to this bar's valuation, which is slow to repeat."""
        broker = self._broker
        if broker._fundhist or not math.isfinite(broker._value):
            self.revalue()
        elif paid or bought:
            broker._value += paid + bought
            broker._valuelever += paid + bought
            broker._valuemkt += bought
            broker._valuemktlever += bought
            broker._fundval = broker._value / broker._fundshares
            if abs(broker._valuemkt) < 1e-9 * abs(broker._value):
                self.revalue()

    def _price_new_orders(self, orders: Sequence[Any]) -> None:
        """Give those made on a row without a price the last, at which the cash is checked."""
        for order in orders:
            reader, made = self._readers.get(id(order.data)), order.created
            if reader is None or order.ref in self._known:
                continue
            if reader.fault or not reader.floor < made.pclose < math.inf:
                made.pclose = reader.last_close
                if order.exectype in (order.Market, order.Close):
                    made.price = made.pclose
                # There was no close to cheat on.
                order.addinfo(coc=False)
        self._known = {order.ref for order in orders}

    def _at_last_prices(self) -> contextlib.AbstractContextManager[None]:
        return _showing([(reader.feed.lines.close, reader.last_close) for reader in self._blank])

    def _prepare(self, order: Any, reader: Any, undo: contextlib.ExitStack) -> None:
        """For one step, hold the order back or show it real prices."""
        feed, made, options = order.data, order.created, self._broker.p
        if not len(feed):
            return
        floor, at_market = reader.floor, order.exectype == order.Market
        # Cheat-on-open would fill at the open of the very bar whose close decided the order.
        too_soon = order.info.get(AFTER_CLOSE) and feed.datetime[0] <= made.dt
        cheats = at_market and options.coc and order.info.get("coc", True)
        if (too_soon or reader.fault) and not cheats and order.active():
            order._active = False
            undo.callback(order.activate)
        opened, stand_ins = fill_price(reader), []
        if math.isnan(reader.open):
            stand_ins.append((feed.lines.open, opened))
        # A range that is not known puts no bound on slippage, and sets off no stop or limit.
        bounds = (floor, math.inf) if at_market else sorted((opened, reader.last_close))
        for line, bound in zip((feed.lines.low, feed.lines.high), bounds, strict=True):
            if reader.distrusts_range or not floor < line[0] < math.inf:
                stand_ins.append((line, bound))
        if options.filler and math.isnan(feed.volume[0]):
            stand_ins.append((feed.lines.volume, 0.0))
        if stand_ins:
            undo.enter_context(_showing(stand_ins))
            # The broker takes a feed's ticks before its lines.
            ticks = {name: getattr(feed, name, None) for name in _TICKS}
            undo.callback(vars(feed).update, ticks)
            vars(feed).update(dict.fromkeys(_TICKS))


@contextlib.contextmanager
def _showing(stand_ins: Sequence[tuple[Any, float]]) -> Iterator[None]:
    """Each line shows its stand-in on the present row."""
    shown = [(line, line[0]) for line, _ in stand_ins]
    for line, value in stand_ins:
        line[0] = value
    try:
        yield
    finally:
        for line, value in shown:
            line[0] = value


def _is_plain(scheme: Any) -> bool:
    adjusts = "cashadjust" in overridden(scheme, bt.CommInfoBase)
    return bool(scheme.stocklike) and not (adjusts or charges_interest(scheme))


class _CountedAdditions(deque):
    """Stands in for the queue behind ``broker.add_cash``, and adds up what passes through it."""

    total = 0.0

    def popleft(self) -> float:
        amount = super().popleft()
        self.total += amount
        return amount


class Deposits:
    """Money paid into Backtrader's own broker, by ``add_cash`` or ``set_cash``."""

    def __init__(self, broker: Any) -> None:
        if not isinstance(broker._cash_addition, _CountedAdditions):
            broker._cash_addition = _CountedAdditions(broker._cash_addition)
        self._broker, self._added = broker, broker._cash_addition.total
        self._set_to = self._cash = broker.startingcash

    def take(self) -> float:
        """What has come in since the last call. A withdrawal is negative."""
        broker, before = self._broker, self._added
        self._added = broker._cash_addition.total
        amount = self._added - before
        if broker.startingcash != self._set_to:
            self._set_to = broker.startingcash
            amount += self._set_to - self._cash
        return amount

    def note_cash(self) -> None:
        """Remember the cash, which a later ``set_cash`` would replace."""
        self._cash = self._broker.cash
