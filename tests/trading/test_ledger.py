import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.errors import SettingError
from cointel_bt.trading import Rules
from cointel_bt.trading._ledger import Ledger
from tests.support import Scripted, pair_of, run


def test_a_short_pair_over_a_weekend_worked_by_hand():
    pair = pair_of(
        closes=[[100, 50], [102, 49], [101, 52], [103, 51]],
        opens=[[100, 50], [101, 50], [102, 50], [100, 53]],
        dates=["2024-01-04", "2024-01-05", "2024-01-08", "2024-01-09"],
    )
    rules = {"cash": 10_000, "cost_bps": 10, "borrow_bps": 365, "window": 0}
    result = run(pair, Scripted([(0.5, -0.5), None, (0, 0)]), **rules)
    bars = result.bars
    assert bars.shares_x.tolist() == [0, 50, 50, 0]
    assert bars.shares_y.tolist() == [0, -100, -100, 0]
    # Friday pays 10 bp on 5,050 + 5,000; Monday three days on 4,900; Tuesday a day on 5,200 too.
    assert bars.costs.tolist() == pytest.approx([0, 10.05, 1.47, 0.52 + 10.3])
    assert bars.equity.tolist() == pytest.approx([10_000, 10_139.95, 9_788.48, 9_627.66])
    assert (bars.profit_x.sum(), bars.profit_y.sum()) == pytest.approx((-50, -300))
    assert result.orders.price.tolist() == [101, 50, 100, 53]


def test_the_cap_scales_both_legs_alike():
    bars = run(pair_of([[10, 20]] * 2), Scripted([(3, -1)]), window=0, max_gross=2).bars
    assert bars.iloc[-1][["target_x", "target_y"]].tolist() == [1.5, -0.5]
    assert bars.iloc[-1][["shares_x", "shares_y"]].tolist() == [15_000, -2_500]


def test_filling_at_the_close_trades_on_the_deciding_bar():
    pair = pair_of([[10, 20], [11, 20]], opens=[[9, 19], [12, 22]])
    bars = run(pair, Scripted([(0.5, -0.5)]), window=0, fill="close", borrow_bps=0).bars
    assert bars.equity.tolist() == pytest.approx([99_950, 104_950])


def test_a_hedge_smaller_than_a_lot_leaves_both_legs_flat_and_says_so():
    result = run(pair_of([[10, 90_000]] * 2), Scripted([(0.5, -0.5)]), window=0, lot=1)
    assert result.orders.empty
    assert [event.kind for event in result.events] == ["refused_order"]


def test_intraday_borrow_is_charged_when_the_date_changes():
    hours = ["2024-01-02 14:00", "2024-01-02 15:00", "2024-01-02 16:00", "2024-01-03 09:00"]
    bars = run(pair_of([[10, 10]] * 4, dates=hours), Scripted([(0.5, -0.5)]), window=0).bars
    assert bars.borrow_fees.tolist() == pytest.approx([0, 0, 0, 50_000 * 0.005 / 365])


weight = st.floats(-3, 3)


@given(st.lists(st.tuples(weight, weight), min_size=1, max_size=6), st.floats(0, 300))
def test_at_unchanged_prices_no_target_borrows_cash(targets, cost_bps):
    ledger = Ledger(Rules(cost_bps=cost_bps, borrow_bps=0, fill="close"), 1)
    price = np.array([[37.0], [211.0]])
    for day, target in enumerate(targets):
        ledger.advance(day * 86_400, price, price)
        ledger.order(np.array(target)[:, None])
        assert ledger.cash[0] > -1e-5
        assert np.abs(ledger.target).sum() <= 1 + 1e-12


@pytest.mark.parametrize(
    "rule",
    [
        {"cash": 0},
        {"cost_bps": -1},
        {"borrow_bps": math.nan},
        {"max_gross": 0},
        {"fill": "open"},
        {"window": 1.5},
        {"bars_per_year": 0},
    ],
)
def test_bad_rules_are_named(rule):
    with pytest.raises(SettingError, match=next(iter(rule))):
        Rules(**rule)
