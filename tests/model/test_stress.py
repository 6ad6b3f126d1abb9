import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt import Cointelation
from cointel_bt.errors import SettingError
from cointel_bt.model import Jumps, LevelDrift, LinkBreak, simulate, simulate_stressed
from cointel_bt.model._stress import make_stress, name_of

MODEL = Cointelation(mu=0.05, sigma=0.2, eta=0.15, kappa=8.0, rho=0.5, level=2.0)
PATHS = 2000

AFTER = st.floats(0, 0.1)
STRESSES = st.one_of(
    st.builds(LinkBreak, after=AFTER),
    st.builds(LevelDrift, after=AFTER, volatility=st.floats(0, 3), trend=st.floats(-3, 3)),
    st.builds(
        Jumps, after=AFTER, rate=st.floats(0, 200), size=st.floats(0, 1), lasting=st.floats(0, 1)
    ),
)


def bend(stress, bars=25, bars_per_year=12):
    """The logarithm of stressed over calm prices."""
    options = {"seed": 5, "paths": PATHS, "bars_per_year": bars_per_year}
    return np.log(
        simulate_stressed(MODEL, stress, bars, **options) / simulate(MODEL, bars, **options)
    )


@given(STRESSES, st.integers(0, 99))
def test_a_path_is_positive_and_fixed_by_its_seed_and_number(stress, seed):
    whole = simulate_stressed(MODEL, stress, 60, seed=seed, paths=4)
    part = simulate_stressed(MODEL, stress, 40, seed=seed, paths=[3, 1])
    assert (whole > 0).all()
    np.testing.assert_allclose(part, whole[[3, 1], :40], rtol=1e-12)


@given(STRESSES)
def test_prices_are_calm_until_the_stress_begins(stress):
    calm_bars = round(stress.after * 252) + 1
    stressed = simulate_stressed(MODEL, stress, 40, paths=2)
    assert np.array_equal(stressed[:, :calm_bars], simulate(MODEL, calm_bars, paths=2))


def test_after_a_break_the_spread_is_a_random_walk_with_the_models_noise():
    prices = simulate_stressed(MODEL, LinkBreak(after=1), 49, paths=PATHS, bars_per_year=12)
    spread = np.log(prices[..., 0] / prices[..., 1])
    moved = spread[:, 48] - spread[:, 12]
    assert moved.var() == pytest.approx(3 * MODEL.spread_variance, rel=0.1)
    assert abs(np.corrcoef(moved, spread[:, 12])[0, 1]) < 3 / math.sqrt(PATHS)
    x, y = np.diff(np.log(prices[:, 12:]), axis=1).reshape(-1, 2).T
    assert np.corrcoef(x, y)[0, 1] == pytest.approx(MODEL.rho, abs=0.01)
    assert y.std() * math.sqrt(12) == pytest.approx(MODEL.eta, rel=0.01)
    assert np.expm1(y).mean() * 12 == pytest.approx(MODEL.mu, abs=0.006)


def test_a_drifting_level_moves_only_the_follower_as_a_geometric_walk():
    x, y = bend(LevelDrift(volatility=0.3, trend=0.1))[:, -1].T
    assert not x.any()
    assert y.var() == pytest.approx(2 * 0.3**2, rel=0.1)
    assert np.exp(y).mean() == pytest.approx(math.exp(2 * 0.1), rel=0.03)


def test_jumps_come_at_their_rate_and_size_and_add_no_expected_return():
    bent = bend(Jumps(rate=3, size=0.1))
    jumped = np.abs(np.diff(bent, axis=1)) > 1e-12
    assert jumped.mean() == pytest.approx(1 - math.exp(-3 / 12), rel=0.02)
    assert bent[:, -1].var(axis=0) == pytest.approx([2 * 3 * 0.1**2] * 2, rel=0.1)
    assert np.exp(bent[:, -1]).mean() == pytest.approx(1, abs=0.012)


def test_the_gap_of_a_passing_jump_closes_at_the_speed_kappa():
    stress = Jumps(rate=1, size=0.1, lasting=0)
    gap = np.subtract(*bend(stress, 60, 252).transpose(2, 0, 1))
    quiet = np.abs(np.diff(bend(replace(stress, lasting=1), 60, 252), axis=1)).max(axis=2) < 1e-12
    assert np.abs(gap).max() > 0.1
    decay = math.exp(-MODEL.kappa / 252)
    np.testing.assert_allclose(gap[:, 1:][quiet], decay * gap[:, :-1][quiet], atol=1e-12)


@pytest.mark.parametrize("stress", [LinkBreak(), LevelDrift(trend=-0.5), Jumps(rate=4, after=2)])
def test_a_stress_is_read_back_from_its_name(stress):
    assert make_stress(name_of(stress)) == stress


@pytest.mark.parametrize(
    ("stress", "message"),
    [
        ("brake", "Did you mean 'break'"),
        ("jumps:rat=4", "Did you mean 'rate'"),
        ("jumps:rate=often", "rate=NUMBER"),
        ("drift:volatility=-1", "at least 0"),
        ("break:after=30", "Give more bars"),
        ("break:after=1e308", "after is"),
        ("drift:volatility=10", "milder"),
    ],
)
def test_a_bad_stress_is_refused_with_its_remedy(stress, message):
    with pytest.raises(SettingError, match=message):
        simulate_stressed(MODEL, stress, 2000)
