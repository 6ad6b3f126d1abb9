import datetime

import backtrader as bt
import pandas as pd
import pytest

from cointel_bt.strategies import PolicyStrategy
from tests.support import Scripted


def as_created(order):
    """Every attribute that a fill leaves alone."""
    state = {
        **vars(order.p),
        **vars(order),
        "params": vars(order.p),
        "created": vars(order.created),
    }
    changing = ("p", "ref", "status", "executed", "comminfo")
    return {name: repr(value) for name, value in state.items() if name not in changing}


@pytest.mark.parametrize("session_end", [datetime.time(23, 59), datetime.time(11)])
def test_a_booked_order_is_what_backtraders_constructor_makes(session_end):
    booked = []

    class Comparing(PolicyStrategy):
        def notify_order(self, order):
            fresh = type(order)(owner=self, data=order.data, size=abs(order.executed.size))
            booked.append((order, as_created(order), as_created(fresh)))

    cerebro = bt.Cerebro(stdstats=False)
    times = pd.date_range("2024-01-02 09:00", periods=6, freq="h")
    for start in (10.0, 30.0):
        prices = {name: [start + hour for hour in range(6)] for name in ("open", "close")}
        frame = pd.DataFrame(prices, times)
        cerebro.adddata(
            bt.feeds.PandasData(
                dataname=frame, timeframe=bt.TimeFrame.Minutes, sessionend=session_end
            )
        )
    weights = tuple((weight, -weight) for weight in (0.1, 0.4, -0.2, -0.45, 0.3))
    cerebro.addstrategy(Comparing, policy=Scripted(weights), window=0)
    cerebro.run()

    orders, ours, theirs = zip(*booked, strict=True)
    assert ours == theirs
    assert len({order.ref for order in orders}) == len({id(order.info) for order in orders}) == 10
    assert all(order.status == order.Completed for order in orders)
