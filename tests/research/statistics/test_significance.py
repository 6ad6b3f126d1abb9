import tracemalloc

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks import false_edges
from cointel_bt import compare
from cointel_bt.feeds import Pair
from cointel_bt.model._calendar import simulated_times
from cointel_bt.research._statistics import significance
from cointel_bt.trading import Rules


def noise(rows, bars, t_ratios=0.0, seed=0):
    """Rows of normal returns with exactly these t-ratios."""
    draws = stats.zscore(np.random.default_rng(seed).normal(size=(rows, bars)), axis=1, ddof=1)
    return 0.01 * (draws + np.reshape(t_ratios, (-1, 1)) / np.sqrt(bars))


@pytest.mark.parametrize("bars", [1000, 40_000])
def test_sharpe_interval_of_independent_returns_is_the_normal_one(bars):
    returns = noise(1, bars, 1.0)
    found = significance.resample(returns, returns)
    ends = np.array([found.sharpe_low[0], found.sharpe_high[0]]) * np.sqrt(bars)
    np.testing.assert_allclose(ends, [1 - 1.96, 1 + 1.96], atol=0.3)


def test_sharpe_interval_widens_with_autocorrelation():
    returns = signal.lfilter([1], [1, -0.5], noise(1, 8000))
    found = significance.resample(returns, returns)
    width = (found.sharpe_high - found.sharpe_low)[0] * np.sqrt(8000)
    assert width == pytest.approx(2 * 1.96 * np.sqrt(1.5 / 0.5), rel=0.15)


@pytest.mark.parametrize("tried", [1, 10])
def test_p_value_is_the_chance_that_the_best_of_those_tried_does_as_well(tried):
    returns = noise(tried, 1000, [2.0] + [0.0] * (tried - 1))
    found = significance.resample(returns, returns).p_value[0]
    assert found == pytest.approx(1 - stats.norm.cdf(2.0) ** tried, rel=0.35)


def test_copies_of_one_strategy_count_once():
    one = noise(1, 1000, 2.0)
    many = np.repeat(one, 5, axis=0)
    assert (
        significance.resample(many, many).p_value[0] == significance.resample(one, one).p_value[0]
    )


def test_resampling_is_seeded():
    returns = noise(2, 100, 1.0)
    first = significance.resample(returns, returns)
    significance._draws.cache_clear()
    np.testing.assert_array_equal(
        significance.resample(returns, returns).sharpe_low, first.sharpe_low
    )


def test_a_million_bars_need_little_memory():
    returns = noise(1, 1_000_000, 5.0)
    tracemalloc.start()
    found = significance.resample(returns, returns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
    assert found.p_value[0] < 0.01


def test_constant_weights_earn_nothing_from_the_spread():
    close = 100 * np.cumprod(np.random.default_rng(0).normal(1.001, 0.01, (50, 2)), axis=0)
    weights = np.tile([0.9, -0.3], (50, 1))
    returns = (close[1:] / close[:-1] - 1) @ [0.9, -0.3]
    np.testing.assert_allclose(
        significance.pair_returns(returns - 1e-4, weights, *significance.market_moves(close)), -1e-4
    )


def test_confidence_set_keeps_equals_and_twins_and_drops_the_clearly_worse():
    good, as_good, bad = noise(3, 1000, [8.0, 7.5, 0.0])
    rows = np.array([good, as_good, bad, 3 * good, np.zeros(1000), np.zeros(1000)])
    assert significance.confidence_set(rows).tolist() == [True, True, False, True, False, False]


@pytest.mark.parametrize("world", [{}, {"drift": (0.3, 0.3), "rho": 0.7}], ids=["flat", "rising"])
def test_random_walks_are_seldom_called_an_edge_even_without_costs(world):
    close = false_edges.random_walks(100, 350, seed=5, **world)
    rules = Rules(cost_bps=0, borrow_bps=0, window=150)
    claims = (false_edges.p_values(close, rules) <= 0.05).any(axis=1).sum()
    assert claims <= stats.binom.ppf(0.95, 100, 0.05)


def test_the_benchmark_measures_the_verdict_itself():
    close, rules = false_edges.random_walks(3, 400, seed=2), Rules(window=150)
    names = "mvc,bands-ls,zscore,hold"
    side_by_side = false_edges.p_values(close, rules, names)
    assert (side_by_side < 1).any(axis=None)
    for prices, expected in zip(close, side_by_side.to_numpy(), strict=True):
        pair = Pair(("X", "Y"), simulated_times(400, 252), prices, prices)
        found = compare(pair, names, rules=rules, engine="batch").statistics["p_value"]
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_the_sharpe_interval_covers_95_percent_and_not_90():
    returns = noise(20, 500)
    found = significance.resample(returns, returns)
    half_width = (found.sharpe_high - found.sharpe_low).mean() * np.sqrt(500) / 2
    assert half_width == pytest.approx(stats.norm.isf(0.025), rel=0.05)


def test_returns_that_come_in_streaks_need_more_evidence():
    streaks = stats.zscore(signal.lfilter([1], [1, -0.5], noise(1, 2000)), axis=1, ddof=1)
    returns = 0.01 * (streaks + 2.5 / np.sqrt(2000))
    # An autocorrelation of a half triples the variance of the mean.
    expected = stats.norm.sf(2.5 / np.sqrt(3))
    assert significance.resample(returns, returns).p_value[0] == pytest.approx(expected, rel=0.4)
