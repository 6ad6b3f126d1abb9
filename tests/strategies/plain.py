"""A user's own Cerebro, with pandas feeds and the default broker."""

from typing import ClassVar

import backtrader as bt
import pandas as pd

from cointel_bt.engines._cerebro import Recorder
from cointel_bt.strategies import PolicyStrategy
from tests.support import Scripted


class Watched(PolicyStrategy):
    """Keeps what Backtrader itself says."""

    params: ClassVar = {"window": 0}

    def __init__(self):
        self.fills, self.values, self.closed = [], [], []

    def notify_order(self, order):
        assert order.status == order.Completed
        done = order.executed
        self.fills.append((order.data._name, bt.num2date(done.dt).day, done.size, done.price))

    def notify_trade(self, trade):
        if trade.isclosed:
            self.closed.append(trade.pnlcomm)

    def next(self):
        self.values.append(self.broker.getvalue())

    prenext = next

    @property
    def shares(self):
        return [self.getposition(feed).size for feed in self.datas]

    @property
    def record(self):
        return self.analyzers[0].run


def feed(closes, opens=None, days=None):
    """Bars on days of January 2024, whose first is a Monday. Without opens, only a close column."""
    days = days or range(1, len(closes) + 1)
    frame = pd.DataFrame({"close": closes}, pd.to_datetime([f"2024-01-{day:02}" for day in days]))
    return bt.feeds.PandasData(dataname=frame if opens is None else frame.assign(open=opens))


def trade(a, b, targets, cash=10_000, set_up=None, options=None, **params):
    cerebro = bt.Cerebro(**(options or {}))
    cerebro.broker.setcash(cash)
    if set_up:
        set_up(cerebro.broker)
    else:
        params = {"cost_bps": 0, "borrow_bps": 0, **params}
    cerebro.adddata(a, name="A")
    cerebro.adddata(b, name="B")
    cerebro.addstrategy(Watched, policy=Scripted(targets), **params)
    cerebro.addanalyzer(Recorder)
    return cerebro.run()[0]
