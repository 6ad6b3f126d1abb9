"""Lots, margin and ruin at their limits, each worked by hand."""

import pytest

from tests.support import Scripted, pair_of, run

FREE = {"window": 0, "cost_bps": 0, "borrow_bps": 0}


def test_a_short_is_rounded_towards_zero_like_a_long():
    # 50,000 is 1,666.7 shares at 30, and 714.3 at 70.
    bars = run(pair_of([[30, 70]] * 2), Scripted([(0.5, -0.5)]), lot=100, **FREE).bars
    assert bars.iloc[-1][["shares_x", "shares_y"]].tolist() == [1_600, -700]


@pytest.mark.parametrize(
    ("opened", "shares", "events"), [(104, 1_000, []), (108, 105_000 / 108, ["scaled_order"])]
)
def test_a_gap_may_borrow_five_percent_of_equity_and_no_more(opened, shares, events):
    pair = pair_of([[100, 10], [opened, 10]])
    result = run(pair, Scripted([(1, 0)]), **FREE)
    assert result.bars.shares_x.iloc[-1] == pytest.approx(shares)
    assert [event.kind for event in result.events] == events


def test_equity_of_exactly_zero_is_ruin():
    # Short 1,000 shares from 100 to 200.
    pair = pair_of([[100, 10], [100, 10], [200, 10], [200, 10]])
    result = run(pair, Scripted([(-1, 0)]), **FREE)
    assert result.bars.equity.tolist() == [100_000, 100_000, 0, 0]
    assert result.ruined
    assert result.bars.shares_x.iloc[-1] == 0


def test_selling_to_repay_the_margin_also_pays_for_the_sale():
    # The gap to 104 is bought on margin, and the same target then sells what was borrowed.
    pair = pair_of([[100, 10], [104, 10], [104, 10]])
    bars = run(pair, Scripted([(1, 0), (1, 0)]), window=0, cost_bps=100).bars
    _, borrowed, repaid = bars.equity - 104 * bars.shares_x
    assert borrowed < -3_000
    assert repaid == pytest.approx(0, abs=1e-6)
