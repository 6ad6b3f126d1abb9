import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cointel_bt import compare
from cointel_bt.cli._source import SourceOptions
from cointel_bt.policies._names import BUILT_IN
from tests.research.handmade import reverting_pair, walks

QUICK = ("--window", 800, "--engine", "batch")
HEADLINE = ["total_return", "sharpe", "max_drawdown", "turnover", "costs"]


@pytest.fixture
def prices(tmp_path):
    reverting_pair().to_frame().to_csv(tmp_path / "my prices.csv")
    return "my prices.csv"


def test_compare_writes_the_three_files_of_the_contract(cointel, prices):
    printed = cointel("compare", prices, "--window", 800, "--out", "runs/one", "--json").json
    folder = Path("runs/one")
    assert {path.name for path in folder.iterdir()} == {
        "report.html",
        "summary.json",
        "bars.csv",
        "run.toml",
    }
    assert json.loads((folder / "summary.json").read_text()) == printed
    assert list(printed["strategies"]) == list(BUILT_IN)
    bars = pd.read_csv(folder / "bars.csv", engine="pyarrow")
    assert ",".join(bars) == (
        "date,strategy,price_x,price_y,target_x,target_y,shares_x,shares_y,costs,equity"
    )
    for name, figures in printed["strategies"].items():
        rows = bars[bars.strategy == name]
        assert list(figures)[:5] == HEADLINE
        np.testing.assert_array_equal(rows[["price_x", "price_y"]], reverting_pair().close[800:])
        assert rows.equity.iloc[-1] / 100_000 - 1 == figures["total_return"]
        assert rows.costs.sum() == pytest.approx(figures["costs"])


def test_without_out_it_prints_80_columns_and_writes_nothing(cointel, prices):
    outcome = cointel("compare", prices, *QUICK)
    lines = outcome.out.splitlines()
    assert outcome.status == 0
    assert max(map(len, lines)) <= 80
    assert set(BUILT_IN) <= {line.split(" ")[0] for line in lines}
    assert "--out" in lines[-1]
    assert [path.name for path in Path().iterdir()] == [prices]


def test_options_reach_the_run_and_the_recorded_command_repeats_it(cointel, prices):
    options = ("--strategies", "mvc,hold", "--tau", 0.1, "--cost-bps", 1, "--window", 60)
    span = {"start": "2001-01-02", "end": "2001-12-31"}
    dates = ("--start", span["start"], "--end", span["end"])
    first = cointel("compare", prices, *options, *dates, "--json").json
    expected = compare(prices, "mvc,hold", tau=0.1, cost_bps=1, window=60, **span)
    assert first["strategies"] == expected.to_dict()["strategies"]
    assert (first["data"]["first_date"], first["data"]["last_date"]) == tuple(span.values())
    assert cointel(*shlex.split(first["command"])[1:]).json == first


def test_the_command_for_a_download_names_its_last_day(cointel, monkeypatch):
    monkeypatch.setattr(SourceOptions, "load", lambda _: walks(31, 0))
    summary = cointel("backtest", "KO", "PEP", "--window", 25, "--json").json
    assert summary["command"] == "cointel backtest KO PEP --window 25 --json --end 2020-01-31"


def test_backtest_runs_control_unless_told_otherwise(cointel, prices):
    assert list(cointel("backtest", prices, *QUICK, "--json").json["strategies"]) == ["control"]
    named = cointel("backtest", prices, *QUICK, "--strategy", "hold", "--out", "run")
    assert "run/report.html" in named.out.splitlines()[-1]
    assert set(pd.read_csv("run/bars.csv").strategy) == {"hold"}


def test_intraday_bars_keep_their_time_of_day(cointel):
    walks(49, 0, step="h").to_frame().to_csv("hourly.csv")
    cointel("backtest", "hourly.csv", "--strategy", "hold", "--window", 24, "--out", "run")
    dates = pd.read_csv("run/bars.csv").date
    assert dates[:2].tolist() == ["2020-01-02 00:00:00", "2020-01-02 01:00:00"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "--strategies", "contrl"], "Did you mean 'control'"),
        (["compare", "--engine", "fast"], "Unknown engine"),
        (["compare", "--window", 5000], "900 common bars found, 5,002 needed"),
        (["backtest", "--strategy", "mvc,hold"], "use cointel compare"),
        (["backtest", "--strategy", "hold", "--gamma", -2], "no setting of hold"),
        (["compare", "--set", "interpolate=no"], "Give true or false"),
        (["compare", "--set", "training=old.csv"], "as an array in Python"),
    ],
)
def test_a_mistake_exits_2_with_one_message_and_no_files(cointel, prices, arguments, message):
    outcome = cointel(*arguments, prices, "--out", "run", "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert not Path("run").exists()


@pytest.mark.parametrize("out", ["my prices.csv", "my prices.csv/run", "taken", "x" * 300])
def test_an_unwritable_out_is_refused_before_the_run(cointel, prices, monkeypatch, out):
    Path("taken/bars.csv").mkdir(parents=True)
    monkeypatch.setattr(
        "cointel_bt.research._backtest.compare.run_pair", lambda *_: pytest.fail("the run began")
    )
    outcome = cointel("compare", prices, "--out", out)
    assert outcome.status == 2
    assert "Cannot write to" in outcome.err


def test_demo_finds_the_simulated_edge_and_ends_by_naming_a_report(cointel):
    outcome = cointel("demo")
    lines = outcome.out.splitlines()
    assert (outcome.status, outcome.err) == (0, "")
    assert max(map(len, lines)) <= 80
    assert Path(lines[-1].strip()).read_text("utf-8").startswith("<!doctype html>")
    simulated, real, universe = (
        json.loads(Path(f"cointel-demo/{part}/summary.json").read_text())
        for part in ("simulated", "real", "universe")
    )
    assert simulated["fit"]["reverts"]
    assert "control" in simulated["verdict"]["edges"]
    assert real["data"]["symbols"] == ["S&P 500", "NASDAQ"]
    assert list(universe["strategies"]) == ["peers", "distance"]
    assert "cointel compare" in outcome.out
    assert "cointel portfolio" in outcome.out


def test_a_negative_close_is_reported_and_the_figures_stay_finite(cointel, shared_data):
    file = shared_data / "pairs" / "brent_wti.csv"
    span = ("--start", "2018-01-01", "--end", "2020-12-31")
    outcome = cointel("backtest", file, *span, "--out", "run", "--json")
    assert np.isfinite([outcome.json["strategies"]["control"][key] for key in HEADLINE]).all()
    assert "2020-04-20" in outcome.err
    assert "zero or negative close on 2020-04-20" in Path("run/report.html").read_text("utf-8")
