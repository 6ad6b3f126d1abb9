"""The account as Backtrader sees it: orders, their notifications, positions and trades."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import backtrader as bt
import numpy as np

from cointel_bt.paper._legs import PerLeg
from cointel_bt.paper._state.book import Book
from cointel_bt.strategies._broker.booking import OrderFactory, book_fill

_STOCK = bt.CommInfoBase(stocklike=True)


class OrderNotifier:
    """Orders of one bar are netted and traded together, so their fills are shared out here.

    Attributes:
        positions: Of each leg that has a feed.
        queue: The notifications that Backtrader has yet to collect.
        muted: Skip the notifications, for a strategy that reads none.
    """

    def __init__(self, feeds: Sequence[Any]) -> None:
        self._feeds = {feed.p.leg: feed for feed in feeds}
        self.positions = {leg: bt.Position() for leg in self._feeds}
        self.queue: deque[Any] = deque()
        self.muted = False
        self._first, self._orders = feeds[0], OrderFactory()
        self._waiting: list[Any] = []
        self._asked: list[Any] = []
        #: The book's ``traded``, ``paid`` and ``fees``, as far as they have been notified.
        self._totals = self._scale = np.zeros(0)

    def accept(self, order: Any) -> None:
        """Take an order of the present bar."""
        for move_on in (order.submit, order.accept):
            move_on()
            self.queue.append(order.clone())
        self._asked.append(order)

    def reject(self, order: Any, reason: str) -> None:
        """Turn an order down. The reason is in ``order.info``."""
        order.addinfo(reason=reason)
        order.reject()
        self.queue.append(order.clone())

    def cancel(self, order: Any) -> None:
        """Withdraw an order of the present bar. Later it is too late."""
        if order in self._asked:
            self._asked.remove(order)
            order.cancel()
            self.queue.append(order.clone())

    def goal(self, shares: PerLeg) -> PerLeg:
        """The shares after the present bar's orders, which from now on await their fills."""
        goal = shares + [_net(self._of(leg, self._asked)) for leg in range(len(shares))]
        self._waiting += self._asked
        self._asked = []
        # Selling 0.3 after buying 0.1 and 0.2 must leave nothing.
        return np.where(np.abs(goal) < 1e-12 * np.abs(shares), 0.0, goal)

    def catch_up(self, book: Book, strategy: Any) -> None:
        """Notify the fills since the last call, once the trade that they belong to has ended."""
        if self.muted:
            return
        if not np.array_equal(book.scale, self._scale):
            self._restate(book, strategy)
        if book.plan or not len(self._first):
            return
        totals = _totals(book)
        if (totals == self._totals).all() and (book.wanted is not None or not self._waiting):
            return
        for leg, (traded, paid, fees) in enumerate((totals - self._totals).T.tolist()):
            if leg in self._feeds:
                self._allocate(leg, traded, paid, fees, strategy)
                self.positions[leg].set(book.shares.item(leg), book.entry.item(leg))
        self._totals, self._waiting = totals, []

    def next_bar(self, book: Book) -> None:
        """The account is about to count its fills from zero again."""
        if not self.muted:
            self._totals = self._totals - _totals(book)

    def _restate(self, book: Book, strategy: Any) -> None:
        """Open a Backtrader trade on each holding: at the start, and again after a split."""
        for order in self._waiting:
            ratio = (book.scale / self._scale).item(order.data.p.leg)
            order.size = order.created.size = order.executed.remsize = order.size * ratio
        self._scale, self._totals = book.scale, _totals(book)
        for leg, feed in self._feeds.items():
            shares, entry = book.shares.item(leg), book.entry.item(leg)
            self.positions[leg].set(shares, entry)
            trades = strategy._trades[feed][0]
            if shares and not (trades and trades[-1].isopen):
                trades.append(bt.Trade(data=feed, historyon=strategy._tradehistoryon))
                trades[-1].isopen, trades[-1].long = True, shares > 0
                trades[-1].status = bt.Trade.Open
            if shares:
                trades[-1].size, trades[-1].price = shares, entry
                trades[-1].value = shares * entry

    def _allocate(self, leg: int, traded: float, paid: float, fees: float, strategy: Any) -> None:
        feed, orders = self._feeds[leg], self._of(leg, self._waiting)
        asked = _net(orders)
        price = paid / traded if traded else feed.close[0]
        part = traded / asked if asked else float(not traded)
        if not 0 <= part <= 1 + 1e-9 or (traded and not orders):
            # Not what the strategy's own orders asked for: a policy's trade, or a guard's.
            ours = self._orders.market_order(strategy, feed, traded, feed.datetime.datetime())
            self._execute(ours, leg, traded, price, fees)
            part = 0.0
        volume = sum(abs(order.size) for order in orders)
        for order in orders:
            size = order.size if math.isclose(part, 1) else order.size * part
            self._execute(order, leg, size, price, fees * abs(order.size) / volume)

    def _execute(self, order: Any, leg: int, size: float, price: float, fees: float) -> None:
        feed, position = self._feeds[leg], self.positions[leg]
        if size:
            book_fill(order, position, _STOCK, size, price, fees, feed.datetime.datetime())
        if order.status != order.Completed:
            order.cancel()
        self.queue.append(order.clone())

    def _of(self, leg: int, orders: list[Any]) -> list[Any]:
        return [order for order in orders if order.data.p.leg == leg]


def _totals(book: Book) -> np.ndarray:
    return np.array([book.traded, book.paid, book.fees])


def _net(orders: list[Any]) -> float:
    return float(sum(order.size for order in orders))
