import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from cointel_bt.model._parameters import ModelLanes
from cointel_bt.solvers import FiniteDifferences, _grid, load_dgm
from cointel_bt.solvers._scheme import Scheme
from cointel_bt.solvers._table import Table
from tests.solvers.cases import PAPER, QUICK, WEAK, gap

pytestmark = pytest.mark.filterwarnings("error")


def bind(models, gamma, lanes, make=load_dgm):
    return make().bind(ModelLanes.of(*models), gamma, np.ones(lanes, bool))


@pytest.fixture
def steps(monkeypatch):
    """The finite-difference steps taken, from an empty cache."""
    taken, advance = [], Scheme.advance
    _grid.grid_for.cache_clear()
    monkeypatch.setattr(Scheme, "advance", lambda *given: taken.append(1) or advance(*given))
    return taken


@pytest.mark.parametrize("make", [load_dgm, FiniteDifferences])
@pytest.mark.parametrize("time_left", [0, 0.3, 5.0, math.inf])
def test_a_lane_does_not_depend_on_the_others(make, time_left):
    models = [PAPER, QUICK, WEAK, QUICK, QUICK, QUICK]
    gamma, z = np.array([0.5, -4, -4, -4, 0, -50]), np.array([1.2, 0.9, 1.1, 7.0, 1.1, 1.1])
    weights, fell_back = bind(models, gamma, 6, make).weights(time_left, z)
    for i, model in enumerate(models):
        alone = bind([model], gamma[i], 1, make).weights(time_left, z[i : i + 1])
        assert (weights[i], fell_back[i]) == (pytest.approx(alone[0][0], rel=1e-12), alone[1][0])


@pytest.mark.parametrize(("model", "gamma"), [(PAPER, 0.5), (QUICK, -4)])
@pytest.mark.parametrize("time_left", [0.004, 1.0, 1e9])
def test_lanes_that_share_a_model_get_the_networks_own_answers(model, gamma, time_left):
    z = np.exp(np.random.default_rng(0).normal(0, 1, 4000))
    shared, alone = bind([model], gamma, 4000), bind([model], gamma, 1)
    weights, fell_back = shared.weights(time_left, z)
    assert shared._shortcut._table.look_up(0.5, np.zeros(4000)) is not None
    assert 0 < fell_back.sum() < 4000
    true = np.concatenate([alone.weights(time_left, z[i : i + 1])[0] for i in range(200)])
    assert weights[:200] == pytest.approx(true, rel=1e-12, abs=1e-12)


def test_a_table_refuses_a_function_that_it_cannot_match():
    position = np.linspace(-3, 3, 4000)
    assert Table(lambda u, x: np.abs(x)).look_up(0.3, position) is None
    smooth = Table(lambda u, x: np.sin(x) / (u + 0.01)).look_up(0.02, position)
    assert gap(smooth, np.sin(position) / 0.03) < 1e-13


@pytest.mark.parametrize(("model", "z"), [(QUICK, 1.1), (QUICK, 0.1), (WEAK, 3.0)])
def test_rounding_noise_in_a_fit_stays_rounding_noise(model, z):
    nudged = [replace(model, kappa=model.kappa * (1 + n * 1e-15)) for n in range(5)]
    weights, _ = bind(nudged, -4, 5).weights(8.0, np.full(5, z))
    assert weights == pytest.approx(weights[0], rel=1e-12)


def test_a_fit_is_solved_once_and_earlier_questions_change_no_answer(steps):
    bound, z = bind([WEAK], -4, 1), np.array([1.3])
    bound.weights(4.0, z)
    first = len(steps)
    for time_left in np.linspace(4, 0.1, 50):
        late, fell_back = bound.weights(time_left, z)
    assert fell_back.all()
    assert 0 < first == len(steps) < 100
    _grid.grid_for.cache_clear()
    assert bind([WEAK], -4, 1).weights(0.1, z)[0] == late


@pytest.mark.parametrize("time_left", [0, 1.0, math.inf])
def test_inactive_lanes_hold_nothing_and_cost_nothing(steps, time_left):
    odd = np.array([0.0, -3.0, 1e300, 0.0])
    columns = (np.append(odd, value) for value in vars(QUICK).values())
    bound = load_dgm().bind(ModelLanes(*columns), -4, np.arange(5) == 4)
    weights, fell_back = bound.weights(time_left, np.array([1, -1, math.inf, math.nan, 1.1]))
    assert weights == pytest.approx([0, 0, 0, 0, *load_dgm().weight(QUICK, -4, time_left, [1.1])])
    assert not fell_back.any()
    assert not steps


def test_inactive_lanes_of_a_shared_model_hold_nothing():
    for active in ([False], [True, False], [False, False]):
        bound = load_dgm().bind(ModelLanes.of(QUICK), -4, np.array(active))
        assert (bound.weights(1.0, np.full(len(active), 1.1))[0] != 0).tolist() == active


def test_a_bound_solver_travels_to_another_process():
    bound, z = bind([QUICK], -4, 2), np.array([1.1, 9.0])
    before = bound.weights(1.0, z)[0]
    packed = pickle.dumps(bound)
    assert len(packed) < 150_000
    assert (pickle.loads(packed).weights(1.0, z)[0] == before).all()
