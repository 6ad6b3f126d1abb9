"""Ordinary orders through the Cerebro's broker, against plain Backtrader strategies."""

from collections import defaultdict, deque

import backtrader as bt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt.errors import SettingError
from cointel_bt.feeds import simulate_universe, universe_feeds
from cointel_bt.feeds._backtrader import to_feeds
from cointel_bt.research import PortfolioAnalyzer
from cointel_bt.strategies import PolicyStrategy, PortfolioStrategy
from tests.strategies.plain import feed, in_cerebro, ohlc
from tests.support import Scripted, gappy_pair, run

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
LONG, SHORT, FLAT = (0.4, -0.4), (-0.4, 0.4), (0, 0)


class Plain(bt.Strategy):
    """Trades to each target in turn, as any Backtrader user would."""

    params = (("targets", ()), ("whole", False))

    def next(self):
        target = dict(enumerate(self.p.targets, 1)).get(len(self))
        orders = []
        for data, weight in zip(self.datas, target or (), strict=False):
            price = data.close[0] * self.broker.getcommissioninfo(data).p.mult
            size = weight * self.broker.getvalue() / price
            orders.append(
                ((int(size) if self.p.whole else size) - self.getposition(data).size, data)
            )
        for size, data in sorted(orders, key=lambda order: order[0]):
            (self.buy if size > 0 else self.sell)(data, size=size)


class SlowBroker(bt.BrokerBase):
    """Answers bars later, fills in halves, confirms cancels late, and never crosses zero."""

    def __init__(self, delays, refuses=lambda order: False):
        super().__init__()
        self.cash = self.startingcash = 100_000.0
        self.delays, self.refuses = delays, refuses
        self.positions, self.live, self.news = defaultdict(bt.Position), [], deque()
        self.sent = []

    def getcash(self):
        return self.cash

    def getvalue(self, datas=None):
        return self.cash + sum(one.size * data.close[0] for data, one in self.positions.items())

    def getposition(self, data):
        return self.positions[data]

    def get_notification(self):
        return self.news.popleft() if self.news else None

    def buy(self, owner, data, size, **_):
        return self.submit(bt.BuyOrder(owner=owner, data=data, size=size))

    def sell(self, owner, data, size, **_):
        return self.submit(bt.SellOrder(owner=owner, data=data, size=size))

    def submit(self, order):
        held = self.positions[order.data].size
        assert held * (held + order.size) >= 0 and order.size == int(order.size)
        order.addcomminfo(self.getcommissioninfo(order.data))
        order.accept()
        order.addinfo(due=len(order.data) + self.delays[order.data._name], withdrawn=False)
        self.live.append(order)
        self.sent.append((len(order.data), order.data._name, order.size))
        return order

    def cancel(self, order):
        order.addinfo(withdrawn=True)

    def next(self):
        for order in self.live:
            if self.refuses(order):
                order.reject()
            elif len(order.data) >= order.info.due:
                half = int(order.size / 2)
                for size in filter(None, (half, order.size - half)):
                    self.fill(order, size, order.data.open[0])
                continue
            elif order.info.withdrawn:
                order.cancel()
            self.news.append(order.clone())
        self.live = [order for order in self.live if order.alive()]

    def fill(self, order, size, price):
        held, average, opened, closed = self.positions[order.data].update(size, price)
        self.cash -= size * price + 1
        fees = (1, 0) if closed else (0, 1)
        parts = (closed, 0, fees[0], opened, 0, fees[1], 0, 0, held, average)
        order.execute(order.data.datetime[0], size, price, *parts)
        self.news.append(order.clone())


def ours(feeds, targets, params=None, **options):
    plan = {"policy": Scripted(targets), "window": 0, "borrow_bps": 0, **(params or {})}
    (done,) = in_cerebro(feeds, (PolicyStrategy, plan), **options)
    assert done.analyzers[0].run.bars.equity.iloc[-1] == pytest.approx(done.broker.getvalue())
    return done


def held(strategy):
    return [strategy.getposition(data).size for data in strategy.datas]


def kinds(strategy):
    return [event.kind for event in strategy.events]


@pytest.mark.parametrize("options", [{}, {"runonce": False, "quicknotify": True}])
def test_native_orders_give_what_joint_fills_give(options):
    pair, plan = gappy_pair(140), {"policy": "control", "window": 60, "execution": "native"}
    (done,) = in_cerebro(to_feeds(pair), (PolicyStrategy, plan), **options)
    expected = run(pair, "control", window=60).bars
    pd.testing.assert_frame_equal(done.analyzers[0].run.bars, expected)
    assert len(done.broker.orders) >= len(done.analyzers[0].run.orders) > 100
    assert done.broker.getvalue() == pytest.approx(expected.equity.iloc[-1])


@pytest.mark.parametrize(
    ("scheme", "whole", "size"),
    [({"commission": 2, "margin": 50, "mult": 10}, True, 5), ({"leverage": 3}, False, 1)],
)
def test_futures_and_leverage_match_a_plain_strategy(scheme, whole, size):
    pair = gappy_pair(12)
    targets = [None, (0.4 * size, -0.4 * size), None, None, (-0.4 * size, 0.4 * size)]

    def set_up(broker):
        broker.setcommission(**scheme)

    done = ours(to_feeds(pair), targets, {"max_gross": 5}, set_up=set_up)
    (plain,) = in_cerebro(
        to_feeds(pair), (Plain, {"targets": targets, "whole": whole}), set_up=set_up
    )
    assert held(done) == pytest.approx(held(plain)) and all(held(done))
    assert done.broker.getvalue() == pytest.approx(plain.broker.getvalue())


@pytest.mark.parametrize("execution", ["joint", "native"])
@pytest.mark.parametrize(("slip_open", "slip"), [(True, 0.005), (False, 0)])
def test_slippage_gives_backtraders_own_prices(execution, slip_open, slip):
    def feeds():
        return [ohlc([price] * 4, reach=0.005) for price in (100, 50)]

    def set_up(broker):
        broker.set_slippage_perc(0.02, slip_open=slip_open)
        broker.setcommission(0.001)

    done = ours(feeds(), [LONG], {"execution": execution}, set_up=set_up)
    (plain,) = in_cerebro(feeds(), (Plain, {"targets": [LONG]}), set_up=set_up)
    assert done.broker.getvalue() == pytest.approx(plain.broker.getvalue())
    record = done.analyzers[0].run
    assert sorted(record.orders.price) == pytest.approx([50 * (1 - slip), 100 * (1 + slip)])
    assert record.bars.trading_costs.sum() == pytest.approx(100_000 - plain.broker.getvalue())


def test_a_leg_without_volume_is_matched_and_then_followed():
    def set_up(broker):
        broker.set_filler(bt.broker.fillers.FixedBarPerc(perc=100))

    feeds = [ohlc([100] * 12, volume=[0] * 6 + [200] * 6), ohlc([50] * 12, volume=10_000)]
    done = ours(feeds, [LONG], {"cost_bps": 0}, set_up=set_up)
    bars = done.analyzers[0].run.bars
    assert kinds(done) == ["unmatched_leg"]
    assert bars.shares_y.tolist()[:9] == [0, -800, -800, -800, 0, 0, 0, -400, -800]
    assert held(done) == [400, -800]


def test_cheat_on_close_fills_native_orders_at_the_deciding_close():
    pair, options = gappy_pair(8), {"set_up": lambda broker: broker.set_coc(True)}
    done = ours(
        to_feeds(pair), [LONG, None, SHORT], {"execution": "native", "cost_bps": 0}, **options
    )
    (plain,) = in_cerebro(to_feeds(pair), (Plain, {"targets": [LONG, None, SHORT]}), **options)
    assert done.broker.getvalue() == pytest.approx(plain.broker.getvalue())
    assert sorted(done.analyzers[0].run.orders.price[:2]) == sorted(pair.close[0])


def test_a_margin_refusal_leaves_no_naked_leg():
    def set_up(broker):
        broker.setcommission(margin=1_000, mult=10)

    feeds = [ohlc([100] * 14), ohlc([50] * 14)]
    done = ours(feeds, [LONG], set_up=set_up)
    assert held(done) == [0, 0]
    assert kinds(done) == ["refused_order"] * 3 and not done.broker.get_orders_open()


def test_feeds_without_opens_fill_at_the_next_close():
    done = ours([feed([100, 101, 102]), feed([50, 52, 51])], [LONG], {"execution": "native"})
    assert sorted(done.analyzers[0].run.orders.price) == [52, 101]


def test_pending_orders_count_and_a_reversal_closes_first():
    broker = SlowBroker({"A": 2, "B": 1})
    done = ours(
        [ohlc([100] * 12), ohlc([50] * 12)], [(0.4005, -0.4005)] * 2 + [None, SHORT], broker=broker
    )
    assert [one for one in broker.sent if one[1] == "A"] == [
        (1, "A", 400),
        (4, "A", -400),
        (6, "A", -399),
    ]
    assert broker.sent[-1] == (6, "B", 799)
    assert held(done) == pytest.approx([-400, 800], abs=1)


def test_a_refused_leg_unwinds_the_other_and_is_not_sent_for_ever():
    broker = SlowBroker({"A": 1, "B": 1}, refuses=lambda order: order.data._name == "B")
    done = ours([ohlc([100] * 12), ohlc([50] * 12)], [LONG], broker=broker)
    assert held(done) == [0, 0] and kinds(done) == ["refused_order"] * 3
    assert [size for _, name, size in broker.sent if name == "A"] == [400, -400]


def test_a_leg_refused_once_is_matched_when_it_fills():
    broker = SlowBroker({"A": 1, "B": 1}, lambda order: order.size < -500 and len(order.data) == 2)
    done = ours([ohlc([100] * 8), ohlc([50] * 8)], [LONG], broker=broker)
    assert held(done) == [400, -800] and kinds(done) == ["refused_order"]


@settings(max_examples=25, derandomize=True)
@given(
    targets=st.lists(st.sampled_from([LONG, SHORT, FLAT, (0.2, -0.3), None]), max_size=10),
    delays=st.tuples(st.integers(1, 5), st.integers(1, 5)),
    last=st.sampled_from([LONG, SHORT, FLAT]),
)
def test_any_delays_end_at_the_last_target(targets, delays, last):
    broker = SlowBroker(dict(zip("AB", delays, strict=True)))
    done = ours([ohlc([100] * 50), ohlc([50] * 50)], [*targets, last], broker=broker)
    assert held(done) == pytest.approx([1000 * last[0], 2000 * last[1]], abs=2)
    assert not broker.live


def test_a_portfolio_trades_natively_too():
    found = []
    for execution in ("joint", "native"):
        cerebro = bt.Cerebro(stdstats=False)
        for one in universe_feeds(simulate_universe(symbols=8, bars=130)):
            cerebro.adddata(one)
        cerebro.addstrategy(PortfolioStrategy, window=80, execution=execution)
        cerebro.addanalyzer(PortfolioAnalyzer)
        record = cerebro.run()[0].analyzers[0].run
        assert record.symbols.profit.sum() == pytest.approx(cerebro.broker.getvalue() - 10_000)
        found.append(record.bars.equity)
    assert len(cerebro.broker.orders) > 20
    np.testing.assert_allclose(*found)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"execution": "nativ"}, "Did you mean"),
        ({"execution": "native", "fill": "close"}, "set_coc"),
    ],
)
def test_what_native_orders_cannot_do_is_refused(params, message):
    with pytest.raises(SettingError, match=message):
        ours([ohlc([1] * 3), ohlc([1] * 3)], [], params)
