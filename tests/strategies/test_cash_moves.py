"""Money paid in or out changes the size of a position, and not its weights."""

import backtrader as bt
import pytest

from cointel_bt.policies import KEEP, PortfolioPolicy
from cointel_bt.strategies import PolicyStrategy, PortfolioStrategy
from tests.strategies.plain import feed, in_cerebro, ohlc
from tests.strategies.test_native_orders import LONG, held, kinds
from tests.support import Scripted

either_way = pytest.mark.parametrize("execution", ["joint", "native"])
FREE = {"cost_bps": 0, "borrow_bps": 0}


def moving(amounts, kind=PolicyStrategy):
    """``amounts`` are by the bar, from 1, in whose ``next`` they are asked for."""

    class Moves(kind):
        def next(self):
            if len(self) in amounts:
                self.broker.add_cash(amounts[len(self)])

    return Moves


def traded(kind, closes, targets=(LONG,), **params):
    plan = {"policy": Scripted(targets), "window": 0, **FREE, **params}
    return in_cerebro([ohlc(closes), ohlc([50] * len(closes))], (kind, plan))[0]


@either_way
@pytest.mark.parametrize(("amount", "scale"), [(-90_000, 0.1), (900_000, 10)])
def test_kept_shares_follow_the_money(execution, amount, scale):
    done = traded(moving({2: amount}), [100] * 4 + [110], execution=execution)
    result = done.analyzers[0].result
    assert held(done) == pytest.approx([400 * scale, -800 * scale])
    assert kinds(done) == ["cash_moved"]
    assert result.statistics.total_return.item() == pytest.approx(0.04)
    assert done.broker.getvalue() == pytest.approx(104_000 * scale)


def test_with_fills_at_the_close_no_bar_is_held_at_the_old_size():
    done = traded(moving({1: -90_000}), [100, 100, 110], fill="close")
    assert done.analyzers[0].run.bars.shares_x.tolist() == pytest.approx([400, 40, 40])


@pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
def test_an_order_that_is_still_out_is_scaled_too():
    plan = {"policy": Scripted([LONG]), "window": 0, "execution": "native", **FREE}
    a, b = feed([100] * 5), feed([50, 50, 50], days=[1, 4, 5])
    (done,) = in_cerebro([a, b], (moving({1: 100_000}), plan))
    assert held(done) == pytest.approx([800, -1600])


def test_a_purchase_is_cut_once_for_a_withdrawal():
    done = traded(moving({1: -50_000}), [100] * 4, [(0.5, 0.5)])
    assert held(done) == pytest.approx([250, 500]) and kinds(done) == ["cash_moved"]


@pytest.mark.parametrize(("amount", "shares"), [(100, [404, -808]), (-100, [396, -792])])
def test_small_amounts_add_up_in_whole_lots(amount, shares):
    done = traded(moving(dict.fromkeys(range(2, 12), amount)), [100] * 14, lot=1)
    assert held(done) == shares


def test_a_withdrawal_does_not_set_off_the_stop_loss():
    done = traded(moving({2: -90_000}), [100, 100, 100, 99, 99], stop_loss=0.02)
    assert kinds(done) == ["cash_moved"] and held(done) == pytest.approx([40, -80])


@either_way
def test_a_subclass_that_closes_one_leg_does_not_leave_the_other_at_its_old_size(execution):
    class Bails(moving({2: -50_000})):
        def next(self):
            super().next()
            if len(self) == 3:
                self.close(self.data0)

    assert held(traded(Bails, [100] * 6, execution=execution)) == pytest.approx([0, -400])


@either_way
def test_a_portfolios_kept_shares_follow_the_money(execution):
    class Keeps(PortfolioPolicy):
        def decide(self, bar):
            return [0.4, -0.4, 0] if not bar.index else [KEEP, KEEP, 0.1]

    cerebro = bt.Cerebro(stdstats=False)
    for price in (100, 50, 10):
        cerebro.adddata(ohlc([price] * 5))
    kind = moving({3: -9_000}, PortfolioStrategy)
    cerebro.addstrategy(kind, policy=Keeps(), window=0, max_gross=1, execution=execution, **FREE)
    assert held(cerebro.run()[0]) == pytest.approx([4, -8, 10])
