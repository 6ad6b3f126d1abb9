from dataclasses import replace

import numpy as np
import pytest

from cointel_bt.errors import SettingError
from cointel_bt.solvers import PDE, Training, solve_pde

BRIEF = Training(steps=3, batch=8, width=4, layers=1)


def exact(at):
    return at.x[:, 0] * at.x[:, 1] + (1 - at.t) / 2


# The expected product of two Brownian motions with correlation one half.
HEAT = PDE(
    horizon=1,
    low=[-1, 0],
    high=[1, 1],
    interior=lambda at: at.u_t + (at.u_xx[:, 0, 0] + at.u_xx[:, 0, 1] + at.u_xx[:, 1, 1]) / 2,
    terminal=lambda at: at.u - at.x[:, 0] * at.x[:, 1],
    boundary=lambda at: at.u - exact(at),
)


def test_solves_in_two_dimensions_and_stops_at_the_tolerance():
    settings = Training(steps=1000, batch=64, width=8, layers=1, rate=0.02)
    solution = solve_pde(HEAT, settings=settings, tolerance=1e-4)
    totals = solution.losses.sum(axis=1)
    assert solution.converged
    assert totals[-1] < 1e-4 <= totals[:-1].min()
    at = solution.at(0.2, np.random.default_rng(0).uniform(HEAT.low, HEAT.high, (50, 2)))
    assert at.u == pytest.approx(exact(at), abs=0.02)
    assert at.u_xx.mean(axis=0) == pytest.approx(np.array([[0, 1], [1, 0]]), abs=0.05)


def test_a_small_solution_does_not_pass_for_a_converged_one():
    tiny = replace(
        HEAT,
        terminal=lambda at: at.u - 1e-5 * at.x[:, 0] * at.x[:, 1],
        boundary=lambda at: at.u - 1e-5 * exact(at),
    )
    settings = Training(steps=100, batch=32, width=4, layers=1, rate=0.02)
    solution = solve_pde(tiny, settings=settings, tolerance=1e-4)
    assert solution.losses.sum(axis=1).min() < 1e-4 and not solution.converged


def test_each_condition_sees_its_own_points():
    seen = {}

    def watch(name):
        return lambda at: seen.setdefault(name, at).u * 0 + at.u

    names = ("interior", "terminal", "boundary")
    pde = replace(HEAT, **{name: watch(name) for name in names})
    solution = solve_pde(pde, settings=replace(BRIEF, steps=1, batch=200))
    assert not solution.converged
    assert (seen["terminal"].t == 1).all()
    assert (seen["interior"].t < 1).all()
    x = seen["boundary"].x.numpy()
    faces = np.hstack([x == HEAT.low, x == HEAT.high])
    assert faces.any(axis=1).all()
    assert faces.any(axis=0).all()


def test_a_seed_repeats_and_the_boundary_is_optional():
    pde = replace(HEAT, boundary=None)
    first, second = (solve_pde(pde, settings=BRIEF).losses for _ in range(2))
    assert (first == second).all()
    assert first.all(axis=0).tolist() == [True, True, False]


def test_the_rate_warms_up_and_then_decays_to_nothing():
    rates = np.array([Training(steps=2000, rate=0.01).rate_at(n) for n in range(1, 2001)])
    assert (np.diff(rates[99:]) < 0).all()
    assert 0 < rates[-1] < 1e-6 < rates[0] < rates[99] <= 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": 0}, "horizon is 0"),
        ({"low": [0]}, "two lists"),
        ({"low": [2, 0]}, "each low below its high"),
        ({"interior": lambda at: at.u - at.x[:, :1]}, "one value a point"),
        ({"terminal": lambda at: at.u / 0}, "terminal condition is not finite"),
    ],
)
def test_bad_problems_are_refused(change, message):
    with pytest.raises(SettingError, match=message):
        solve_pde(replace(HEAT, **change), settings=BRIEF)


def test_bad_points_are_refused():
    solution = solve_pde(HEAT, settings=BRIEF)
    with pytest.raises(SettingError, match="outside the box"):
        solution.at(2, [[0, 0]])
    with pytest.raises(SettingError, match=r"shape \(n, 2\)"):
        solution.at(0, [0, 0, 0])
