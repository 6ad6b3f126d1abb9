import pandas as pd
import pytest

from cointel_bt.feeds import simulate_universe
from cointel_bt.research import sweep
from tests.support import gappy_pair

SWEEP = ("sweep", "pair.csv", "--strategies", "zscore", "--window", 30, "--train", 30, "--step", 20)
GRID = ("--grid", "entry=1,1.5", "--grid", "lookback=10, 20", "--grid", "cost-bps=0,10")


@pytest.fixture(autouse=True)
def prices(tmp_path):
    gappy_pair(150).to_frame().to_csv(tmp_path / "pair.csv")


def test_each_cost_is_a_scenario_with_choices_of_its_own(cointel, tmp_path):
    found = cointel(*SWEEP, *GRID, "--out", "run", "--json").json
    assert found["trial_count"] == 4
    assert found["trials"][1]["settings"] == {"entry": 1, "lookback": 20}
    assert [(one["cost_bps"], len(one["choices"])) for one in found["scenarios"]] == [
        (0, 5),
        (10, 5),
    ]
    equity = pd.read_csv(tmp_path / "run/bars.csv").query("cost_bps == 10")["equity"]
    assert found["scenarios"][1]["total_return"] == pytest.approx(equity.iloc[-1] / 100_000 - 1)
    assert len(pd.read_csv(tmp_path / "run/trials.csv")) == 8


def test_a_portfolio_is_swept_with_peers_its_groups_and_its_limits(cointel, tmp_path):
    cointel("simulate", "--universe", 15, "--bars", 150, "--out", "u.csv", "--groups", "g.csv")
    walk = ("--window", 60, "--train", 30, "--grid", "half-life=8,32", "--out", "run", "--json")
    limits = ("--groups", "g.csv", "--pairs", 9, "--max-weight", 0.05)
    found = cointel("sweep", "u.csv", "--portfolio", *limits, *walk).json
    options = {"window": 60, "train": 30, "pairs": 9, "max_weight": 0.05}
    expected = sweep(simulate_universe(15, 150), "peers", {"half_life": [8, 32]}, **options)
    assert found["rules"]["max_weight"] == 0.05
    bars = pd.read_csv(tmp_path / "run/bars.csv")
    assert bars["equity"].tolist() == pytest.approx(expected.bars["equity"].tolist(), rel=1e-9)
    assert "Sweep of 15 symbols" in (tmp_path / "run/report.html").read_text("utf-8")


def test_the_verdict_rests_on_the_highest_cost(cointel):
    assert cointel(*SWEEP, *GRID).out.startswith("Walking forward among 4 trials at 10 bps")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "nothing to sweep"),
        (("--grid", "entry"), "NAME=VALUE"),
        (("--grid", "entry=1", "--grid", "entry=2"), "names entry twice"),
        (("--grid", "gamma=-1"), "cannot be swept with zscore"),
        (("--grid", "cost_bps=1,2", "--cost-bps", 3), "both set and swept"),
        (("--members", "m.csv"), "--members is only for a portfolio"),
        (("--groups", "g.csv"), "--groups is only for a portfolio"),
        (("--pairs", 3), "--pairs is only for a portfolio"),
        (("--max-net", 0), "--max-net is only for a portfolio"),
        (("--portfolio", "--symbols", "X", "Y"), "--symbols picks the legs of one pair"),
    ],
)
def test_a_mistake_exits_with_one_message(cointel, options, message):
    outcome = cointel(*SWEEP, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
