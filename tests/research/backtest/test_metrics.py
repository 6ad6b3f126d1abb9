"""A result's metrics, against values worked out from its own equity and prices."""

import math
from dataclasses import replace
from functools import cache

import empyrical
import numpy as np
import pytest
from scipy import stats

from cointel_bt import backtest, compare
from tests.research.handmade import Fixed, reverting_pair, walks

WEEKS = 52
WEIGHTS = {"long": (0.9, 0.1), "tilted": (0.2, -0.6), "other": (0.0, 0.5)}


@cache
def weekly():
    """Constant weights on random walks, so that returns are independent and normal."""
    policies = {name: Fixed(*weights) for name, weights in WEIGHTS.items()}
    pair = walks(600, 3, drift=(0.0008, 0.0))
    return compare(pair, policies, engine="batch", window=0, bars_per_year=WEEKS)


def returns_of(name):
    return weekly().equity[name].pct_change().dropna().to_numpy()


@pytest.mark.parametrize("name", WEIGHTS)
def test_the_sharpe_interval_is_the_normal_one_scaled_to_a_year(name):
    metrics, returns = weekly().statistics.loc[name], returns_of(name)
    sharpe = empyrical.sharpe_ratio(returns, annualization=WEEKS)
    error = math.sqrt(WEEKS / len(returns))
    assert (metrics.sharpe_low - sharpe) / error == pytest.approx(-1.96, abs=0.4)
    assert (metrics.sharpe_high - sharpe) / error == pytest.approx(1.96, abs=0.4)


def test_the_deflated_sharpe_ratio_allows_for_every_strategy_tried():
    returns = returns_of("long")
    sharpe = returns.mean() / returns.std(ddof=1)
    # Bailey and López de Prado's expected best of three trials.
    hurdle = 0.5772 * stats.norm.isf(1 / (3 * math.e)) + 0.4228 * stats.norm.isf(1 / 3)
    variance = 1 - stats.skew(returns) * sharpe + (stats.kurtosis(returns) + 2) / 4 * sharpe**2
    expected = stats.norm.cdf((sharpe * math.sqrt(len(returns) - 1) - hurdle) / math.sqrt(variance))
    assert 0.1 < expected < 0.99
    assert weekly().statistics.deflated_sharpe["long"] == pytest.approx(expected, abs=1e-4)


def test_volatility_and_sortino_use_the_runs_own_year():
    metrics, returns = weekly().statistics.loc["tilted"], returns_of("tilted")
    year = {"annualization": WEEKS}
    assert metrics.volatility == pytest.approx(empyrical.annual_volatility(returns, **year))
    assert metrics.sortino == pytest.approx(empyrical.sortino_ratio(returns, **year))


def test_a_short_leg_adds_to_gross_exposure_and_takes_from_net():
    metrics = weekly().statistics.loc["tilted"]
    assert (metrics.exposure, metrics.net_exposure) == pytest.approx((0.8, -0.4), abs=0.01)


def test_the_results_fit_uses_the_runs_own_year():
    found = weekly().fit
    daily = np.diff(np.log(found.pair.to_frame()[found.leader]))
    assert found.model.sigma == pytest.approx(daily.std() * math.sqrt(WEEKS), rel=0.01)


def test_a_loss_is_never_significant_however_well_it_timed_the_spread():
    pair = reverting_pair()
    falling = pair.close * np.exp(-0.004 * np.arange(len(pair)))[:, None]

    class LongTheCheaper(Fixed):
        def decide(self, bar):
            return (1.0, 0.0) if bar.x[0] < bar.y[0] else (0.0, 1.0)

    pair = replace(pair, close=falling, open=falling)
    metrics = backtest(pair, LongTheCheaper(), engine="batch", window=0).statistics.iloc[0]
    assert metrics.pair_sharpe > 1.5 and metrics.total_return < 0
    assert metrics.p_value == 1


def test_a_sure_loser_is_not_among_the_best_even_when_alone():
    result = backtest(walks(300, 0, drift=(-0.005, 0)), Fixed(1, 0), engine="batch", window=0)
    assert not result.statistics.in_confidence_set.item()


def test_riding_the_market_earns_nothing_from_the_spread():
    pair = walks(300, 0, drift=(0.004, 0.004))
    metrics = backtest(pair, Fixed(0.5, 0.5), engine="batch", window=0).statistics.iloc[0]
    # What is left of its return is the cost of rebalancing.
    assert metrics.pair_sharpe < 0 < 5 < metrics.sharpe
