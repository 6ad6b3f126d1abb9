"""The account of many assets, against sums done by hand."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt import compare
from cointel_bt.errors import SettingError
from cointel_bt.policies import KEEP, PortfolioPolicy
from cointel_bt.trading import PortfolioRules
from tests.portfolio.universes import fills, run, scripted, universe_of
from tests.support import gappy_pair

NONE = math.nan
FLAT = universe_of({name: [10] * 4 for name in "ABC"})
both_engines = pytest.mark.parametrize("engine", ["batch", "backtrader"])


def test_the_gross_cap_counts_a_third_asset():
    run = scripted(FLAT, [0.5, -0.5, 1.0])
    assert run.weights.iloc[1].tolist() == pytest.approx([0.25, -0.25, 0.5])


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"max_weight": 0.2}, [0.2, 0.1, -0.2]),
        ({"max_net": 0.1}, [0.32, 0.08, -0.3]),
        ({"max_net": 0}, [0.24, 0.06, -0.3]),
        ({"max_gross": 0.4}, [0.2, 0.05, -0.15]),
        ({"min_order": 101}, [0.4, 0, -0.3]),
        ({"lot": 25}, [0.25, 0, -0.25]),
    ],
)
def test_each_limit(limits, expected):
    run = scripted(FLAT, [0.4, 0.1, -0.3], **limits)
    assert run.weights.iloc[1].tolist() == pytest.approx(expected)


@given(
    st.lists(st.floats(-2, 2), min_size=3, max_size=3),
    st.floats(0.05, 1),
    st.floats(0, 0.5),
    st.floats(0.1, 3),
)
def test_all_limits_hold_together_and_no_sign_changes(target, largest, net, gross):
    run = scripted(FLAT, target, max_weight=largest, max_net=net, max_gross=gross)
    held = run.weights.iloc[1].to_numpy()
    assert np.abs(held).max() <= largest + 1e-12
    assert abs(held.sum()) <= net + 1e-12
    assert np.abs(held).sum() <= gross + 1e-12
    assert (held * target >= 0).all()


def test_a_small_order_goes_through_if_it_closes():
    run = scripted(FLAT, [0.4, 0, -0.4], [0.39, 0, -0.4], [0, 0, 0], min_order=390)
    assert fills(run) == [(1, "A", 40, 10), (1, "C", -40, 10), (3, "A", -40, 10), (3, "C", 40, 10)]
    run = scripted(
        universe_of({"A": [10, 10, 1, 1], "B": [10] * 4}), [0.4, 0], None, {}, min_order=390
    )
    assert fills(run)[-1] == (3, "A", -40, 1)


def test_kept_shares_stay_unless_the_cap_needs_their_room():
    run = scripted(FLAT, {"A": 0.5}, [KEEP, -0.25, 0], [KEEP, -0.25, 0.5])
    assert fills(run)[:2] == [(1, "A", 50, 10), (2, "B", -25, 10)]
    assert run.weights.iloc[3].tolist() == pytest.approx([0.4, -0.2, 0.4])


@both_engines
def test_an_order_waits_for_its_symbols_next_price_and_the_others_go_on(engine):
    universe = universe_of({"A": [10, NONE, NONE, 12, 13], "B": [20, 21, 22, 23, 24]})
    run = scripted(universe, [0.3, -0.4], engine=engine)
    assert fills(run) == [(1, "B", -20, 21), (3, "A", 30, 12)]
    assert run.bars["equity"].tolist() == pytest.approx([1000, 1000, 980, 960, 970])


def test_a_symbol_without_a_price_takes_no_new_weight_but_counts_towards_the_cap():
    universe = universe_of({"A": [10, 10, NONE, 10], "B": [10] * 4})
    run = scripted(universe, [0.6, 0], None, [0.1, -0.8])
    assert fills(run) == [(1, "A", 60, 10), (3, "B", -40, 10)]


@both_engines
@pytest.mark.parametrize(("weight", "price", "equity"), [(0.5, 8.4, 920), (-0.5, 15.6, 720)])
def test_five_bars_without_a_price_close_a_position_at_the_assumed_loss(
    engine, weight, price, equity
):
    universe = universe_of({"A": [10, 10, 12, *[NONE] * 6], "B": [5] * 9})
    run = scripted(universe, [weight, 0], engine=engine, delisting_loss=0.3)
    assert fills(run)[-1] == (7, "A", -100 * weight, pytest.approx(price))
    assert run.bars["equity"].iloc[6] == pytest.approx(1000 + 200 * weight)
    assert run.bars["equity"].iloc[-1] == pytest.approx(equity)
    (event,) = run.events
    assert (event.kind, event.time) == ("delisted", universe.times[7])
    assert "A had no price for 5 bars" in event.reason


def test_four_bars_without_a_price_twice_are_no_delisting():
    universe = universe_of({"A": [10, 10, *[NONE] * 4, 11, *[NONE] * 4, 12], "B": [5] * 12})
    run = scripted(universe, [0.5, 0])
    assert not run.events
    assert run.bars["equity"].iloc[-1] == pytest.approx(1100)


def test_an_order_that_waits_five_bars_is_cancelled():
    universe = universe_of({"A": [10, *[NONE] * 5, 30, 30], "B": [5] * 8})
    assert scripted(universe, [0.5, 0]).orders.empty


@both_engines
@pytest.mark.parametrize(("fill", "bar"), [("next", 4), ("close", 3)])
def test_a_symbol_that_leaves_the_membership_is_closed_at_the_next_fill(engine, fill, bar):
    members = [("A", "2020-01-01", "2024-01-03"), ("B", "2020-01-01", None)]
    universe = universe_of({"A": [10, 10, 11, 12, 13, 14], "B": [5] * 6}, members=members)
    run = scripted(universe, [0.5, 0], None, None, None, [0.5, 0], engine=engine, fill=fill)
    assert fills(run)[1:] == [(bar, "A", -50, 9 + bar)]
    assert [event.kind for event in run.events] == ["left_membership"]


@pytest.mark.parametrize("fill", ["next", "close"])
def test_a_leaver_without_a_price_is_closed_at_its_next_one(fill):
    members = [("A", "2020-01-01", "2024-01-03"), ("B", "2020-01-01", None)]
    universe = universe_of({"A": [10, 10, 11, NONE, NONE, 7], "B": [5] * 6}, members=members)
    run = scripted(universe, [0.5, 0], fill=fill)
    assert fills(run)[1:] == [(5, "A", -50, 7)]
    assert len(run.events) == 1


def test_ruin_closes_everything():
    universe = universe_of({"A": [10, 10, 40, 40, 40], "B": [5] * 5, "C": [5] * 5})
    run = scripted(universe, *[[-0.5, 0.25, 0.25]] * 5)
    assert run.ruined
    assert run.symbols["shares"].tolist() == [0, 0, 0]
    assert run.bars["equity"].iloc[-1] == pytest.approx(-500)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ([0.1, 0.2], r"returned shape \(2,\)"),
        ([0, 0, math.inf], "an infinite weight"),
        ({"AA": 0.1}, "'AA', which is not in the universe. Did you mean 'A'"),
        ("all in", "returned 'all in'"),
    ],
)
def test_a_wrong_target_is_explained(target, message):
    with pytest.raises(SettingError, match=message):
        scripted(FLAT, target)


@both_engines
def test_a_pair_refuses_a_portfolios_limits(engine):
    with pytest.raises(SettingError, match="PortfolioRules are for a portfolio"):
        compare(gappy_pair(), "hold", rules=PortfolioRules(window=10, max_net=0), engine=engine)


@pytest.mark.parametrize(
    ("fill", "expected"), [("next", [-30, 60]), ("next-close", [-20, 50]), ("close", [130, 10])]
)
def test_pairs_that_share_a_symbol_each_get_what_their_own_shares_earned(fill, expected):
    class TwoPairs(PortfolioPolicy):
        def decide(self, bar):
            # Ten shares a leg: long A and short B on the first bar, then long B and short C.
            legs = np.array([[0], [1]]) + (bar.index > 0)
            return bar.net(legs, np.array([[10], [-10]]) * bar.close[legs] / bar.equity)

    closes = {"A": [10, 25, 26, 26], "B": [10, 12, 15, 20], "C": [9, 9, 16, 16]}
    universe = universe_of(closes, closes | {"B": [10, 10, 14, 20]})
    terms = {"window": 0, "bars_per_year": 252, "cost_bps": 0, "borrow_bps": 0, "fill": fill}
    pairs = run(universe, TwoPairs(), **terms).pairs
    assert pairs[["x", "y", "bars"]].to_numpy().tolist() == [["A", "B", 1], ["B", "C", 3]]
    assert pairs["profit"].tolist() == pytest.approx(expected)
