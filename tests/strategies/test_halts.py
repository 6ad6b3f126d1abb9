"""Halts, bars without trades and opens on another scale, in a user's ordinary feeds."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt.errors import DataWarning
from cointel_bt.strategies import PolicyStrategy, PortfolioStrategy
from tests.portfolio import universes
from tests.strategies.plain import exported, ohlc, recorded
from tests.support import Scripted

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
NAN = np.nan
FREE = {"window": 0, "bars_per_year": 252, "cost_bps": 0, "borrow_bps": 0}
either_way = pytest.mark.parametrize("execution", ["joint", "native"])
either_kind = pytest.mark.parametrize("strategy", [PolicyStrategy, PortfolioStrategy])


def traded(feeds, strategy, targets, **params):
    policy = Scripted if strategy is PolicyStrategy else universes.Scripted
    return recorded(feeds, strategy, policy=policy(targets), **FREE | params)


def halted(bars, reopens, blank_rows=False):
    closes = {"A": [100] * 3 + [NAN] * bars + [reopens] * 4, "B": [50] * (bars + 7)}
    return exported(universes.universe_of(closes), blank_rows)


def kinds(done):
    return [event.kind for event in done.events]


@either_way
@either_kind
@pytest.mark.parametrize("blank_rows", [False, True])
@pytest.mark.parametrize("bars", [3, 8, 40])
def test_the_holder_bears_the_move_however_long_the_halt(execution, strategy, blank_rows, bars):
    done = traded(halted(bars, 50, blank_rows), strategy, [(0.4, -0.4)], execution=execution)
    assert done.record.bars.equity.iloc[-1] == done.broker.getvalue() == 80_000


def test_a_pair_that_was_closed_sells_the_leg_that_reopens_and_its_trade_has_the_loss():
    def set_up(cerebro):
        cerebro.addobserver(bt.observers.Broker)

    done = traded(halted(40, 50), PolicyStrategy, [(0.4, -0.4)], set_up=set_up)
    assert kinds(done) == ["delisted", "reopened"]
    assert done.record.orders[["symbol", "shares", "price"]].values.tolist()[2:] == [
        ["A", -400, 100],
        ["B", 800, 50],
        ["A", 400, 100],
        ["A", -400, 50],
    ]
    assert list(done.observers[0].lines.value.array)[42:45] == [100_000, 80_000, 80_000]
    assert done.analyzers[0].result.round_trips.profit.tolist() == [-20_000]


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("slip", [0, 0.01])
def test_a_write_off_that_is_reversed_costs_nothing_at_the_broker(side, slip):
    def set_up(cerebro):
        cerebro.broker.setcommission(0.001)
        cerebro.broker.set_slippage_perc(slip)

    plan = PortfolioStrategy, [(0.4 * side, -0.4 * side)]
    done = traded(halted(8, 100), *plan, set_up=set_up, delisting_loss=0.3, borrow_bps=500)
    unbroken = exported(universes.universe_of({"A": [100] * 15, "B": [50] * 15}))
    expected = traded(unbroken, *plan, set_up=set_up, borrow_bps=500).broker.getvalue()
    assert kinds(done) == ["delisted", "reopened"] and done.record.bars.equity.min() < 89_000
    assert done.broker.getvalue() == pytest.approx(expected, rel=1e-12)
    assert done.broker.getposition(done.data0).size == 400 * side


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    gaps=st.lists(st.tuples(st.integers(0, 1), st.integers(2, 50), st.integers(1, 25)), max_size=4),
    strategy=st.sampled_from([PolicyStrategy, PortfolioStrategy]),
    terms=st.sampled_from(
        [
            {},
            {"execution": "native"},
            {"fill": "close"},
            {"account": "ib-fixed", "fill": "next-close", "interest": 0.05},
            {"account": "alpaca", "execution": "native"},
        ]
    ),
)
def test_result_and_broker_agree_through_any_gaps(gaps, strategy, terms):
    random = np.random.default_rng(len(gaps))
    close = 50 * np.exp(random.normal(0, 0.02, (2, 80)).cumsum(axis=1))
    for leg, start, bars in gaps:
        close[leg, start : start + bars] = NAN
    opens = close * np.exp(random.normal(0, 0.003, close.shape))
    prices = universes.universe_of(*(dict(zip("AB", one, strict=True)) for one in (close, opens)))
    targets = [(weight, -weight) for weight in random.uniform(-0.4, 0.4, 80)]
    costs = {"cost_bps": 5, "borrow_bps": 300}
    done = traded(exported(prices), strategy, targets, **terms, **costs)
    assert done.record.bars.equity.iloc[-1] == pytest.approx(done.broker.getvalue(), rel=1e-10)
    held = [done.broker.getposition(feed).size for feed in done.datas]
    assert done.record.orders.groupby("symbol").shares.sum().tolist() == pytest.approx(held)


@either_way
def test_a_symbol_that_is_no_member_and_trades_through_a_holiday_changes_nothing(execution):
    shut = [NAN] * 6
    closes = {"A": [100, 101, *shut, 103, 99], "B": [50, 51, *shut, 49, 52], "C": [10] * 10}
    members = pd.DataFrame({"symbol": ["A", "B"], "start": "2020-01-01", "end": None})
    with_it, without = (
        traded(
            feeds, PortfolioStrategy, [{"A": 0.4, "B": -0.4}], execution=execution, members=members
        )
        for feeds in (exported(universes.universe_of(closes))[:count] for count in (3, 2))
    )
    assert not with_it.events and len(with_it.record.bars) == 4
    pd.testing.assert_frame_equal(with_it.record.bars, without.record.bars)


@either_way
@either_kind
def test_nothing_fills_or_is_marked_on_a_bar_without_trades(execution, strategy):
    feeds = [
        ohlc([100, 3, 102, 1, 104], volume=[500, 0, 700, 0, 900]),
        ohlc([50] * 5, volume=0),
    ]
    with pytest.warns(DataWarning) as caught:
        done = traded(feeds, strategy, [(0.4, -0.4)], execution=execution)
    assert any("no trades" in str(one.message) for one in caught)
    fills = done.record.orders[["shares", "price"]].values.tolist()
    assert sorted(fills) == [[-800, 50], [400, 102]]
    assert done.record.bars.equity.min() == 100_000 and done.broker.getvalue() == 100_800


@either_way
@either_kind
@pytest.mark.parametrize(("has_range", "window"), [(True, 0), (False, 2), (False, 30)])
def test_opens_on_another_scale_earn_nothing(execution, strategy, has_range, window):
    days = pd.bdate_range("2024-01-01", periods=window + 4)
    frame = pd.DataFrame({"open": 60.0, "high": 61.0, "low": 59.0, "close": 50.0}, days)
    raw = bt.feeds.PandasData(dataname=frame if has_range else frame[["open", "close"]])
    with pytest.warns(DataWarning, match="not on the scale of its closes"):
        done = traded(
            [raw, ohlc([20] * len(days))],
            strategy,
            [(-0.5, 0.4)],
            set_up=lambda cerebro: cerebro.broker.set_slippage_fixed(0.01),
            execution=execution,
            window=window,
        )
    assert done.record.orders.query("shares < 0").price.tolist() == [49.99]
    assert done.broker.getvalue() == pytest.approx(99_990)


@either_kind
def test_a_real_gap_keeps_its_open(strategy):
    feeds = [ohlc([100] * 6, [100] * 5 + [130], reach=0.01), ohlc([50] * 6)]
    done = traded(feeds, strategy, [(-0.4, 0.4)], window=4)
    assert done.record.orders.price.tolist() == [130, 50]
