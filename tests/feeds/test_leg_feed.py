"""The short cuts in our Backtrader feed show a strategy what Backtrader's own methods would."""

import datetime

import backtrader as bt
import pytest

from cointel_bt import Cointelation
from cointel_bt.feeds import simulate_pair
from cointel_bt.feeds._backtrader import LegFeed

PAIR = simulate_pair(Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7), 40)
MIDDLE = PAIR.times[20].astype(datetime.datetime)


class PlainFeed(LegFeed):
    __len__ = bt.feed.DataBase.__len__
    preload = bt.feed.DataBase.preload
    advance = bt.feed.DataBase.advance
    advance_peek = bt.feed.DataBase.advance_peek


class Watch(bt.Strategy):
    def __init__(self):
        self.mean, self.seen = bt.ind.SMA(period=3), []

    def next(self):
        feed = self.data
        ticks = {name: value for name, value in vars(feed).items() if name.startswith("tick_")}
        self.seen.append((len(feed), [line[0] for line in feed.lines], ticks, self.mean[0]))


@pytest.mark.parametrize(
    ("of_cerebro", "of_feed"),
    [
        ({}, {}),
        ({"runonce": False}, {}),
        ({"preload": False}, {}),
        ({"exactbars": 1}, {}),
        ({"exactbars": -1}, {}),
        ({"lookahead": 2}, {}),
        ({"oldsync": True}, {}),
        ({}, {"fromdate": MIDDLE}),
        ({}, {"todate": MIDDLE}),
    ],
    ids=str,
)
def test_a_strategy_sees_the_same_bars(of_cerebro, of_feed):
    def seen(kind):
        cerebro = bt.Cerebro(stdstats=False, **of_cerebro)
        cerebro.adddata(kind(pair=PAIR, **of_feed))
        cerebro.addstrategy(Watch)
        return [cerebro.run()[0].seen for _ in range(2)]

    ours = seen(LegFeed)
    assert len(ours[0]) > 15
    assert ours == seen(PlainFeed)
