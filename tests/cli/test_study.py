import json

import pandas as pd
import pytest

SMALL = ("--paths", 6, "--bars", 30)
QUICK = ("study", "--strategies", "mvc,hold", "--window", 30, *SMALL)


def test_the_preset_prints_json_with_a_mean_and_its_error(cointel):
    found = cointel("study", "--preset", "paper", "--seed", 3, *SMALL, "--json").json
    assert list(found["strategies"]) == ["mvc", "control", "switching", "bands", "bands-ls"]
    assert all(one["standard_error"] > 0 for one in found["strategies"].values())
    assert (found["paths"], found["seed"], found["parameters"]) == (6, 3, "true")
    assert (found["model"]["kappa"], found["rules"]["max_gross"]) == (0.1, "inf")


def test_the_preset_prints_our_figures_beside_the_papers(cointel):
    lines = cointel("study", "--preset", "paper", *SMALL).out.splitlines()
    (row,) = (line for line in lines if line.startswith("switching, mean return"))
    assert "83%" in row
    assert "±" in row
    assert any("gamma=0.5, horizon=" in line for line in lines)


def test_options_override_the_preset_one_at_a_time(cointel):
    options = ("--kappa", 10, "--cost-bps", 7, "--parameters", "estimated", "--strategies", "mvc")
    found = cointel("study", "--preset", "paper", *SMALL, *options, "--json").json
    assert (found["model"]["kappa"], found["model"]["rho"]) == (10, -0.6)
    assert [found["rules"][name] for name in ("cost_bps", "borrow_bps", "window")] == [7, 0, 504]


def test_a_known_model_is_both_simulated_and_told(cointel):
    model = "mu=0,sigma=0.3,eta=0.2,kappa=3,rho=0.1"
    found = cointel(*QUICK, "--model", model, "--json").json
    assert found["model"]["sigma"] == found["settings"]["mvc"]["model"]["sigma"] == 0.3


def test_the_files_agree_with_what_is_printed(cointel, tmp_path):
    printed = cointel(*QUICK, "--stress", "drift", "--stress", "jumps", "--out", "run", "--json")
    assert json.loads((tmp_path / "run/summary.json").read_text()) == printed.json
    outcomes = pd.read_csv(tmp_path / "run/outcomes.csv")
    mean = outcomes.query("scenario == 'drift' and strategy == 'hold'")["total_return"].mean()
    assert printed.json["stress"]["drift"]["strategies"]["hold"]["mean_return"] == pytest.approx(
        mean
    )
    assert "under the stress jumps" in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--stress", "jump"), "Did you mean 'jumps'"),
        (("--paths", 10**10), "1,000,000"),
        (("--set", "seed=3"), "no setting of a strategy"),
        (("--out", "taken"), "not a folder"),
    ],
)
def test_a_mistake_exits_with_one_message(cointel, tmp_path, options, message):
    (tmp_path / "taken").touch()
    outcome = cointel(*QUICK, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
