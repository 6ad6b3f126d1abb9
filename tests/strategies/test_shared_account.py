"""A strategy in an account that deposits, its own subclass and other strategies use too."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from cointel_bt import backtest, strategies
from cointel_bt.errors import SettingError
from cointel_bt.feeds._backtrader import to_feeds
from cointel_bt.research import PairAnalyzer
from tests.strategies.plain import Watched, feed, in_cerebro, ohlc
from tests.support import Scripted, gappy_pair, pair_of, run

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
FREE = {"cost_bps": 0, "borrow_bps": 0}
either_way = pytest.mark.parametrize("execution", ["joint", "native"])


def test_deposits_are_invested_but_are_no_return_and_no_edge():
    class Saver(strategies.ZScoreStrategy):
        def next(self):
            self.broker.add_cash(200)

    walks = pair_of(100 * np.exp(np.cumsum(np.random.default_rng(3).normal(0, 0.01, (300, 2)), 0)))
    (saver,) = in_cerebro(to_feeds(walks), (Saver, {"window": 60, "lookback": 40, **FREE}))
    result = saver.analyzers[0].result
    bars = result.bars.set_index("date")
    own = (bars.profit_x + bars.profit_y)[1:] / bars.equity.shift()[1:]
    assert result.statistics.total_return.item() == pytest.approx((1 + own).prod() - 1)
    assert bars.equity.iloc[-1] == pytest.approx(saver.broker.getvalue())
    assert bars.deposits.sum() == 200 * 299 and not result.verdict.edges
    without = backtest(walks, "zscore", window=60, lookback=40, engine="batch", **FREE)
    assert result.statistics.p_value.item() == pytest.approx(
        without.statistics.p_value.item(), abs=0.05
    )
    assert (bars.shares_x * bars.price_x).abs().max() > 60_000


def test_cash_set_in_start_is_what_the_strategy_is_sized_on():
    class Small(Watched):
        def start(self):
            self.broker.set_cash(1_000)

    plan = {"policy": Scripted([(0.5, -0.5)]), **FREE}
    (done,) = in_cerebro([ohlc([100] * 3), ohlc([50] * 3)], (Small, plan))
    assert done.shares == [5, -10]
    assert done.analyzers[0].result.statistics.total_return.item() == 0


@either_way
@pytest.mark.parametrize("cooldown", [0, 100])
def test_a_subclass_that_closes_both_legs_is_counted(execution, cooldown):
    class Bails(strategies.PolicyStrategy):
        def next(self):
            if len(self) == 3:
                self.close(self.data0)
                self.close(self.data1)

    plan = {"policy": Scripted([(0.5, -0.5)] * 5), "window": 0, "cooldown": cooldown, **FREE}
    feeds = [ohlc([125, 125, 120, 120, 120]), ohlc([25] * 5)]
    (done,) = in_cerebro(feeds, (Bails, {**plan, "execution": execution}))
    result = done.analyzers[0].result
    assert result.statistics[["profit_x", "profit_y"]].iloc[0].tolist() == pytest.approx([-2000, 0])
    assert result.orders.shares.tolist()[:4] in ([400, -2000, -400, 2000], [-2000, 400, -400, 2000])
    assert len(result.orders) == (4 if cooldown else 6)
    assert result.equity.iloc[-1].item() == pytest.approx(done.broker.getvalue())


def test_a_subclasses_stop_order_fills_at_its_own_price():
    class Guarded(strategies.PolicyStrategy):
        def next(self):
            if len(self) == 2:
                self.sell(self.data0, size=self.position.size, exectype=bt.Order.Stop, price=97)

    feeds = [ohlc([100, 100, 90], opens=[100] * 3), ohlc([50] * 3)]
    (done,) = in_cerebro(feeds, (Guarded, {"policy": Scripted([(0.5, -0.5)]), "window": 0, **FREE}))
    result = done.analyzers[0].result
    assert result.orders.price.tolist() == [100, 50, 97]
    assert result.statistics.final_equity.item() == done.broker.getvalue() == 100_000 - 500 * 3


def test_a_subclasses_own_stop_loss_param_is_left_to_it():
    class Own(strategies.PolicyStrategy):
        params = (("stop_loss", 5),)

        def stop(self):
            self.limit = self.p.stop_loss

    with pytest.warns(RuntimeWarning, match="own use for the param 'stop_loss'"):
        (done,) = in_cerebro([ohlc([1] * 3), ohlc([1] * 3)], (Own, {"policy": "hold", "window": 0}))
    assert done.limit == 5 and done.analyzers[0].result.rules.stop_loss is None


def test_another_holding_does_not_shrink_the_pair():
    class Other(bt.Strategy):
        def nextstart(self):
            self.buy(self.data2, size=5_000)

    pair = gappy_pair(120)
    feeds = [*to_feeds(pair), ohlc(np.linspace(10, 20, 120), dates=pair.times)]
    ours, _ = in_cerebro(feeds, (strategies.StochasticControlStrategy, {"window": 60}), (Other, {}))
    alone = run(pair, "control", window=60).bars
    pd.testing.assert_frame_equal(ours.analyzers[0].run.bars, alone)
    assert "next" not in vars(ours.broker)
    gain = 5_000 * (20 - feeds[2].open.array[1])
    assert ours.broker.getvalue() == pytest.approx(alone.equity.iloc[-1] + gain)


def test_several_strategies_each_trade_their_share_even_in_the_same_feeds():
    first, second = gappy_pair(120), gappy_pair(120, seed=2)
    feeds = [*to_feeds(first), *to_feeds(second)]
    feeds[2]._name, feeds[3]._name = "C", "D"
    done = in_cerebro(
        feeds,
        (strategies.StochasticControlStrategy, {"window": 60, "account_share": 0.5}),
        (strategies.MeanVarianceStrategy, {"window": 60}),
        (strategies.BandMLStrategy, {"window": 60, "legs": ("C", "D")}),
    )
    plans = [(first, "control", 50_000), (first, "mvc", 25_000), (second, "bands", 25_000)]
    alone = [run(pair, name, window=60, cash=cash).bars for pair, name, cash in plans]
    for one, bars in zip(done, alone, strict=True):
        pd.testing.assert_frame_equal(one.analyzers[0].run.bars, bars)
    assert done[0].broker.getvalue() == pytest.approx(sum(bars.equity.iloc[-1] for bars in alone))
    assert done[1].position.size == pytest.approx(alone[1].shares_x.iloc[-1])


@pytest.mark.parametrize(
    ("params", "message"),
    [({"account_share": 0.6}, "adds up to 1.2"), ({"legs": ("A", "Z")}, "Unknown feed 'Z'")],
)
def test_a_bad_share_or_leg_is_refused(params, message):
    with pytest.raises(SettingError, match=message):
        in_cerebro([ohlc([1] * 3), ohlc([1] * 3)], *[(strategies.ZScoreStrategy, params)] * 2)


@pytest.mark.parametrize("later", [6, 30])
def test_a_delisting_closes_both_legs_and_result_and_broker_agree(later):
    feeds = [ohlc([50] * 3 + [70] * later), ohlc([25] * 3)]
    (done,) = in_cerebro(feeds, (Watched, {"policy": Scripted([(-0.5, 0.5)]), **FREE}))
    result = done.analyzers[0].result
    assert done.shares == [0, 0] and result.events.kind.tolist() == ["delisted"]
    assert result.statistics.final_equity.item() == done.broker.getvalue() == 80_000
    assert result.round_trips.ended_by.tolist() == ["delisted"] and sum(done.closed) == -20_000


def test_with_native_orders_the_leg_that_is_left_is_closed():
    feeds = [ohlc([50] * 3 + [70] * 30), ohlc([25] * 3)]
    plan = {"policy": Scripted([(-0.5, 0.5)]), "window": 0, "execution": "native", **FREE}
    (done,) = in_cerebro(feeds, (strategies.PolicyStrategy, plan))
    assert done.position.size == 0 and [event.kind for event in done.events] == ["delisted"]
    assert done.analyzers[0].run.bars.equity.iloc[-1] == done.broker.getvalue() == 80_000


def test_a_holiday_closes_nothing_and_a_short_tail_is_named():
    a, b = feed([50] * 12), feed([25] * 4, days=[1, 2, 10, 11])
    (done,) = in_cerebro([a, b], (Watched, {"policy": Scripted([(-0.5, 0.5)]), **FREE}))
    assert done.shares == [-1000, 2000]
    assert [event.kind for event in done.events] == ["prices_ended"]


@either_way
@pytest.mark.parametrize("on_broker", [True, False])
def test_trades_carry_the_cost_of_holding(execution, on_broker):
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker.setcash(100_000)
    for price in (100, 50):
        cerebro.adddata(ohlc([price] * 33, dates=pd.date_range("2024-01-01", periods=33)))
    if on_broker:
        cerebro.broker.setcommission(interest=0.1)
    cerebro.addstrategy(
        strategies.PolicyStrategy,
        policy=Scripted([(-0.365, 0), *[None] * 29, (0, 0)]),
        window=0,
        execution=execution,
        **({} if on_broker else {"cost_bps": 0, "borrow_bps": 1000}),
    )
    cerebro.addanalyzer(bt.analyzers.TradeAnalyzer)
    cerebro.addanalyzer(PairAnalyzer)
    trades, ours = cerebro.run()[0].analyzers
    assert trades.get_analysis().pnl.net.total == pytest.approx(-300)
    assert cerebro.broker.getvalue() == pytest.approx(99_700)
    assert ours.result.statistics.final_equity.item() == pytest.approx(99_700)


def test_a_sizer_is_said_to_have_no_effect():
    cerebro = bt.Cerebro(stdstats=False)
    for one in to_feeds(gappy_pair(5)):
        cerebro.adddata(one)
    cerebro.addstrategy(strategies.BuyAndHoldStrategy, window=0)
    cerebro.addsizer(bt.sizers.PercentSizer, percents=10)
    with pytest.warns(RuntimeWarning, match=r"PercentSizer has no effect.*account_share"):
        cerebro.run()
