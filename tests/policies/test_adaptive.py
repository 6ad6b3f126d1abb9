import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt import Cointelation
from cointel_bt.engines import run_batch
from cointel_bt.feeds import simulate_pair
from cointel_bt.model import simulate
from cointel_bt.model._calendar import simulated_times
from cointel_bt.policies import Adaptive, StochasticControl, ZScore
from cointel_bt.policies._forecast import Beliefs, FilterBank, Forecast
from cointel_bt.policies._no_trade import no_trade_region
from cointel_bt.trading import Rules
from tests.support import pair_of, reshaped, run

MODEL = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("share", [0.3, 1.0])
def test_one_filter_gives_the_gaussian_conditional_mean(share, delayed):
    bars, kept = 60, 0.5 ** (1 / 9)
    times = np.arange(bars + 3)
    reverting = share / (1 - kept**2) * kept ** np.abs(times[:, None] - times)
    spread = reverting + (1 - share) * np.minimum(times[:, None], times)
    covariance = np.diff(np.diff(spread, axis=0), axis=1)
    moves = np.random.default_rng(0).normal(0, 0.01, bars)
    expected = covariance[bars + delayed, :bars] @ np.linalg.solve(covariance[:bars, :bars], moves)

    beliefs = Beliefs(half_lives=(9,), shares=(share,), unlinked=1e-30, break_chance=0)
    assert FilterBank(beliefs, moves[None], delayed).forecast().mean[0] == pytest.approx(expected)


def test_without_costs_known_parameters_give_the_myopic_control_weight():
    pair = pair_of([[100, 100], [104, 100], [100, 103]])
    rules = {"cost_bps": 0, "borrow_bps": 0, "fill": "close", "max_gross": math.inf}
    expected = (10.05 - 10 * pair.close[:, 0] / pair.close[:, 1]) / 0.022 / 5
    rules |= {"window": 0, "bars_per_year": 1e6}
    bars = run(pair, Adaptive(model=MODEL), **rules).bars
    np.testing.assert_allclose(bars.target_x, expected, rtol=1e-4)
    swapped = reshaped(pair, lambda prices: prices[:, ::-1])
    bars = run(swapped, Adaptive(model=MODEL, leader="y"), **rules).bars
    np.testing.assert_allclose(bars.target_y, expected, rtol=1e-4)


def region(mean, cost, borrow=0.0, jitter=1e-16, speed=1e-7):
    forecast = Forecast(*np.array([[mean], [1e-4], [jitter], [speed]]))
    return [edge.item() for edge in no_trade_region(forecast, 5.0, cost, borrow)]


def test_the_region_widens_with_the_cube_root_of_cost():
    # The classic half-width for a target weight whose variance per bar is v: (3 c v / 2 A)^(1/3).
    risk = 5 * 1e-4
    half = (1.5 * 0.001 * (1e-16 / risk**2) / risk) ** (1 / 3)
    assert region(0, 0.001) == pytest.approx([-half, half], rel=0.02)
    assert region(0, 0.008)[1] == pytest.approx(2 * half, rel=0.02)


@given(st.floats(-0.01, 0.01), st.floats(0, 0.02), st.floats(0, 1e-3), st.floats(0, 1e-6))
def test_the_region_is_ordered_and_mirrors_with_the_forecast(mean, cost, borrow, jitter):
    low, high = region(mean, cost, borrow, jitter, 0.05)
    assert low <= high
    assert region(-mean, cost, borrow, jitter, 0.05) == [-high, -low]
    if abs(mean) <= borrow + cost * 0.05:
        assert low <= 0 <= high


def test_it_trades_only_from_outside_the_region_and_only_to_its_edge():
    result = run(simulate_pair(MODEL, 900, 1), Adaptive(gamma=-40), window=200, max_gross=50)
    bars, signals = result.bars, result.signals
    held = (bars.weight_x - bars.weight_y) / 2
    outside = (held < signals.lowest) | (held > signals.highest)
    assert 0.05 < outside.mean() < 0.6
    assert outside[:-1].tolist() == (bars.traded[1:] > 0).tolist()
    edge = held.clip(signals.lowest, signals.highest)
    np.testing.assert_allclose(bars.target_x[outside], edge[outside])


def test_twins_whose_gap_never_covers_the_costs_are_left_alone():
    twins = Cointelation(mu=0.05, sigma=0.2, eta=0.2, kappa=150.0, rho=0.9999)
    assert run(simulate_pair(twins, 1500, 2), "adaptive", cost_bps=20).orders.empty


def test_it_has_stood_down_a_year_after_the_legs_part():
    pair = simulate_pair(MODEL, 2000, 3)
    parting = np.exp(0.003 * np.maximum(np.arange(2000) - 1200, 0))[:, None] ** [1, 0]
    bars = run(reshaped(pair, lambda prices: prices * parting), "adaptive").bars
    assert bars.weight_x[:600].abs().mean() > 0.2
    assert bars.weight_x[-550:].abs().mean() < 0.02


def batch(policy, model):
    close = simulate(model, 1260, paths=12, seed=11)
    return run_batch(policy, simulated_times(1260, 252), close, Rules(cost_bps=20))


def test_on_a_reverting_pair_it_beats_zscore_and_control_after_costs():
    def sharpe(policy):
        returns = np.diff(np.log(batch(policy, MODEL).equity))
        return (returns.mean(axis=1) / returns.std(axis=1)).mean()

    assert sharpe(Adaptive()) > max(sharpe(ZScore()), sharpe(StochasticControl()))


def test_on_unrelated_walks_it_pays_under_a_third_of_controls_costs():
    walks = replace(MODEL, mu=0.0, kappa=0.0, rho=0.0)
    assert (
        batch(Adaptive(), walks).costs.mean() < batch(StochasticControl(), walks).costs.mean() / 3
    )
