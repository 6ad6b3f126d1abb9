"""LiveBroker and its feeds in a user's own Cerebro."""

import runpy
import sys
from dataclasses import replace
from pathlib import Path

import backtrader as bt
import numpy as np
import pytest

from cointel_bt.engines._cerebro import Recorder
from cointel_bt.errors import SettingError
from cointel_bt.feeds import pair_feeds
from cointel_bt.paper import Guards, LiveBroker, _live_loop
from cointel_bt.paper._commands.status import read_status
from cointel_bt.strategies import BandMLStrategy, BuyAndHoldStrategy
from cointel_bt.trading import Rules
from tests.paper.support import every_broker, first
from tests.support import gappy_pair, pair_of, run

FREE = Rules(cash=10_000, window=0, cost_bps=0, borrow_bps=0)


class Plain(bt.Strategy):
    """Calls ``act`` on each bar that may be traded."""

    def __init__(self, act):
        self.act, self.notices, self.trades, self.closes, self.live = act, [], [], [], False

    def notify_data(self, data, status):
        self.live = status == data.LIVE

    def notify_order(self, order):
        if not order.alive():
            self.notices.append((order.getstatusname(), order.executed.size, order.executed.price))

    def notify_trade(self, trade):
        if trade.isclosed:
            self.trades.append(trade.pnl)

    def next(self):
        self.closes.append(self.data0.close[0])
        if self.live:
            self.act(self)


def start(broker, strategy, *, analyzer=None, cerebro=None, **params):
    cerebro = cerebro or bt.Cerebro()
    cerebro.broker = broker
    for feed in broker.feeds():
        cerebro.adddata(feed)
    cerebro.addstrategy(strategy, **params)
    if analyzer:
        cerebro.addanalyzer(analyzer)
    with broker:
        return cerebro.run()[0]


def at_broker(trader, act, **options):
    broker = LiveBroker(trader.fake.symbols, trader.state, **trader.options, **options)
    return start(broker, Plain, act=act)


def half(strategy):
    strategy.order_target_percent(strategy.data0, 0.5)


@every_broker
def test_a_target_of_half_buys_from_flat(trader):
    values = []

    def act(strategy):
        values.append((strategy.broker.getvalue([strategy.data0]), strategy.broker.getvalue()))
        half(strategy)

    strategy = at_broker(trader, act)
    assert (values, trader.held) == ([(0, 10_000)], (50, 0))
    assert strategy.notices == [("Completed", 50, 100)]
    assert strategy.getposition(strategy.data0).size == 50


def test_a_restart_shows_every_bar_once_and_repeats_no_order(fake, trader):
    at_broker(trader, lambda s: s.sell(s.data1, size=10))
    fake.add_bar((101, 45))
    fake.add_bar((102, 40))
    values = []
    strategy = at_broker(
        trader, lambda s: (values.append(s.broker.getvalue([s.data1])), s.close(s.data1))
    )
    assert strategy.closes == list(range(80, 103))
    assert (values, trader.orders) == ([-400], [("PEP", -10), ("PEP", 10)])
    assert strategy.trades == [100]


def test_orders_on_history_are_rejected(trader):
    class Eager(Plain):
        def next(self):
            self.buy(size=1)

    strategy = start(LiveBroker(("KO", "PEP"), trader.state, **trader.options), Eager, act=None)
    assert [notice[0] for notice in strategy.notices] == ["Rejected"] * 20 + ["Completed"]
    assert trader.held == (1, 0)


def test_a_plain_strategys_legs_are_unwound_together_too(fake, trader):
    fake.refuse(trader.x)
    strategy = at_broker(trader, lambda s: (s.buy(s.data0, size=10), s.sell(s.data1, size=20)))
    assert (trader.held, strategy.notices) == ((0, 0), [("Canceled", 0, 0)] * 2)


def test_guards_bind_a_plain_strategy(trader):
    strategy = at_broker(trader, half, guards=Guards(max_exposure=1_000))
    assert (trader.held, strategy.notices) == ((10, 0), [("Canceled", 10, 100)])


def test_history_is_shown_in_the_units_after_a_split(fake, trader):
    at_broker(trader, half)
    fake.readjust(trader.x, 0.5, split=True)
    fake.add_bar((50, 50))
    strategy = at_broker(trader, half)
    assert strategy.closes[-3:] == [49.5, 50, 50]
    assert (len(fake.sends), strategy.getposition(strategy.data0).price) == (1, 50)


@pytest.mark.parametrize("options", [{}, {"exactbars": 1}, {"quicknotify": True}])
def test_a_plain_strategy_replays_as_with_backtraders_own_broker(tmp_path, options):
    def act(strategy):
        sign = 1 if len(strategy) % 6 < 3 else -1
        strategy.order_target_size(strategy.data0, 7 * sign)
        strategy.order_target_size(strategy.data1, -5 * sign * (len(strategy) % 2))

    pair, cerebro = gappy_pair(30), bt.Cerebro(**options)
    cerebro.broker.setcash(10_000)
    for feed in pair_feeds(pair):
        cerebro.adddata(feed)
    cerebro.addstrategy(type("Always", (Plain,), {"next": act}), act=None)
    (theirs,) = cerebro.run()
    broker = LiveBroker(pair, tmp_path / "s", rules=FREE)
    ours = start(broker, Plain, act=act, cerebro=bt.Cerebro(**options))
    assert [notice[1:] for notice in ours.notices] == [
        pytest.approx(notice[1:]) for notice in theirs.notices
    ]
    assert ours.trades == pytest.approx(theirs.trades)
    assert broker.getvalue() == pytest.approx(cerebro.broker.getvalue())
    assert broker.getcash() == pytest.approx(cerebro.broker.getcash())


def test_orders_of_one_bar_are_netted_and_can_be_withdrawn(tmp_path):
    def act(strategy):
        if len(strategy) == 1:
            strategy.buy(size=10), strategy.sell(size=4), strategy.cancel(strategy.buy(size=99))

    broker = LiveBroker(pair_of([(100, 50), (101, 50)]), tmp_path / "s", rules=FREE)
    notices = start(broker, Plain, act=act).notices
    assert notices == [("Canceled", 0, 0), ("Completed", 10, 101), ("Completed", -4, 101)]
    assert read_status(tmp_path / "s")["orders"] == 1


def test_runstop_keeps_the_bar_and_its_orders(tmp_path):
    pair = pair_of([(100, 50), (101, 50), (102, 50)])
    for act in (lambda s: (s.buy(size=1), s.env.runstop()), lambda s: None):
        start(LiveBroker(pair, tmp_path / "s", rules=FREE), Plain, act=act)
    assert read_status(tmp_path / "s")["cash"] == 10_000 - 101


@pytest.mark.parametrize("fill", ["next", "close"])
def test_our_strategies_give_analyzers_the_whole_run_after_a_restart(tmp_path, fill):
    pair, params = gappy_pair(110), {"window": 60, "fill": fill}
    for bars in (90, 110):
        broker = LiveBroker(first(pair, bars), tmp_path / "s")
        strategy = start(broker, BandMLStrategy, analyzer=Recorder, **params)
    backtest = run(pair, "bands", **params).bars
    np.testing.assert_allclose(strategy.analyzers[0].run.bars, backtest, atol=1e-8)
    np.testing.assert_allclose(strategy.stats.broker.value.get(size=50), backtest.equity)
    assert strategy.getposition(strategy.data1).size == pytest.approx(backtest.shares_y.iloc[-1])


def test_a_third_feed_between_our_bars_changes_nothing(tmp_path):
    pair, cerebro = gappy_pair(90), bt.Cerebro()
    cerebro.broker = broker = LiveBroker(pair, tmp_path / "s")
    noon = replace(pair, times=pair.times + np.timedelta64(12, "h"))
    for feed in (*broker.feeds(), pair_feeds(noon)[0]):
        cerebro.adddata(feed)
    cerebro.addstrategy(BandMLStrategy, window=60)
    cerebro.run()
    assert broker.getvalue() == pytest.approx(run(pair, "bands", window=60).bars.equity.iloc[-1])


def test_a_split_while_running_rescales_the_feed_and_the_position(fake, trader, monkeypatch):
    def split(live_loop, seconds):
        fake.readjust(trader.x, 0.5, split=True)
        fake.add_bar((51, 50))
        return [None]

    def act(strategy):
        if not strategy.position:
            return half(strategy)
        seen.extend([*strategy.data0.close.get(size=3), strategy.position.size])
        return strategy.env.runstop()

    seen = []
    monkeypatch.setattr(_live_loop.LiveLoop, "_idle", split)
    options = {**trader.options, "once": False}
    strategy = start(LiveBroker(fake.symbols, trader.state, **options), Plain, act=act)
    assert (seen, strategy.notices) == ([49.5, 50, 51, 100], [("Completed", 50, 100)])


def test_misuse_is_explained(tmp_path):
    pair = pair_of([(100, 50)] * 3)
    with pytest.raises(SettingError, match="two symbols"):
        LiveBroker("prices.csv", tmp_path / "s")
    with pytest.raises(SettingError, match="market orders"):
        broker = LiveBroker(pair, tmp_path / "s", rules=FREE)
        start(broker, Plain, act=lambda s: s.buy(size=1, exectype=bt.Order.Limit, price=1))
    cerebro = bt.Cerebro()
    for feed in LiveBroker(pair, tmp_path / "s").feeds():
        cerebro.adddata(feed)
    cerebro.addstrategy(BuyAndHoldStrategy)
    with pytest.raises(SettingError, match=r"cerebro\.broker"):
        cerebro.run()
    assert not (tmp_path / "s").exists()


def test_the_example_script_trades_at_a_broker(fake, tmp_path, monkeypatch, capsys):
    fake.load(gappy_pair(520).close)
    script = Path(__file__).parents[2] / "feeds" / "live.py"
    arguments = ["KO", "PEP", "--broker", "alpaca", "--state", str(tmp_path / "s"), "--once"]
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    runpy.run_path(str(script), run_name="__main__")
    assert fake.positions == pytest.approx(read_status(tmp_path / "s")["positions"])
    assert "Filled" in capsys.readouterr().out
