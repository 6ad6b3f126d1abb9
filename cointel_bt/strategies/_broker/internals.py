"""The step that Backtrader's own broker takes on each bar, made safe from missing prices.

Left to itself, that broker checks, fills and values at whatever a row holds. One NaN then turns
its cash to NaN for good. Here an order waits for a real price, and a holding keeps its last one.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import backtrader as bt

from cointel_bt.strategies._broker.terms import charges_interest

#: The key, in an order's ``info``, which says that it was decided at its bar's close.
AFTER_CLOSE = "after_close"
_REPLACED = ("next", "_try_exec")


def is_price(value: float) -> bool:
    """Whether an asset of ours can be traded at it."""
    return 0 < value < math.inf


def fill_price(feed: Any) -> float:
    """Where a market order fills on the feed's present bar: the open, or else the close."""
    return feed.open[0] if is_price(feed.open[0]) else feed.close[0]


class BrokerStep:
    """Stands in for ``BackBroker.next`` during a run. All the strategies of the run share one."""

    def __init__(self, cerebro: Any) -> None:
        self._broker = broker = cerebro.broker
        self._run, self._feeds = cerebro.runningstrats, cerebro.datas
        self._places = {id(feed): at for at, feed in enumerate(self._feeds)}
        self._closes = [feed.lines.close for feed in self._feeds]
        #: What each feed's prices must exceed. Someone else's may rightly be negative.
        self._floors = [-math.inf] * len(self._feeds)
        #: Each feed's last real close. Any number serves before the first, as none is held.
        self._last = [1.0] * len(self._feeds)
        #: The feeds whose present row has no price.
        self._blank: list[int] = []
        self._schemes, self._plain = dict[Any, Any](), False
        self._users_own = {name: vars(broker)[name] for name in _REPLACED if name in vars(broker)}
        self._is_standard = type(broker) is bt.brokers.BackBroker and not self._users_own
        self._next, self._fill = broker.next, broker._try_exec
        broker.next, broker._try_exec = self, self._try_to_fill

    @classmethod
    def of(cls, cerebro: Any, feeds: Sequence[Any]) -> "BrokerStep":
        """The run's step, for a strategy that trades ``feeds``."""
        step = cerebro.broker.next
        if isinstance(step, cls) and step._run is not cerebro.runningstrats:
            # An earlier run ended in an error, and left it behind.
            step.remove()
        if not isinstance(cerebro.broker.next, cls):
            step = cls(cerebro)
        for feed in feeds:
            step._floors[step._places[id(feed)]] = 0.0
        return step

    def remove(self) -> None:
        """Leave the broker as it was found."""
        if self._broker.next is self:
            del self._broker.next, self._broker._try_exec
            vars(self._broker).update(self._users_own)

    def __call__(self) -> None:
        broker = self._broker
        if broker.comminfo != self._schemes:
            self._schemes = dict(broker.comminfo)
            self._plain = self._is_standard and all(map(_is_plain, self._schemes.values()))
        busy = broker.pending or broker.submitted or broker._toactivate or broker._userhist
        if busy:
            self._price_orders()
        self._read_closes()
        # The full step works out each position's interest and futures margin. For plain shares both
        # are zero, and finding so takes a quarter of what a portfolio adds to a Cerebro's time.
        self._at_real_prices(self._next if busy or not self._plain else broker._get_value)

    def revalue(self) -> None:
        """Have the broker value the account again."""
        self._at_real_prices(self._broker._get_value)

    def _read_closes(self) -> None:
        self._blank = blank = []
        floors, last = self._floors, self._last
        for at, line in enumerate(self._closes):
            # A line's own indexing takes three times as long, and this runs for each feed and bar.
            if line.lencount and floors[at] < (close := line.array[line._idx]) < math.inf:
                last[at] = close
            elif line.lencount or (line.array and not math.isfinite(line[0])):
                # Before its first bar, a preloaded feed shows its final row.
                blank.append(at)

    def _price_orders(self) -> None:
        """Give orders made on a blank row the last price, at which the broker checks the cash."""
        for order in (*self._broker.submitted, *self._broker.pending):
            at, made = self._places.get(id(order.data)), order.created
            if at is not None and not self._floors[at] < made.pclose < math.inf:
                made.pclose = self._last[at]
                if order.exectype in (order.Market, order.Close):
                    made.price = made.pclose
                # There was no close to cheat on.
                order.addinfo(coc=False)

    def _at_real_prices(self, work: Callable[[], Any]) -> None:
        """Do the broker's work while the feeds show stand-ins for what their rows lack."""
        broker = self._broker
        if not (self._blank or broker.submitted or broker.pending):
            work()
            return
        stand_ins = [(self._closes[at], self._last[at]) for at in self._blank]
        for order in (*broker.submitted, *broker.pending):
            feed, at = order.data, self._places.get(id(order.data))
            if at is None or not len(feed):
                continue
            # With cheat-on-open, the cash is checked at the open.
            if broker.p.coo and not self._floors[at] < feed.open[0] < math.inf:
                stand_ins.append((feed.lines.open, self._last[at]))
            if broker.p.filler and math.isnan(feed.volume[0]):
                stand_ins.append((feed.lines.volume, 0.0))
        shown = [line[0] for line, _ in stand_ins]
        for line, value in stand_ins:
            line[0] = value
        try:
            work()
        finally:
            for (line, _), value in zip(stand_ins, shown, strict=True):
                line[0] = value

    def _try_to_fill(self, order: Any) -> None:
        """Stands in for the broker's attempt at one order. Without an open, the close serves."""
        feed, at = order.data, self._places.get(id(order.data))
        if at is None or order.exectype == order.Historical:
            self._fill(order)
            return
        at_market = order.exectype == order.Market
        if not (at_market and self._broker.p.coc and order.info.get("coc", True)):
            # Cheat-on-open would fill at the open of the very bar whose close decided the order.
            too_soon = order.info.get(AFTER_CLOSE) and feed.datetime[0] <= order.created.dt
            if too_soon or at in self._blank:
                return
        floor, close = self._floors[at], self._last[at]
        opened = feed.open[0] if floor < feed.open[0] < math.inf else close
        # A range that is not known puts no bound on slippage, and sets off no stop or limit.
        low, high = (floor, math.inf) if at_market else sorted((opened, close))
        # The broker takes a feed's ticks before its lines.
        stand_ins = {"tick_open": opened, "tick_low": low, "tick_high": high}
        ticks = {name: getattr(feed, name, None) for name in stand_ins}
        for (name, tick), line in zip(ticks.items(), (feed.open, feed.low, feed.high), strict=True):
            if not floor < (line[0] if tick is None else tick) < math.inf:
                setattr(feed, name, stand_ins[name])
        self._fill(order)
        vars(feed).update(ticks)


def _is_plain(scheme: Any) -> bool:
    adjusts = type(scheme).cashadjust is not bt.CommInfoBase.cashadjust
    return bool(scheme.stocklike) and not (adjusts or charges_interest(scheme))
