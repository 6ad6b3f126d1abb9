"""Accounts, volumes and fills at the next close, in a user's own Cerebro."""

from dataclasses import replace
from typing import ClassVar

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from cointel_bt.errors import SettingError
from cointel_bt.feeds import load_universe
from cointel_bt.feeds._backtrader import to_feeds
from cointel_bt.strategies import PolicyStrategy, PortfolioStrategy
from tests import support
from tests.portfolio import universes
from tests.strategies.plain import exported, ohlc, recorded, replayed
from tests.strategies.test_native_orders import SlowBroker

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")


def with_volumes(prices, value, idle=0.0):
    """With uneven volumes, quoted closes that differ, and a share of bars without trades."""
    random = np.random.default_rng(3)
    volume = np.round(value / prices.close * random.lognormal(0, 0.7, prices.close.shape))
    volume[1:][(random.random(volume[1:].shape) < idle) & (volume[1:] * volume[:-1] > 0)] = 0
    quoted = prices.close * np.linspace(1.5, 1, len(prices))[:, None]
    return replace(prices, volume=volume, unadjusted=quoted)


PAIR = with_volumes(support.gappy_pair(130), 30_000)
UNIVERSE = load_universe(with_volumes(universes.ragged(2, symbols=8), 3e7, idle=0.03))
TERMS = [
    {"account": "ib-tiered", "interest": 0.04},
    {"account": "alpaca", "fill": "next-close"},
    {"account": "ib-fixed", "fill": "close"},
    {"fill": "next-close"},
]


@pytest.mark.parametrize("terms", TERMS, ids=str)
@pytest.mark.parametrize("feeds_of", [exported, to_feeds])
@pytest.mark.parametrize("prices", [PAIR, UNIVERSE], ids=["pair", "portfolio"])
def test_a_cerebro_gives_the_batch_result(prices, feeds_of, terms):
    if prices is PAIR:
        expected = support.run(PAIR, "control", window=60, **terms)
        done = recorded(feeds_of(PAIR), PolicyStrategy, policy="control", window=60, **terms)
        seen = done.record.pair
    else:
        expected = universes.run(UNIVERSE, "peers", **terms)
        params = {"window": 60, "members": UNIVERSE.members, **universes.QUICK["peers"], **terms}
        done = recorded(feeds_of(UNIVERSE), PortfolioStrategy, **params)
        seen = done.record.universe
    assert "account" not in terms or expected.bars.impact.sum() > 0
    pd.testing.assert_frame_equal(done.record.bars, expected.bars, rtol=1e-9)
    pd.testing.assert_frame_equal(done.record.orders, expected.orders, rtol=1e-9)
    assert done.broker.getvalue() == pytest.approx(expected.bars.equity.iloc[-1], rel=1e-10)
    for name in ("close", "volume", "unadjusted"):
        np.testing.assert_array_equal(getattr(seen, name), getattr(prices, name))


class HalfACentAShare(bt.CommInfoBase):
    """At least 1 and at most 1% of the order, with a tax of 0.1% on sales."""

    params: ClassVar = {"stocklike": True, "commtype": bt.CommInfoBase.COMM_FIXED}

    def _getcommission(self, size, price, pseudoexec):
        value = abs(size) * price
        return min(max(0.005 * abs(size), 1.0), 0.01 * value) + (0.001 * value if size < 0 else 0)


THE_SAME_AS_AN_ACCOUNT = {
    "commission": {"per_share": 0.005, "minimum": 1.0, "maximum_bps": 100},
    "fees": [{"name": "tax", "side": "sell", "bps": 10}],
}


@pytest.mark.parametrize("execution", ["batch", "joint", "native"])
def test_the_ledger_charges_what_plain_backtrader_does_with_an_equal_scheme(execution):
    pair = replace(support.gappy_pair(40), volume=None)
    weights = 0.3 + np.cumsum(np.tile([0.0004, 0.005, 0.4, -0.4], 9) / 2)
    policy = support.Scripted([(weight, -weight / 2) for weight in weights] + [(0, 0)])
    terms = {"account": THE_SAME_AS_AN_ACCOUNT, "window": 0, "cost_bps": 0, "borrow_bps": 0}
    if execution == "batch":
        run = support.run(pair, policy, **terms)
    else:
        done = recorded(exported(pair), PolicyStrategy, policy=policy, execution=execution, **terms)
        run = done.record
        assert done.broker.getvalue() == pytest.approx(run.bars.equity.iloc[-1], rel=1e-12)
    fees = run.orders.query("shares > 0").commission
    assert (fees < 1).any() and (fees == 1).any() and (fees > 1).any()
    assert (run.orders.shares % 1 == 0).all()

    def set_up(cerebro):
        cerebro.broker.addcommissioninfo(HalfACentAShare())

    np.testing.assert_allclose(run.bars.equity, replayed(exported(pair), run.orders, set_up), 1e-12)


@pytest.mark.parametrize("execution", ["joint", "native"])
def test_no_order_takes_more_than_the_accounts_share_of_the_volume(execution):
    wobble = 1 + 0.01 * (np.arange(30) % 2)
    feeds = [ohlc(100 * wobble, volume=2_000), ohlc(50 * wobble, volume=100_000)]
    policy = support.Scripted([(0.4, -0.4)])
    params = {"account": "ib-tiered", "window": 20, "execution": execution}
    done = recorded(feeds, PolicyStrategy, policy=policy, **params)
    bought = done.record.orders.query("shares > 0").shares
    assert bought.sum() == 400 and 95 <= bought.max() <= 101 and done.record.bars.impact.sum() > 0
    assert [event.kind for event in done.events if event.kind != "unhedged"] == ["volume_limit"]
    assert done.broker.getvalue() == pytest.approx(done.record.bars.equity.iloc[-1], rel=1e-12)


def test_a_subclasses_own_order_pays_the_accounts_commission():
    class Buys(PolicyStrategy):
        def nextstart(self):
            self.buy(self.data0, size=1_000)

    terms = {"account": THE_SAME_AS_AN_ACCOUNT, "window": 0, "cost_bps": 0}
    done = recorded([ohlc([10] * 3), ohlc([5] * 3)], Buys, policy=support.Scripted(), **terms)
    assert done.record.orders.commission.tolist() == [5] and done.broker.getvalue() == 99_995


@pytest.mark.parametrize("strategy", [PolicyStrategy, PortfolioStrategy])
@pytest.mark.parametrize(
    ("set_up", "params", "message"),
    [
        (lambda one: one.broker.setcommission(0.001), {}, "has a commission scheme"),
        (lambda one: one.broker.addcommissioninfo(HalfACentAShare()), {}, "a commission scheme"),
        (lambda one: one.broker.set_slippage_perc(0.001), {}, "has slippage set"),
        (lambda one: one.broker.setcommission(margin=10, mult=5), {}, "trades futures"),
        (lambda one: one.setbroker(SlowBroker({})), {}, "reports its own fees"),
        (None, {"fill": "next-close", "execution": "native"}, "Leave out fill="),
    ],
)
def test_what_cannot_be_honoured_is_refused(strategy, set_up, params, message):
    with pytest.raises(SettingError, match=message):
        recorded(exported(PAIR), strategy, set_up, policy="hold", account="alpaca", **params)
