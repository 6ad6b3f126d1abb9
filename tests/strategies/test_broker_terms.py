"""Commission and slippage that are set on the broker after the Cerebro has begun to run."""

import backtrader as bt
import pytest

from cointel_bt.errors import SettingError
from cointel_bt.strategies import PolicyStrategy, PortfolioStrategy
from tests.strategies.plain import in_cerebro, ohlc
from tests.support import Scripted, gappy_pair

either_way = pytest.mark.parametrize("execution", ["joint", "native"])
#: Each costs 1% of what is traded.
CHARGES = [
    lambda broker: broker.setcommission(0.01),
    lambda broker: broker.set_slippage_perc(0.01, slip_out=True),
]


def traded(kind, *others, **params):
    """80,000 is traded on the second bar, and again on the fourth."""
    plan = {"policy": Scripted([(0.4, -0.4), None, (0, 0)]), "window": 0, "borrow_bps": 0}
    return in_cerebro([ohlc([100] * 5), ohlc([50] * 5)], (kind, plan | params), *others)[0]


def changing(change):
    class Changes(PolicyStrategy):
        def next(self):
            if len(self) == 3:
                change(self.broker)

    return Changes


@either_way
@pytest.mark.parametrize("charge", CHARGES)
@pytest.mark.parametrize("by_another", [False, True])
def test_costs_set_in_start_replace_the_default(execution, charge, by_another):
    class Sets(bt.Strategy if by_another else PolicyStrategy):
        def start(self):
            charge(self.broker)

    plans = (PolicyStrategy, (Sets, {})) if by_another else (Sets,)
    done = traded(*plans, execution=execution)
    assert done.broker.getvalue() == pytest.approx(98_400)
    assert done.analyzers[0].run.bars.trading_costs.sum() == pytest.approx(1_600)


def test_a_portfolio_pays_the_commission_set_in_start():
    class Sets(PortfolioStrategy):
        paid = worth = 0.0

        def start(self):
            self.broker.setcommission(0.01)

        def notify_order(self, order):
            self.paid += order.executed.comm
            self.worth += abs(order.executed.size) * order.executed.price

    cerebro = bt.Cerebro(stdstats=False)
    for closes in gappy_pair(70).close.T:
        cerebro.adddata(ohlc(closes))
    cerebro.addstrategy(Sets, policy=Scripted([(0.4, -0.4)]), window=60)
    (done,) = cerebro.run()
    assert done.paid == pytest.approx(0.01 * done.worth) and done.worth > 1_000


@either_way
@pytest.mark.parametrize("charge", CHARGES)
def test_costs_changed_during_the_run_are_charged_from_then_on(execution, charge):
    done = traded(changing(charge), execution=execution, cost_bps=0)
    assert done.broker.getvalue() == pytest.approx(99_200)
    assert done.analyzers[0].run.bars.trading_costs.tolist() == pytest.approx([0, 0, 0, 800, 0])


@either_way
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (CHARGES[0], "default cost_bps"),
        (lambda broker: broker.set_coc(True), "cheat-on-close"),
        (lambda broker: broker.setcommission(leverage=2), "leverage"),
        (lambda broker: broker.setcommission(interest=0.1), "interest"),
        (lambda broker: broker.set_filler(bt.broker.fillers.FixedSize()), "volume filler"),
    ],
)
def test_a_change_that_cannot_be_followed_is_refused(execution, change, message):
    with pytest.raises(SettingError, match=f"{message}.*before the run"):
        traded(changing(change), execution=execution)
