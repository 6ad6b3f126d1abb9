import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt import Cointelation
from cointel_bt.errors import SettingError
from cointel_bt.model import moments, simulate
from cointel_bt.model._calendar import infer_bars_per_year, simulated_times

PAPER = Cointelation(mu=0.05, sigma=0.17, eta=0.16, kappa=0.1, rho=-0.6)


def test_moments_equal_the_closed_forms():
    mu, sigma, eta, kappa, rho, x, y, t = 0.07, 0.3, 0.2, 1.5, 0.4, 2.0, 3.0, 0.8
    found = moments(Cointelation(mu, sigma, eta, kappa, rho), x, y, t)
    xx, xy, yy = 2 * mu + sigma**2, mu - kappa + rho * sigma * eta, eta**2 - 2 * kappa
    a, b = kappa * x / (mu + kappa), kappa * x * x / (xx - xy)
    c, d = 2 * kappa * b / (xx - yy), 2 * kappa * (x * y - b) / (xy - yy)
    assert found == pytest.approx(
        (
            x * math.exp(mu * t),
            a * math.exp(mu * t) + (y - a) * math.exp(-kappa * t),
            x * x * math.exp(xx * t),
            b * math.exp(xx * t) + (x * y - b) * math.exp(xy * t),
            c * math.exp(xx * t) + d * math.exp(xy * t) + (y * y - c - d) * math.exp(yy * t),
        ),
        rel=1e-12,
    )


def test_moments_need_no_special_case_where_mu_cancels_kappa():
    found = moments(Cointelation(-1.0, 0.2, 0.2, 1.0, 0.0), 2.0, 3.0, 0.5)
    assert found.y == pytest.approx((3 + 2 * 0.5) * math.exp(-0.5))


@pytest.mark.parametrize("model", [PAPER, Cointelation(0.1, 0.3, 0.25, 60.0, 0.5, level=3.0)])
def test_paths_have_the_exact_moments(model):
    x, y = simulate(model, 4, paths=20_000, bars_per_year=12, seed=3)[:, -1].T
    exact = moments(model, 100, 100 * model.level, 0.25)
    for sample, expected in zip((x, y, x * x, x * y, y * y), exact, strict=True):
        assert abs(sample.mean() - expected) < 4 * sample.std() / math.sqrt(len(sample))
    gap = model.level**2 * exact.xx - 2 * model.level * exact.xy + exact.yy
    assert np.mean((model.level * x - y) ** 2) == pytest.approx(gap, rel=0.04)


@given(st.floats(0, 2000), st.floats(0.01, 3), st.floats(-1, 0.999), st.integers(0, 99))
def test_prices_stay_positive(kappa, eta, rho, seed):
    assert simulate(Cointelation(0, 0.5, eta, kappa, rho), 30, seed=seed).min() > 0


def test_a_path_depends_only_on_the_seed_and_its_number():
    many = simulate(PAPER, 700, seed=5, paths=1500)
    np.testing.assert_array_equal(simulate(PAPER, 600, seed=5, paths=range(7, 9)), many[7:9, :600])
    assert not np.allclose(simulate(PAPER, 700, seed=6)[0], many[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bars": 0}, "bars is 0"),
        ({"bars": 10**6, "paths": 10**6}, "paths × bars"),
        ({"bars": 9, "seed": -1}, "seed is -1"),
        ({"bars": 20_000, "bars_per_year": 1}, "leave the range"),
    ],
)
def test_impossible_requests_are_refused(arguments, message):
    with pytest.raises(SettingError, match=message):
        simulate(PAPER, **arguments)


@pytest.mark.parametrize("bars_per_year", [4, 12, 52, 252, 365, 8766])
def test_simulated_dates_give_back_their_bars_per_year(bars_per_year):
    assert infer_bars_per_year(simulated_times(505, bars_per_year)) == bars_per_year


@pytest.mark.parametrize(("minutes", "each_day"), [(1, 390), (5, 78), (30, 13)])
def test_exchange_hours_count_only_the_open_bars(minutes, each_day):
    days = np.busday_offset("2024-03-01", np.arange(60)).astype("datetime64[s]")
    times = (days[:, None] + 52_200 + 60 * minutes * np.arange(each_day)).ravel()[:505]
    assert infer_bars_per_year(times) == pytest.approx(252 * each_day, rel=0.04)
