"""Rows without a price, and bars without an open, in feeds that Backtrader's broker reads."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from cointel_bt.errors import DataError
from cointel_bt.feeds import simulate_universe
from cointel_bt.strategies import PolicyStrategy, PortfolioStrategy
from tests.strategies.plain import feed, in_cerebro, ohlc
from tests.strategies.test_native_orders import LONG, SlowBroker, held, kinds, ours
from tests.support import Scripted

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
NAN = np.nan
NATIVE = {"execution": "native", "cost_bps": 0}


def fills(strategy):
    return sorted(strategy.analyzers[0].run.orders[["symbol", "shares", "price"]].values.tolist())


@pytest.mark.parametrize("blank", [NAN, 0])
@pytest.mark.parametrize("options", [{}, {"preload": False}, {"exactbars": 1}])
def test_a_native_order_waits_for_a_real_price(blank, options):
    feeds = [ohlc([100, 101, 102, 103]), ohlc([50, blank, 52, 51])]
    done = ours(feeds, [LONG], NATIVE, **options)
    assert fills(done) == [["A", 400, 101], ["B", -800, 52]] and not done.events
    assert done.broker.getvalue() == pytest.approx(100_000 + 400 * 2 + 800 * 1)


def test_futures_are_marked_at_the_last_price_on_a_blank_row():
    feeds = [ohlc([100, 100, 102, NAN, 103]), ohlc([50] * 5)]
    done = ours(feeds, [LONG], set_up=lambda broker: broker.setcommission(margin=50, mult=10))
    assert done.broker.getvalue() == pytest.approx(100_000 + 40 * 10 * 3)


def test_a_filler_takes_a_missing_volume_as_none():
    def set_up(broker):
        broker.set_filler(bt.broker.fillers.FixedSize())

    feeds = [ohlc([100, 101, 102], volume=[500, NAN, 500]), ohlc([50] * 3, volume=900)]
    assert fills(ours(feeds, [LONG], set_up=set_up)) == [["A", 400, 102], ["B", -800, 50]]


def test_a_blank_tail_is_a_delisting_and_the_short_is_closed():
    done = ours([ohlc([50] * 3 + [70] * 30), ohlc([25] * 3 + [NAN] * 30)], [(-0.5, 0.5)], NATIVE)
    assert held(done) == [0, 2000] and kinds(done) == ["delisted"]
    assert done.broker.getvalue() == 80_000


@pytest.mark.parametrize("execution", ["joint", "native"])
@pytest.mark.parametrize("cheats", [False, True])
def test_a_subclasses_order_on_a_blank_row_fills_at_the_next_price(execution, cheats):
    class Bails(PolicyStrategy):
        def next(self):
            if len(self) == 3:
                self.close(self.data0)

    plan = {"policy": Scripted([LONG]), "window": 0, "cost_bps": 0, "borrow_bps": 0}
    (done,) = in_cerebro(
        [feed([100, 100, NAN, NAN, 90]), feed([50] * 5)],
        (Bails, {**plan, "execution": execution}),
        set_up=lambda broker: broker.set_coc(cheats),
    )
    assert held(done) == [0, -800] and done.broker.getvalue() == 96_000


def test_a_blank_row_in_someone_elses_feed_leaves_the_account_whole():
    class Other(bt.Strategy):
        def nextstart(self):
            self.buy(self.data2, size=100)

    plan = {"policy": Scripted([None, LONG]), "window": 0, "borrow_bps": 0, **NATIVE}
    feeds = [ohlc([100] * 5), ohlc([50] * 5), ohlc([10, NAN, 11, 12, NAN])]
    done, _ = in_cerebro(feeds, (PolicyStrategy, plan), (Other, {}))
    assert held(done) == [400, -800, 100] and done.broker.getvalue() == 100_100


def test_a_portfolio_takes_blank_rows_as_it_takes_absent_ones():
    universe = simulate_universe(symbols=6, bars=110)
    wide = pd.DataFrame(universe.close.copy(), universe.times)
    wide.iloc[:20, 0] = wide.iloc[70:72, 1] = wide.iloc[90:, 2] = wide.iloc[[65, 80], 3] = NAN
    found = []
    for columns in ([wide[at] for at in wide], [wide[at].dropna() for at in wide]):
        cerebro = bt.Cerebro(stdstats=False)
        for closes in columns:
            cerebro.adddata(ohlc(closes.to_numpy(), dates=closes.index))
        cerebro.addstrategy(PortfolioStrategy, window=60, **NATIVE)
        with pytest.warns(RuntimeWarning, match="no price for 5 bars"):
            (done,) = cerebro.run()
        found.append([cerebro.broker.getvalue(), *held(done)])
        assert "refused_order" not in kinds(done) and any(held(done))
    assert found[0] == pytest.approx(found[1])


def test_another_packages_broker_that_fills_at_nan_stops_the_run():
    with pytest.raises(DataError, match="filled an order in B at a price of nan"):
        ours([ohlc([100] * 3), ohlc([50, NAN, 50])], [LONG], broker=SlowBroker({"A": 1, "B": 1}))


@pytest.mark.parametrize("execution", ["joint", "native"])
@pytest.mark.parametrize("slip", [0, 0.01])
def test_hourly_bars_without_opens_fill_at_the_next_close(execution, slip):
    hours = pd.date_range("2024-01-02 10:00", periods=5, freq="h")
    feeds = [
        bt.feeds.PandasData(
            dataname=pd.DataFrame({"close": first + np.arange(5.0)}, hours),
            timeframe=bt.TimeFrame.Minutes,
            compression=60,
        )
        for first in (100, 50)
    ]
    params = {"execution": execution, "cost_bps": 0}
    done = ours(feeds, [LONG], params, set_up=lambda broker: broker.set_slippage_perc(slip))
    record = done.analyzers[0].run
    assert sorted(record.orders.price) == pytest.approx([51 * (1 - slip), 101 * (1 + slip)])
    assert list(record.orders.date) == [hours[1]] * 2 and not done.events
    assert record.bars.trading_costs.sum() == pytest.approx(slip * (400 * 101 + 800 * 51))


def test_cheat_on_open_does_not_fill_at_an_open_that_has_passed():
    a, b = feed([100] * 3, [100] * 3), feed([50, 52], [40, 51], days=[1, 3])
    done = ours([a, b], [LONG], NATIVE, cheat_on_open=True)
    assert fills(done) == [["A", 400, 100], ["B", -800, 51]]
