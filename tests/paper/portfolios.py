"""A small portfolio at a fake broker."""

import itertools
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from cointel_bt.policies import PortfolioPolicy
from cointel_bt.trading import PortfolioRules
from tests.paper.support import Trader

PRICES = (100.0, 50.0, 20.0, 10.0, 25.0, 40.0)
#: With 10,000 of cash and those prices, for weights of 0.04, 0.06 and 0.08 a leg.
HELD = (4, -8, 30, -60, 32, -20)


@dataclass
class Pairs(PortfolioPolicy):
    """Long each even symbol and short the next, for as long as both are active."""

    sizes: tuple = (0.04, 0.06, 0.08)

    def decide(self, bar):
        count = len(bar.close) // 2
        legs = np.arange(2 * count).reshape(-1, 2).T
        sizes = np.array(self.sizes[:count]) * bar.active[legs].all(axis=0)
        return bar.net(legs, [sizes, -sizes])


class PortfolioTrader(Trader):
    def __init__(self, fake, state, prices=PRICES):
        super().__init__(fake, state)
        fake.list_symbols(len(prices))
        fake.load([prices] * 8)
        fake.fee_rate = 0.0
        self.symbols, self.policy = fake.symbols, Pairs()
        self.rules = PortfolioRules(cash=10_000, window=5, cost_bps=0, borrow_bps=0, lot=1)

    @property
    def held(self):
        return tuple(self.fake.positions.get(symbol, 0) for symbol in self.symbols)

    def next_bar(self, prices=PRICES, **options):
        self.fake.add_bar(prices)
        self.fake.now += timedelta(minutes=6)
        return self.run(**options)

    def nets(self):
        """The net exposure after each fill."""
        fills = (order.filled * order.price for order in self.fake.orders)
        return list(itertools.accumulate(fills))
