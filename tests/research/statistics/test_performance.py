import math

import empyrical
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cointel_bt.research._statistics import performance


def equity_of(returns, cash=100.0):
    return cash * np.cumprod(np.append(1.0, 1 + np.asarray(returns)))


@given(st.integers(0, 10_000), st.integers(20, 600), st.sampled_from([12, 252, 6000]))
def test_ordinary_statistics_agree_with_empyrical(seed, bars, per_year):
    returns = np.random.default_rng(seed).normal(0.0002, 0.004, bars)
    equity, annual = equity_of(returns), {"annualization": per_year}
    pairs = [
        (performance.total_return(equity, 100), empyrical.cum_returns_final(returns)),
        (performance.annual_growth(equity, 100, per_year), empyrical.cagr(returns, **annual)),
        (performance.volatility(returns, per_year), empyrical.annual_volatility(returns, **annual)),
        (performance.sharpe(returns, per_year), empyrical.sharpe_ratio(returns, **annual)),
        (performance.sortino(returns, per_year), empyrical.sortino_ratio(returns, **annual)),
        (performance.max_drawdown(equity, 100), -empyrical.max_drawdown(returns)),
    ]
    ours, theirs = zip(*pairs, strict=True)
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)
    np.testing.assert_allclose(performance.bar_returns(equity), returns, atol=1e-14)


def test_lanes_are_independent():
    equity = 100 * np.cumprod(np.random.default_rng(0).normal(1, 0.01, (3, 50)), axis=1)
    figures = [
        lambda e: performance.sharpe(performance.bar_returns(e, 100), 252),
        lambda e: performance.deflated_sharpe(performance.bar_returns(e), 5),
        lambda e: performance.longest_drawdown(e, 100),
        lambda e: performance.annual_growth(e, 100, 252),
    ]
    for figure in figures:
        np.testing.assert_allclose(figure(equity), [figure(lane) for lane in equity])


def test_drawdown_counts_from_starting_cash_and_to_the_last_bar():
    equity = np.array([90.0, 110, 99, 110, 88, 100, 105])
    np.testing.assert_allclose(
        performance.drawdown(equity, 100), [0.1, 0, 0.1, 0, 0.2, 1 / 11, 1 / 22]
    )
    assert performance.longest_drawdown(equity, 100) == 3


def test_costs_at_the_first_close_belong_to_the_first_return():
    returns = performance.bar_returns(np.array([99.0, 110, 121]), 100)
    np.testing.assert_allclose(returns, [0.1, 0.1])


def test_returns_stop_at_ruin():
    returns = performance.bar_returns(np.array([100.0, 50, -10, 5, 6]))
    np.testing.assert_allclose(returns, [-0.5, -1.2, 0, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("equity", [[100], [100, 150], [100] * 9, [100, 0, 0], [100, 101, 103]])
def test_every_figure_is_finite_however_short_or_still_the_run(equity):
    equity = np.array(equity, float)
    returns = performance.bar_returns(equity, 100)
    figures = [
        performance.annual_growth(equity, 100, 525_600),
        performance.volatility(returns, 252),
        performance.sharpe(returns, 252),
        performance.sortino(returns, 252),
        performance.deflated_sharpe(returns, 7),
    ]
    assert np.isfinite(figures).all()


@pytest.mark.parametrize("trials", [7, 50, 1000])
def test_expected_best_is_near_the_mean_of_the_largest_normal_draw(trials):
    exact = stats.norm.expect(lambda z: trials * z * stats.norm.cdf(z) ** (trials - 1))
    assert performance.expected_best(trials) == pytest.approx(exact, abs=0.04)


def test_deflated_sharpe_follows_its_formula():
    returns = 0.012 - np.random.default_rng(1).gamma(2, 0.0055, 1000)
    ratio = returns.mean() / returns.std(ddof=1)
    variance = 1 - stats.skew(returns) * ratio + (stats.kurtosis(returns) + 2) * ratio**2 / 4
    for trials, hurdle in ((1, 0.0), (100, 0.03 * 2.5306)):
        expected = stats.norm.cdf((ratio - hurdle) * math.sqrt(999 / variance))
        found = performance.deflated_sharpe(returns, trials, deviation=0.03)
        assert found == pytest.approx(expected, abs=1e-4)


def test_the_luckiest_of_many_skill_free_trials_deflates_to_about_a_half():
    returns = np.random.default_rng(2).normal(0, 0.01, (150, 20, 250))
    assert performance.deflated_sharpe(returns, 20).max(axis=1).mean() == pytest.approx(
        0.5, abs=0.05
    )
