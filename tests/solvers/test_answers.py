import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt import Cointelation
from cointel_bt.errors import SettingError
from cointel_bt.solvers import FiniteDifferences, load_dgm
from cointel_bt.solvers._accuracy import measure, model_for
from tests.solvers.cases import (
    PAPER,
    QUICK,
    WEAK,
    coefficients,
    gap,
    long_run_weight,
    reference_curves,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=[FiniteDifferences, load_dgm])
def solver(request):
    return request.param()


@pytest.mark.parametrize(
    ("make", "source", "weight_gap", "value_gap"),
    [(FiniteDifferences, "finite differences", 1e-4, 1e-4), (load_dgm, "network", 1e-3, 1e-3)],
)
def test_matches_the_reference_table(make, source, weight_gap, value_gap):
    curves = list(reference_curves())
    assert len(curves) == 33
    for problem, weight, log_f in curves:
        found = make().solve(*problem)
        assert set(found.source) == {source}
        assert found.reason == ""
        assert gap(found.weight, weight) < weight_gap
        assert gap(found.log_f, log_f) < value_gap
        assert (make().weight(*problem) == found.weight).all()


def test_network_is_accurate_on_200_random_models():
    errors = measure(load_dgm(), 200, seed=2)
    assert 0 < errors.weight.min() <= errors.weight.max() < 2e-3
    assert errors.tails.max() < 1e-2


def test_random_models_have_the_scaled_parameters_asked_for():
    _, s, c, _ = coefficients(model_for(0.3, -0.6), 0, 1)
    a = math.sqrt(s / 2)
    assert (a, 2 * a * (c / s - 0.5)) == pytest.approx((0.3, -0.6))


@pytest.mark.parametrize(("gamma", "time_left"), [(-4, 0), (0, 2), (0, math.inf)])
def test_no_time_or_log_utility_gives_the_myopic_weight(solver, gamma, time_left):
    z = [1e-3, 0.9, 1.2, 50]
    for model in (QUICK, WEAK):
        m, s, _, p = coefficients(model, gamma, z)
        found = solver.solve(model, gamma, time_left, z)
        assert found.weight == pytest.approx(p * m / s, rel=1e-12)
        assert not found.log_f.any()
        assert set(found.source) == {"closed form"}


@pytest.mark.parametrize("gamma", [-4, 0.5])
def test_long_horizons_reach_the_long_run_formula(solver, gamma):
    z = [0.8, 1.0, 1.2]
    true = long_run_weight(QUICK, gamma, z)
    endless = solver.solve(QUICK, gamma, math.inf, z)
    assert endless.weight == pytest.approx(true, rel=1e-12)
    assert (endless.log_f == gamma * math.inf).all()
    for time_left in (30, 1e300):
        assert gap(solver.weight(QUICK, gamma, time_left, z), true) < 1e-3


@pytest.mark.parametrize(
    ("model", "gamma"),
    # The second's tilted spread is recurrent, yet its terminal condition is not integrable.
    [(WEAK, -4), (model_for(0.1, -5), -8)],
)
def test_long_run_formula_is_not_used_where_it_is_not_the_limit(solver, model, gamma):
    z = [0.2, 0.5, 1.0]
    found = solver.solve(model, gamma, math.inf, z)
    assert "long finite horizon" in found.reason
    assert set(found.source) == {"finite differences"}
    assert gap(found.weight, solver.weight(model, gamma, 1e6, z)) < 1e-6
    assert gap(found.weight, long_run_weight(model, gamma, z)) > 0.02


@pytest.mark.parametrize("gamma", [-4, 0.5])
@pytest.mark.parametrize("a", [1e-4, 1e-6])
def test_near_identical_legs_follow_the_riccati_solution(solver, a, gamma):
    q, xi, theta = (1 - gamma) ** -0.5, np.linspace(-3, 3, 7), 0.7
    t = math.tanh(q * theta)
    true = -xi * q * (q + t) / (1 + q * t) / (2 * a)
    twins = Cointelation(0.0, 0.2, 0.2, 1.0, 1 - 25 * a * a)
    assert gap(solver.weight(twins, gamma, theta, np.exp(a * xi)), true) < 1e-3


def test_slope_of_the_value_gives_the_weight_far_from_the_centre():
    z = np.outer([1e-8, 0.01, 40, 1e5], np.exp([-1e-4, 0, 1e-4]))
    found = FiniteDifferences().solve(PAPER, -2, 1.5, z)
    m, s, _, p = coefficients(PAPER, -2, z[:, 1])
    slope = (found.log_f[:, 2] - found.log_f[:, 0]) / 2e-4
    assert found.weight[:, 1] == pytest.approx(p * (m / s + slope), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "gamma", "z", "cause"),
    [
        (WEAK, 0.5, 1.0, "reversion is weak"),
        (model_for(0.1, 2), -1, 1.0, "volatilities differ"),
        (QUICK, -40, 1.0, "gamma is outside -15 to 0.80"),
        (PAPER, -12, 1.0, "so cautious a gamma"),
        (QUICK, -4, 9.0, "z is far"),
    ],
)
def test_outside_its_region_the_network_gives_way_and_says_why(model, gamma, z, cause):
    found = load_dgm().solve(model, gamma, 1, z)
    true = FiniteDifferences().solve(model, gamma, 1, z)
    assert found.source == "finite differences"
    assert cause in found.reason
    assert (found.weight, found.log_f) == (true.weight, true.log_f)


def test_each_point_has_its_own_source():
    found = load_dgm().solve(QUICK, -4, 1, [[1.0, 0.1], [9.0, 1.1]])
    assert (found.source == "network").tolist() == [[True, False], [False, True]]


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


@given(
    kappa=powers_of_ten(-12, 12),
    ratio=powers_of_ten(-9, 3),
    sigma=powers_of_ten(-6, 2),
    eta=powers_of_ten(-6, 2),
    apart=powers_of_ten(-12, 0.3),
    caution=powers_of_ten(-6, 6),
    time_left=powers_of_ten(-12, 12) | st.just(math.inf),
)
def test_any_reverting_model_has_finite_weights(
    kappa, ratio, sigma, eta, apart, caution, time_left
):
    model = Cointelation(kappa * (ratio - 1), sigma, eta, kappa, 1 - apart)
    found = load_dgm().solve(model, 1 - caution, time_left, [1e-300, 1e-3, ratio, 1e3, 1e300])
    assert np.isfinite(found.weight).all()
    assert time_left == math.inf or np.isfinite(found.log_f).all()
    assert found.weight[-1] < 0


@pytest.mark.parametrize("shape", [(), (0,), (1,), (2, 3), (20_001,)])
def test_answers_are_shaped_like_z(solver, shape):
    found = solver.solve(QUICK, -4, 1, np.ones(shape))
    assert found.weight.shape == found.log_f.shape == found.source.shape == shape
    assert np.allclose(found.weight, solver.weight(QUICK, -4, 1, 1), rtol=1e-11)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": Cointelation(0.05, 0.2, 0.2, 0, 0.5)}, "kappa is 0"),
        ({"model": Cointelation(-2, 0.2, 0.2, 1, 0.5)}, "Give mu above -1"),
        ({"model": {"mu": 1}}, "Give a Cointelation"),
        ({"gamma": 1}, "gamma is 1.*below 1"),
        ({"gamma": [0.1, 0.2]}, "gamma holds several"),
        ({"time_left": -1}, "time_left is -1"),
        ({"time_left": math.nan}, "time_left is nan"),
        ({"z": [1, 0]}, "z holds 0"),
        ({"z": [1, math.nan]}, "z holds nan"),
        ({"z": "1.1"}, "not numbers"),
        ({"z": [[1], [1, 2]]}, "unequal length"),
        ({"z": np.broadcast_to(1.0, 10**7 + 1)}, "at most 10,000,000"),
    ],
)
def test_bad_questions_are_refused(change, message):
    with pytest.raises(SettingError, match=message):
        load_dgm().weight(**{"model": QUICK, "gamma": -4, "time_left": 1, "z": 1} | change)
