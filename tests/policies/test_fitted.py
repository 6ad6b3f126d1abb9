import datetime
import math
from dataclasses import replace

import numpy as np
import pytest

from cointel_bt import Cointelation
from cointel_bt.errors import SettingError
from cointel_bt.feeds import simulate_pair
from cointel_bt.model import simulate
from cointel_bt.policies import MeanVariance, StochasticControl
from tests.support import REVERTING, gappy_pair, pair_of, reshaped, run

MODEL = Cointelation(mu=0.05, sigma=0.17, eta=0.16, kappa=2.0, rho=-0.6)
S, C = 0.17**2 + 2 * 0.6 * 0.17 * 0.16 + 0.16**2, 0.16**2 + 0.6 * 0.17 * 0.16
UNCAPPED = {"window": 0, "max_gross": math.inf, "bars_per_year": 252}
PAIR = pair_of([[100, 100], [104, 100], [100, 103], [99, 100]])
M = 2.05 - 2 * PAIR.close[:, 0] / PAIR.close[:, 1]


def test_log_utility_holds_drift_over_variance():
    bars = run(PAIR, StochasticControl(model=MODEL, gamma=0), **UNCAPPED).bars
    np.testing.assert_allclose(bars.target_x, M / S, rtol=1e-4)
    np.testing.assert_array_equal(bars.target_y, -bars.target_x)


@pytest.mark.parametrize("horizon", ["inf", math.inf, "2090-01-01", datetime.date(2090, 1, 1)])
def test_a_far_horizon_gives_the_long_run_weight(horizon):
    bars = run(PAIR, StochasticControl(model=MODEL, horizon=horizon), **UNCAPPED).bars
    q = math.sqrt(1 / 5)
    np.testing.assert_allclose(bars.target_x, q * M / S + (q - 1) * C / S, atol=4e-3)


def test_at_the_end_date_control_is_myopic_and_after_it_flat():
    result = run(PAIR, StochasticControl(model=MODEL, horizon="2024-01-02"), **UNCAPPED)
    assert result.bars.target_x.tolist()[1:] == pytest.approx([M[1] / S / 5, 0, 0])
    assert [event.kind for event in result.events] == ["horizon_passed"]


def test_a_given_model_may_be_led_by_the_second_leg():
    swapped = reshaped(PAIR, lambda prices: prices[:, ::-1])
    bars = run(swapped, StochasticControl(model=MODEL, gamma=0, leader="y"), **UNCAPPED).bars
    np.testing.assert_allclose(bars.target_y, M / S, rtol=1e-4)


def test_without_reversion_control_holds_nothing_and_says_so():
    result = run(PAIR, StochasticControl(model=replace(MODEL, mu=-3)), **UNCAPPED)
    assert result.orders.empty
    assert [event.kind for event in result.events] == ["no_reversion"]


def test_a_failed_fit_is_shown_with_its_date():
    result = run(pair_of([[10, 20]] * 60), "control", window=30)
    assert [(event.kind, event.time) for event in result.events] == [
        ("failed_fit", result.pair.times[30]),
        ("failed_fit", result.pair.times[51]),
    ]


def test_the_fit_changes_only_on_refit_bars():
    kappa = run(gappy_pair(), "mvc", settings={"refit": 25}, window=150).signals.kappa
    assert np.flatnonzero(kappa.diff().fillna(0)).tolist() == [25, 50, 75, 100]


def test_mean_variance_follows_the_instantaneous_formula():
    bars = run(PAIR, MeanVariance(model=MODEL, tau=0.3), **UNCAPPED).bars
    np.testing.assert_allclose(
        bars.target_x, (C + 0.3 * (M - (0.17**2 - 0.16**2) / 2)) / S, atol=4e-3
    )
    np.testing.assert_allclose(bars.target_x + bars.target_y, 1)


def test_mean_variance_is_best_on_simulated_returns():
    model = replace(MODEL, kappa=6.0)
    returns = np.log(simulate(model, 2, paths=20_000, bars_per_year=12)[:, 1] / 100)
    mixes = np.linspace(0, 1, 201)
    mixed = returns @ np.array([mixes, 1 - mixes])
    best = mixes[np.argmax(2 * 0.1 * mixed.mean(axis=0) - mixed.var(axis=0))]
    bars = run(PAIR, MeanVariance(model=model, tau=0.1), window=0, bars_per_year=12).bars
    assert bars.target_x.iloc[0] == pytest.approx(best, abs=0.03)


def test_mean_variance_never_goes_short():
    bars = run(pair_of([[200, 100], [50, 100]]), MeanVariance(model=MODEL), **UNCAPPED).bars
    assert bars.target_x.tolist() == [0, 1]


def test_switching_holds_whichever_part_has_led_so_far():
    pair = gappy_pair(500, seed=1, model=replace(REVERTING, mu=0.25))
    control, mvc, switching = (
        run(pair, name, window=100).bars for name in ("control", "mvc", "switching")
    )
    leads = control.equity >= mvc.equity
    assert 0.05 < leads.mean() < 0.95
    for leg in ("target_x", "target_y"):
        np.testing.assert_allclose(switching[leg], control[leg].where(leads, mvc[leg]), atol=1e-12)


@pytest.mark.parametrize("strategy", ["mvc", "control", "switching", "bands"])
def test_a_threshold_skips_only_small_trades(strategy):
    pair = simulate_pair(REVERTING, 400, 4)
    eager, lazy = (
        run(pair, strategy, settings={"threshold": size}, window=100, fill="close").bars
        for size in (0, 0.2)
    )
    assert 0 < (lazy.traded > 0).sum() < (eager.traded > 0).sum()
    trades = lazy[(lazy.traded > 0) & (lazy.target_x != 0)]
    assert (trades.traded / trades.equity).min() > 0.195


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"gamma": 1}, "gamma is 1. Give a finite number below 1"),
        ({"horizon": "soon"}, "years .* an end date"),
        ({"horizon": 2030}, "2030-12-31"),
        ({"horizon": -1}, "horizon is -1"),
        ({"horizon": "2024-13-01"}, "an end date"),
        ({"model": {"mu": 0}}, "Give a Cointelation"),
        ({"gama": -2}, "Did you mean 'gamma'"),
    ],
)
def test_bad_settings_name_their_remedy(settings, message):
    with pytest.raises(SettingError, match=message):
        run(PAIR, "control", settings=settings)


def test_a_window_too_short_to_fit_names_its_flag():
    with pytest.raises(SettingError, match="--window"):
        run(PAIR, "control", window=1)
