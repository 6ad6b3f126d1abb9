"""Joint fills: trading by our rules in Backtrader's own simulated broker.

Left to itself, that broker fills each leg on its own next bar, refuses an order whole for want of a
cent, and can refuse to cover a short: each leaves one leg without the other. So both legs are
booked here together, as completed Backtrader orders, and its cash, positions, trades, observers and
analyzers follow as usual.
"""

from typing import Any

import backtrader as bt
import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.strategies._broker.booking import OrderFactory, book_fill
from cointel_bt.strategies._broker.internals import slipped_price
from cointel_bt.strategies._broker.ledger import BrokerLedger
from cointel_bt.trading._books import Fill
from cointel_bt.trading._ledger import Ledger


class JointLedger(BrokerLedger):
    """Fills as every other engine does, and books each fill in a ``BackBroker``."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._orders = OrderFactory()
        #: By leg, the price after slippage of the fill that is being made.
        self._slipped: dict[int, float] = {}

    def _fill_costs(self, trade: Floats, price: Floats, worth: Floats) -> Floats:
        """The scheme is asked as Backtrader asks it, and told of each fill before the next."""
        if self.rules.account or not self._broker_charges:
            return super()._fill_costs(trade, price, worth)
        fees = Ledger._charge(self, trade, price, worth)
        for leg in np.flatnonzero(trade).tolist():
            size, held, scheme = trade.item(leg), self.shares.item(leg), self._schemes[leg]
            paid = quoted = price.item(leg)
            if self._slips:
                paid = slipped_price(self._broker, self._readers[leg], size, quoted)
                self._slipped[leg] = paid
            # A reversal pays for what it closes and for what it opens.
            parts = (-held, held + size) if held * (held + size) < 0 else (size,)
            fees[leg] += size * (paid - quoted) + sum(scheme.getcommission(n, paid) for n in parts)
            scheme.confirmexec(size, paid)
        return fees

    def _on_fill(self, trade: Floats, price: Floats, fees: Floats) -> None:
        strategy, held = self._strategy, self._broker.positions
        quick, itemised = strategy.cerebro.p.quicknotify, self._slips or bool(self.fills)
        spent, times = 0.0, {}
        for leg in trade.nonzero()[0].tolist():
            paid, fee = price.item(leg), fees.item(leg)
            feed, position = self._feeds[leg], self.positions[leg]
            size, slipped = self.shares.item(leg) - position.size, 0.0
            if not size:
                self._slipped.pop(leg, None)
                continue
            spent += size * paid + fee
            self._bought += size * self.close.item(leg)
            if leg in self._slipped:
                quoted, paid = paid, self._slipped.pop(leg)
                slipped = size * (paid - quoted)
                fee -= slipped
            if itemised:
                self.fills += (Fill(leg, size, paid, fee, slipped),)
            if not strategy._is_observed:
                position.update(size, paid)
                held[feed].update(size, paid)
                continue
            carry = self._take_carry(leg) if size * position.size < 0 else 0.0
            # Converting a stamp is slow, and most feeds have the same one.
            if (stamp := (feed.lines.datetime[0], feed._tz)) not in times:
                times[stamp] = feed.datetime.datetime()
            now = times[stamp]
            order = self._orders.market_order(strategy, feed, size, now)
            book_fill(order, position, self._schemes[leg], size, paid, fee, now, carry)
            held[feed].update(size, paid, now)
            order.executed.markpending()
            bt.Strategy._addnotification(strategy, order, quick)
        self._pay(-spent)

    def _take_carry(self, leg: int) -> float:
        """The cost of holding a leg so far, which goes to the trade that is being closed."""
        carry, self._carry[leg, 0] = self._carry.item(leg), 0.0
        if leg in self._credit and self._broker.p.int2pnl:
            credit, self._credit[leg] = self._credit[leg], 0.0
            self._broker.d_credit[self._feeds[leg]] -= credit
            carry += credit
        return carry
