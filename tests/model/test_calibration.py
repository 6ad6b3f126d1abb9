import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt import Cointelation
from cointel_bt.model import simulate
from cointel_bt.model._calibration import calibrate
from tests.support import REVERTING


def closes(model, bars, paths=1, seed=0):
    return np.ascontiguousarray(simulate(model, bars, paths=paths, seed=seed).transpose(2, 0, 1))


@pytest.mark.parametrize("kappa", [8.0, 150.0])
def test_known_parameters_are_recovered(kappa):
    model = Cointelation(0.03, 0.25, 0.18, kappa, 0.6, level=0.4)
    fits = calibrate(*closes(model, 5000, paths=60), 252)
    assert fits.x_leads.all()
    assert fits.reverts.all()
    for name, tolerance in {"sigma": 0.01, "eta": 0.01, "rho": 0.02, "kappa": 0.05}.items():
        assert getattr(fits.models, name).mean() == pytest.approx(getattr(model, name), tolerance)
    assert fits.models.level.mean() == pytest.approx(0.4, rel=0.002)
    assert fits.kappa_error.mean() == pytest.approx(fits.models.kappa.std(), rel=0.3)


@given(st.integers(0, 999), st.floats(1e-4, 1e4))
def test_order_and_units_of_the_legs_change_only_leader_and_level(seed, factor):
    x, y = closes(REVERTING, 200, seed=seed)
    fits, other = calibrate(x, y, 252), calibrate(y * factor, x, 252)
    assert other.x_leads != fits.x_leads
    for name in ("mu", "sigma", "eta", "kappa", "rho"):
        assert getattr(other.models, name) == pytest.approx(getattr(fits.models, name), rel=1e-8)
    assert other.spread(y[:, -1] * factor, x[:, -1]) == pytest.approx(
        fits.spread(x[:, -1], y[:, -1])
    )


def test_the_user_may_choose_the_leader():
    x, y = closes(REVERTING, 3000)
    assert not calibrate(x, y, 252, "y").x_leads[0]


def test_diverging_legs_show_no_reversion():
    x, y = closes(Cointelation(0, 0.02, 0.02, 0, 0.5), 300)
    fits = calibrate(x * np.exp(0.01 * 1.015 ** np.arange(300)), y, 252)
    assert (fits.failed[0], fits.reverts[0], fits.models.kappa[0]) == (False, False, 0)


def test_still_or_identical_legs_fail_without_harming_other_lanes():
    x, y = closes(REVERTING, 300, paths=3)
    y[0], y[1] = 50.0, 3 * x[1]
    fits = calibrate(x, y, 252)
    assert fits.failed.tolist() == [True, True, False]
    assert fits.models.lane(2) == calibrate(x[2:], y[2:], 252).models.lane(0)


def test_the_drift_is_the_posterior_mean_under_a_prior_deviation_of_10_percent():
    x, y = closes(Cointelation(0.5, 0.2, 0.2, 8.0, 0.5), 505)
    returns = np.diff(x[0]) / x[0, :-1]
    # Two years measure the drift to a variance of sigma²/2.
    precision = 2 / (252 * returns.var())
    expected = 252 * returns.mean() * precision / (precision + 1 / 0.1**2)
    assert calibrate(x, y, 252, "x").models.mu[0] == pytest.approx(expected, rel=0.01)
