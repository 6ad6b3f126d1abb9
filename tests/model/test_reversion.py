import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from cointel_bt.model import Cointelation, simulate
from cointel_bt.model._reversion import _either_leads, _positive_part, reversion_test
from cointel_bt.model._reversion_sums import lane_sign_sums

PATHS, BARS = 2000, 250


def walks(kind):
    random = np.random.default_rng(0)
    shape = (2, PATHS, BARS)
    steps = random.standard_t(3, shape) if kind == "fat tails" else random.standard_normal(shape)
    steps[1] = 0.7 * steps[0] + 0.7 * steps[1]
    if kind == "calming":
        steps[..., :50] *= 4
    logs = np.cumsum(steps + {"drift": 0.3}.get(kind, 0), axis=-1)
    if kind == "bounce":
        logs += random.choice([-1, 1], shape)
    if kind == "late":
        logs[1, :, 1:] = (logs[1, :, 1:] + logs[1, :, :-1]) / 2
    if kind == "bad tick":
        logs[1, :, 100] += 70
    return np.exp(logs / 100)


def reverting(kappa, rho, bars, paths=200):
    model = Cointelation(0.05, 0.2, 0.2, kappa, rho)
    return simulate(model, bars, paths=paths).transpose(2, 0, 1)


@pytest.mark.parametrize("kind", ["fat tails", "calming", "drift", "bounce", "late", "bad tick"])
def test_random_walks_raise_no_more_false_alarms_than_promised(kind):
    p = reversion_test(*walks(kind)).p_value
    assert np.mean(p < 0.05) < 0.06
    assert np.mean(p < 0.005) < 0.008


@pytest.mark.parametrize("leader", ["auto", "x", "y"])
def test_plain_random_walks_use_most_of_the_false_alarms_allowed(leader):
    assert 0.025 < np.mean(reversion_test(*walks("plain"), leader).p_value < 0.05) < 0.06


@pytest.mark.parametrize(("kappa", "rho", "bars"), [(2, -0.6, 2000), (12, 0.7, 1000)])
def test_reverting_pairs_are_found(kappa, rho, bars):
    assert np.mean(reversion_test(*reverting(kappa, rho, bars)).p_value < 0.05) > 0.95


def test_naming_the_true_leader_gains_power_and_the_wrong_one_loses_it():
    x, y = reverting(4, 0.0, 1000)
    right, either, wrong = (np.median(reversion_test(x, y, s).p_value) for s in ("x", "auto", "y"))
    assert right < either < 0.05 < wrong


def test_a_ratio_of_white_noise_is_found_by_its_crosses_alone():
    x = walks("plain")[0, :200]
    y = x * np.exp(np.random.default_rng(1).normal(0, 0.001, x.shape))
    evidence = reversion_test(x, y)
    assert (evidence.p_value < 0.05).mean() > 0.98
    assert (evidence.lasting < 0.05).mean() < 0.1


def test_prices_that_stand_still_make_no_crosses():
    x, y = walks("plain")[:, :20]
    halted = [np.pad(leg, ((0, 0), (0, 2000)), "edge") for leg in (x, y)]
    assert (lane_sign_sums(*halted).crosses <= lane_sign_sums(x, y).crosses + 32).all()


def test_the_sums_are_those_of_a_plain_loop():
    x, y = walks("plain")[:, 0]
    spread, profit, signs = np.log(x / y), 0.0, []
    for bar in range(1, BARS):
        signs.append(np.sign(spread[bar] - spread[max(0, bar - 31) : bar + 1].mean()))
        if bar + 2 < BARS:
            profit -= np.sign(spread[bar] - spread[: bar + 1].mean()) * np.diff(spread)[bar + 1]
    sums = lane_sign_sums(x[None], y[None])
    assert sums.hd[0] == pytest.approx(profit)
    assert sums.crosses[0] == np.count_nonzero(np.diff(signs))


@pytest.mark.parametrize("cosine", [-0.6, 0.0, 0.9])
def test_the_allowance_for_the_leader_is_exact_for_normal_statistics(cosine):
    first, other = np.random.default_rng(2).standard_normal((2, 200_000))
    p = _either_leads(first, cosine * first + np.sqrt(1 - cosine**2) * other, cosine)
    for level in (0.3, 0.05, 0.002):
        assert np.mean(p < level) == pytest.approx(level, abs=4 * np.sqrt(level / len(p)))


def test_the_far_tail_is_resolved():
    p = _either_leads(np.array([20.0]), np.array([-1.0]), np.array([0.0]))
    assert p[0] == pytest.approx(norm.sf(20) + np.exp(-200) / 4, rel=1e-9, abs=0)


@given(st.tuples(*[st.floats(-2, 2)] * 3))
def test_the_positive_part_drops_negative_eigenvalues(entries):
    a, b, c = entries
    values, vectors = np.linalg.eigh([[a, b], [b, c]])
    expected = vectors * np.maximum(values, 0) @ vectors.T
    assert _positive_part(a, b, c) == pytest.approx(expected[np.triu_indices(2)], abs=1e-9)
