"""Trading by our rules in Backtrader's own simulated broker.

Left to itself, that broker fills each leg on its own next bar, refuses an order whole for want of a
cent, and can refuse to cover a short: each leaves one leg without the other. So both legs are
booked here together, as completed Backtrader orders, and its cash, positions, trades, observers and
analyzers follow as usual.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.errors import SettingError
from cointel_bt.strategies._order_booking import OrderFactory, book_fill
from cointel_bt.trading._events import Notify
from cointel_bt.trading._ledger import Ledger
from cointel_bt.trading._rules import MAX_BORROW_BPS, MAX_COST_BPS, Rules

_OUTSIDE_CHANGE = (
    "Another order or a deposit changed the broker's cash. Equity here is cash plus the two legs, "
    "so the results no longer describe the strategy alone."
)


def rules_set_on(broker: Any, feeds: list[Any]) -> dict[str, Any]:
    """The rules that the user has settled on the broker, and which replace our defaults."""
    schemes = [broker.getcommissioninfo(feed) for feed in feeds]
    _refuse_unsupported(broker, schemes)
    rules: dict[str, Any] = {"cash": broker.getvalue()}
    if _charges_itself(broker, schemes):
        rules["cost_bps"] = 0.0
    if any(scheme.p.interest for scheme in schemes):
        rules["borrow_bps"] = 0.0
    if broker.p.coc:
        rules["fill"] = "close"
    return rules


def _charges_itself(broker: Any, schemes: list[Any]) -> bool:
    return bool(broker.p.slip_perc or broker.p.slip_fixed) or any(
        scheme is not broker.p.commission or scheme.getcommission(1, 1) for scheme in schemes
    )


def _refuse_unsupported(broker: Any, schemes: list[Any]) -> None:
    problems = {
        "treats the legs as futures. Give its commission scheme stocklike=True and mult=1": any(
            not scheme.stocklike or scheme.p.mult != 1 for scheme in schemes
        ),
        "has leverage set. Leave that at 1, and give the strategy max_gross instead": any(
            scheme.get_leverage() != 1 for scheme in schemes
        ),
        "has shortcash=False, which misvalues shorts. Leave it at True": not broker.p.shortcash,
        "has a volume filler, which can fill one leg without the other. Remove it": broker.p.filler,
    }
    for problem, found in problems.items():
        if found:
            raise SettingError(f"The broker {problem}.")


class BackBrokerLedger(Ledger):
    """A one-lane ledger whose cash and shares live in a ``BackBroker``."""

    def __init__(
        self, strategy: Any, rules: Rules, lanes: int, notify: Notify, symbols: Sequence[str]
    ) -> None:
        super().__init__(rules, lanes, notify, symbols)
        self._strategy, self._broker = strategy, strategy.broker
        self._feeds = strategy.datas[: len(symbols)]
        self._schemes = [self._broker.getcommissioninfo(feed) for feed in self._feeds]
        self._broker_charges = _charges_itself(self._broker, self._schemes)
        self._interest = 0.0
        self._orders = OrderFactory()

    def with_charges(self, rules: Rules, close: Floats) -> Rules:
        """Fees by the share or by the order count at their rate on equity split equally."""
        if self._broker_charges:
            priced = close > 0
            worth, close = priced * (rules.cash / priced.sum()), np.where(priced, close, 1.0)
            cost_bps = 1e4 * self._charge(worth / close, close, worth).sum() / rules.cash
            rules = replace(rules, cost_bps=float(np.clip(cost_bps, 0, MAX_COST_BPS)))
        interest_bps = 1e4 * sum(scheme.p.interest for scheme in self._schemes) / len(close)
        borrow_bps = np.clip(rules.borrow_bps + interest_bps, 0, MAX_BORROW_BPS)
        return replace(rules, borrow_bps=float(borrow_bps))

    def advance(
        self, seconds: int, opened: Floats, close: Floats, tradable: Bools | None = None
    ) -> None:
        # The broker has taken its own interest from the cash already.
        interest = self._new_interest() if self._broker.d_credit else 0.0
        expected = self.cash.item() - interest
        if not math.isclose(self._broker.cash, expected, abs_tol=1e-9 * self.rules.cash):
            self._notify("outside_change", _OUTSIDE_CHANGE, np.ones(1, bool))
        self.cash, self.shares = np.array([self._broker.cash], float), self._positions()
        super().advance(seconds, opened, close, tradable)
        if interest:
            self.borrow = self.borrow + interest

    def idle(self) -> None:
        self._revalue(range(len(self._feeds)))

    def _revalue(self, unpriced: Iterable[int]) -> None:
        """Have the broker value the account, taking an unusable close as the last usable one."""
        hidden = []
        for leg in unpriced:
            feed = self._feeds[leg]
            if feed in self._broker.positions and len(feed) and not 0 < feed.close[0] < math.inf:
                hidden.append((feed.lines.close, feed.close[0]))
                feed.lines.close[0] = self.close.item(leg)
        self._broker._get_value()
        for line, shown in hidden:
            line[0] = shown

    def _new_interest(self) -> float:
        before = self._interest
        self._interest = sum(self._broker.d_credit.get(feed, 0.0) for feed in self._feeds)
        return self._interest - before

    def _positions(self) -> Floats:
        positions = self._broker.positions
        # Looking a feed up would give it a position, which the broker then values on every bar.
        sizes = [positions[feed].size if feed in positions else 0.0 for feed in self._feeds]
        return np.array(sizes, float)[:, None]

    def _charge(self, trade: Floats, price: Floats, worth: Floats) -> Floats:
        fees = super()._charge(trade, price, worth)
        if self._broker_charges:
            slip = self._broker.p
            fees = fees + np.abs(trade) * (slip.slip_perc * price + slip.slip_fixed)
            for leg in np.flatnonzero(trade).tolist():
                fees[leg] += self._schemes[leg].getcommission(trade[leg, 0], price[leg, 0])
        return fees

    def _on_fill(self, trade: Floats, price: Floats, fees: Floats) -> None:
        strategy, positions = self._strategy, self._broker.positions
        for leg in trade.nonzero()[0].tolist():
            feed, scheme, size = self._feeds[leg], self._schemes[leg], trade.item(leg)
            now = feed.datetime.datetime()
            order = self._orders.market_order(strategy, feed, size, now)
            book_fill(order, positions[feed], scheme, size, price.item(leg), fees.item(leg), now)
            order.executed.markpending()
            strategy._addnotification(order, quicknotify=strategy.cerebro.p.quicknotify)
        self.shares = self._positions()

    def _mark(self) -> None:
        super()._mark()
        self._broker.cash = self.cash.item()
        self._revalue(() if self.tradable is None else np.flatnonzero(~self.tradable).tolist())
