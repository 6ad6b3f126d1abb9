"""What must hold for every strategy."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from cointel_bt.feeds import load_pair
from tests.support import STRATEGIES, equity_by_hand, gappy_pair, pair_of, reshaped, run

pytestmark = pytest.mark.parametrize("strategy", STRATEGIES)
PAIR, WINDOW = gappy_pair(420), 150


def bars_of(pair, strategy):
    return run(pair, strategy, "backtrader", window=WINDOW).bars


@cache
def whole(strategy):
    bars = bars_of(PAIR, strategy)
    assert bars.traded.sum() > 0
    return bars


def test_cutting_off_later_bars_changes_no_earlier_row(strategy):
    cut = replace(reshaped(PAIR, lambda prices: prices[:301]), times=PAIR.times[:301])
    pd.testing.assert_frame_equal(bars_of(cut, strategy), whole(strategy)[:151], check_exact=True)


def test_changing_later_bars_changes_no_earlier_row(strategy):
    changed = reshaped(PAIR, lambda prices: np.vstack([prices[:301], prices[301:] * [1.1, 0.9]]))
    found = bars_of(changed, strategy)[:151]
    pd.testing.assert_frame_equal(found, whole(strategy)[:151], check_exact=True)


@pytest.mark.parametrize(
    "change",
    [lambda prices: prices[:, ::-1], lambda prices: prices * [1, 100]],
    ids=["swap", "100"],
)
def test_the_order_and_units_of_the_legs_change_no_equity(strategy, change):
    found = bars_of(reshaped(PAIR, change), strategy)
    np.testing.assert_allclose(found.equity, whole(strategy).equity, rtol=1e-9)


def test_stale_coarse_prices_break_no_tie_by_order_or_units(strategy):
    coarse = pair_of(np.round(PAIR.close / [4, 2]))
    turned = reshaped(coarse, lambda prices: prices[:, ::-1] * [100, 1])
    found, expected = (run(pair, strategy, window=WINDOW).bars.equity for pair in (turned, coarse))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_equity_equals_a_separate_ledger(strategy):
    bars = whole(strategy)
    equity, costs = equity_by_hand(bars, PAIR)
    np.testing.assert_allclose(bars.equity, equity, rtol=1e-11)
    np.testing.assert_allclose(bars.costs, costs, atol=1e-8)


def test_trading_starts_after_the_window_within_the_cap(strategy):
    bars = whole(strategy)
    assert bars.index[0] == PAIR.times[WINDOW]
    assert bars.equity.iloc[0] == 100_000
    assert (bars.target_x.abs() + bars.target_y.abs()).max() <= 1 + 1e-12


def test_prices_that_never_move_give_finite_bars(strategy):
    bars = run(pair_of([[10, 20]] * 80), strategy, window=40).bars
    assert np.isfinite(bars.to_numpy()).all()
    assert bars.equity.iloc[-1] > 99_900


@pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
def test_a_real_negative_close_is_neither_traded_nor_fitted(strategy, shared_data):
    pair = load_pair(shared_data / "pairs/brent_wti.csv", start="2018-01-01", end="2020-12-31")
    bars = run(pair, strategy).bars
    assert "2020-04-20" not in bars.index
    np.testing.assert_allclose(bars.equity, equity_by_hand(bars, pair)[0], rtol=1e-10)
