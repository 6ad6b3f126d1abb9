import backtrader as bt
import pytest

from cointel_bt.feeds import simulate_basket, synthetic_basket
from cointel_bt.model import Basket, Cointelation


def test_backtrader_sees_each_asset_of_the_basket():
    basket = Basket(Cointelation(0.05, 0.2, 0.2, 5, 0.5), 4, "chain")
    seen = []

    class Watcher(bt.Strategy):
        def next(self):
            seen.append({data._name: data.close[0] for data in self.datas})

    cerebro = bt.Cerebro(stdstats=False)
    for feed in synthetic_basket(basket, 30, seed=2):
        cerebro.adddata(feed)
    cerebro.addstrategy(Watcher)
    cerebro.run()
    assert seen == simulate_basket(basket, 30, seed=2).to_dict("records")
    assert list(seen[-1].values()) == pytest.approx(basket.simulate(30, seed=2)[0, -1])
