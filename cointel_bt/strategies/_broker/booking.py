"""Booking fills that were made elsewhere as Backtrader orders, positions and trades."""

import datetime
from collections import deque
from typing import Any

import backtrader as bt


def book_fill(
    order: Any,
    position: Any,
    scheme: Any,
    size: float,
    price: float,
    fee: float,
    now: Any,
    carry: float = 0.0,
) -> None:
    """Execute ``size`` shares of an order, and move the position. ``now`` is its feed's time.

    ``carry`` is what holding the closed shares has cost. Backtrader counts it as commission.
    """
    entry = position.price
    held, average, opened, closed = position.update(size, price, now)
    order.execute(
        *(order.data.lines.datetime[0], size, price),
        *(closed, -closed * entry, fee * closed / size + carry),
        *(opened, opened * price, fee * opened / size),
        *(None, -closed * (price - entry), held, average),
    )
    order.addcomminfo(scheme)


class OrderFactory:
    """Makes market orders by copying the first of each kind: Backtrader's constructor is slow."""

    def __init__(self) -> None:
        self._templates: dict[tuple[int, bool], Any] = {}
        self._session: tuple[Any, ...] = ()
        self._session_end = 0.0

    def market_order(self, strategy: Any, feed: Any, size: float, now: datetime.datetime) -> Any:
        """An order on the feed's present bar, whose time is ``now``. A negative size sells."""
        key = id(feed), size > 0
        if key not in self._templates:
            kind = bt.BuyOrder if size > 0 else bt.SellOrder
            self._templates[key] = first = kind(owner=strategy, data=feed, size=abs(size))
            # An order finds its params only after a failed look-up, and these are read often.
            first.data, first.tradeid = feed, first.tradeid
        order = _copied(self._templates[key])
        order.p = order.params = _copied(order.p)
        order.p.size, order.ref, order.info = abs(size), next(order.refbasis), type(order.info)()
        if size < 0:
            order.size = size
        order.created = created = _copied(order.created)
        created.dt, created.size, created.exbits = feed.lines.datetime[0], size, deque()
        created.price = created.pricelimit = created.pclose = feed.lines.close[0]
        order.executed = bt.OrderData(remsize=size)
        # The orders of one bar nearly always share their session.
        if (session := (now, feed.p.sessionend, feed._tz)) != self._session:
            end = datetime.datetime.combine(now.date(), feed.p.sessionend, now.tzinfo)
            self._session = session
            self._session_end = feed.date2num(end + datetime.timedelta(days=end < now))
        order.dteos = self._session_end
        return order


def _copied(original: Any) -> Any:
    copy = object.__new__(type(original))
    copy.__dict__.update(original.__dict__)
    return copy
