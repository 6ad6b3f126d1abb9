import backtrader as bt
import numpy as np
import pytest

from cointel_bt.feeds import stressed_feeds, stressed_pair
from cointel_bt.model import simulate_stressed
from cointel_bt.strategies import BuyAndHoldStrategy
from tests.support import REVERTING


def test_a_stressed_pair_is_the_first_stressed_path_and_says_so():
    pair = stressed_pair(REVERTING, "jumps:rate=30", 80, seed=4)
    (path,) = simulate_stressed(REVERTING, "jumps:rate=30", 80, seed=4)
    assert np.array_equal(pair.close, path)
    assert "under jumps:rate=30" in pair.source


@pytest.mark.parametrize("stress", ["break:after=0.1", "drift", "jumps:rate=30"])
def test_stressed_feeds_trade_in_a_plain_cerebro(stress):
    cerebro = bt.Cerebro(stdstats=False)
    for feed in stressed_feeds(REVERTING, stress, 60, seed=4):
        cerebro.adddata(feed)
    cerebro.addstrategy(BuyAndHoldStrategy, window=0, cost_bps=0, fill="close")
    cerebro.run()
    (path,) = simulate_stressed(REVERTING, stress, 60, seed=4)
    assert cerebro.broker.getvalue() == pytest.approx(10_000 * (path[-1] / path[0]).mean())
