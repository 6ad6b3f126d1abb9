from pathlib import Path

import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from cointel_bt.errors import SettingError
from cointel_bt.solvers import solve_surfaces
from tests.solvers.cases import HERE, QUICK, gap, reference_curves


def test_the_papers_four_cases_match_the_reference(cointel):
    cases = cointel("solve", "--paper", "--horizon", 4, "--out", "run", "--json").json["cases"]
    picked = [(case["model"]["mu"], case["model"]["rho"]) for case in cases]
    assert picked == [(0.01, -0.5), (0.01, 0.5), (0.4, -0.5), (0.4, 0.5)]
    true = {
        (model.mu, model.rho): (z, weight, log_f)
        for (model, gamma, time_left, z), weight, log_f in reference_curves()
        if (model.eta, gamma, time_left) == (0.19, 0.5, 4)
    }
    for key, case in zip(picked, cases, strict=True):
        z, weight, log_f = true[key]
        assert case["z"][0] == pytest.approx(z[0], rel=1e-5)
        assert gap(CubicSpline(case["z"], case["weight_dgm"])(z), weight) < 1e-3
        assert gap(CubicSpline(case["z"], case["log_f_fd"])(z), log_f) < 1e-4
        assert 0 < case["weight_error"] < 2e-3
    table = pd.read_csv("run/surfaces.csv")
    assert len(table) == 4 * 41 * 61
    assert table.weight_fd[-61:].tolist() == pytest.approx(cases[-1]["weight_fd"])
    assert Path("run/surfaces.html").read_text("utf-8").count('"type":"contour"') == 16


def test_the_table_shows_both_methods_over_the_range_asked_for(cointel):
    outcome = cointel("solve", "--gamma", 0, "--z-range", 0.5, 2, "--method", "fd", "--out", "run")
    # With log utility the weight at z = 2 is (0.05 − 10)/0.022.
    assert outcome.out.count("-452.2727") == 2
    assert "known exactly" in outcome.out
    assert "Weight of X, by finite differences" in Path("run/surfaces.html").read_text("utf-8")


def test_a_model_outside_the_region_claims_no_network_accuracy(cointel):
    (case,) = cointel("solve", "--kappa", 0.01, "--mu", 0, "--json").json["cases"]
    assert case["weight_error"] is None
    assert "Outside the network's trained region" in case["reason"]
    assert set(case["source"]) == {"finite differences"}


def test_a_users_weights_are_the_ones_compared(cointel):
    (case,) = cointel("solve", "--weights-file", HERE / "weights-v1.npz", "--json").json["cases"]
    assert case["weight_error"] > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--gamma 1", "gamma is 1"),
        ("--kappa 0", "does not revert"),
        ("--horizon inf", "horizon is inf"),
        ("--z-range 2 1", "lower first"),
        ("--method dmg", "Did you mean 'dgm'"),
        ("--paper --gamma -4", "--paper sets --gamma"),
        ("--weights-file none.npz", "does not exist"),
    ],
)
def test_mistakes_get_one_message(cointel, arguments, message):
    outcome = cointel("solve", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_surfaces_need_a_list_of_spreads():
    with pytest.raises(SettingError, match="in a list"):
        solve_surfaces(QUICK, -4, 1, z=1.0)
