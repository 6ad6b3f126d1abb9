"""Whatever a user overrides in a commission scheme or a broker gives Backtrader's own result."""

from typing import ClassVar

import backtrader as bt
import numpy as np
import pytest

from cointel_bt.errors import SettingError
from cointel_bt.strategies import PolicyStrategy
from tests.strategies.plain import exported, recorded, replayed
from tests.support import Scripted, gappy_pair

PAIR = gappy_pair(14)
TARGETS = [(weight, -weight) for weight in (0.2, 0.3, -0.2, -0.1, 0.25, 0, 0.1, -0.3, 0.2)]
PLAN = {"policy": Scripted(TARGETS), "window": 0, "cost_bps": 0, "borrow_bps": 0}


class Shares(bt.CommInfoBase):
    params: ClassVar = {"stocklike": True, "commtype": bt.CommInfoBase.COMM_FIXED}


class FallingRate(Shares):
    executed = 0.0

    def _getcommission(self, size, price, pseudoexec):
        fee = 5 + abs(size) * price * 0.01 / (1 + self.executed / 100)
        self.executed += 0 if pseudoexec else abs(size)
        return fee


class FallingRateWithInterest(FallingRate):
    params: ClassVar = {"interest": 0.2}


class OwnValue(Shares):
    def getvaluesize(self, size, price):
        return 0.9 * size * price


class OwnProfit(Shares):
    def profitandloss(self, size, price, newprice):
        return 1.2 * size * (newprice - price)


class OwnAdjustment(Shares):
    def cashadjust(self, size, price, newprice):
        return 0.1 * size * (newprice - price)


class OwnInterest(Shares):
    def _get_credit_interest(self, data, size, price, days, dt0, dt1):
        return 7.0 * days


class ExtraFee(bt.brokers.BackBroker):
    def _execute(self, order, ago=None, price=None, **others):
        if ago is not None:
            self.cash -= 11
        return super()._execute(order, ago, price, **others)


class FillsAtTheClose(bt.brokers.BackBroker):
    def _try_exec_market(self, order, popen, phigh, plow):
        super()._try_exec_market(order, order.data.close[0], phigh, plow)


class ChargesRent(bt.brokers.BackBroker):
    def next(self):
        self.cash -= sum(map(bool, self.positions.values()))
        super().next()


def using(kind):
    def set_up(cerebro):
        if kind == "in place":
            plain = cerebro.broker._slip_up
            cerebro.broker._slip_up = lambda *given, **named: plain(*given, **named) + 0.01
        elif issubclass(kind, bt.CommInfoBase):
            cerebro.broker.addcommissioninfo(kind())
        else:
            cerebro.broker = kind(cash=100_000)

    return set_up


SCHEMES = [FallingRate, FallingRateWithInterest, OwnInterest]
OTHERS = [OwnValue, OwnProfit, OwnAdjustment, ExtraFee, FillsAtTheClose, ChargesRent, "in place"]


@pytest.mark.parametrize(
    ("kind", "execution"),
    [*((kind, None) for kind in SCHEMES + OTHERS), *((kind, "native") for kind in SCHEMES)],
)
def test_the_result_is_backtraders_own_for_the_same_orders(kind, execution):
    done = recorded(exported(PAIR), PolicyStrategy, using(kind), execution=execution, **PLAN)
    orders, bars = done.record.orders, done.record.bars
    expected = replayed(exported(PAIR), orders, using(kind))
    assert abs(expected - replayed(exported(PAIR), orders)).max() > 1
    np.testing.assert_allclose(bars.equity, expected, rtol=1e-9)
    assert done.broker.getvalue() == pytest.approx(expected.iloc[-1], rel=1e-12)
    made = (bars.profit_x + bars.profit_y - bars.costs).sum()
    assert made == pytest.approx(expected.iloc[-1] - 100_000)


def test_joint_fills_are_refused_where_they_would_pass_a_hook_by():
    with pytest.raises(SettingError, match=r"has its own getvaluesize.*Leave out execution"):
        recorded(exported(PAIR), PolicyStrategy, using(OwnValue), execution="joint", **PLAN)


def test_in_a_shared_account_the_user_is_told_what_the_result_leaves_out():
    with pytest.warns(RuntimeWarning, match="its own _execute.*only the prices and commissions"):
        recorded(exported(PAIR), PolicyStrategy, using(ExtraFee), account_share=0.5, **PLAN)
