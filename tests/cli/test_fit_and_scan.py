import shlex

import pandas as pd
import pytest

from cointel_bt.errors import DataWarning
from cointel_bt.feeds import simulate_basket
from cointel_bt.model import Basket, Cointelation
from cointel_bt.research import scan
from cointel_bt.research._scan import result


@pytest.fixture
def prices(tmp_path):
    closes = simulate_basket(Basket(Cointelation(0.05, 0.2, 0.2, 25, 0.3), 3), 1300)
    closes.set_axis(["LEAD", "=SUM(A1)", "[red]B"], axis=1).to_csv(tmp_path / "prices.csv")
    return "prices.csv"


def test_fit_prints_the_verdict_and_every_table(cointel, prices, tmp_path):
    run = cointel("fit", prices, "--symbols", "[red]B", "LEAD", "--plot", "fit.html")
    assert run.out.startswith("[red]B and LEAD revert")
    for title in ("Std. error", "Engle-Granger", "Inferred", "Crosses", "Zone estimator"):
        assert title in run.out
    assert "Plotly.newPlot" in (tmp_path / "fit.html").read_text()


def test_fit_and_scan_print_the_same_figures_as_json(cointel, prices):
    pairs = cointel("scan", prices, "--json", "--top", 1).json["pairs"]
    alone = cointel("fit", prices, "--symbols", pairs[0]["x"], pairs[0]["y"], "--json").json
    assert len(pairs) == 3
    assert pairs[0]["q_value"] < 0.05
    assert pairs[0]["leader"] == alone["leader"]
    for key in ("p_value", "half_life", "half_life_bars", "bars"):
        assert pairs[0][key] == pytest.approx(alone[key], rel=1e-6, abs=0)


def test_scan_prints_the_dictionary_of_the_python_result(cointel, prices, monkeypatch):
    monkeypatch.setattr(result, "_ROWS_AT_ONCE", 2)
    pd.read_csv(prices).assign(FLAT=1.0).to_csv(prices, index=False)
    printed = cointel("scan", prices, "--json").json
    with pytest.warns(DataWarning):
        assert printed == scan(prices).to_dict()
    assert printed["pairs"][-1]["p_value"] is None


def test_scan_suggests_a_backtest_on_the_bars_that_it_left_out(cointel, prices):
    run = cointel("scan", prices, "--end", "2002-06-03")
    command = shlex.split(run.out.split("cointel ")[-1])
    assert "to 2002-05-31" in run.out
    assert command[0] == "compare"
    assert cointel("fit", *command[1:], "--json").json["first_date"] == "2002-06-03"


def test_scan_writes_every_pair_with_no_formula_for_a_spreadsheet(cointel, prices, tmp_path):
    assert cointel("scan", prices, "--out", "pairs.csv").status == 0
    written = pd.read_csv(tmp_path / "pairs.csv")
    assert {*written["x"], *written["y"]} == {"LEAD", "'=SUM(A1)", "[red]B"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("scan missing.csv", "missing.csv"),
        ("scan prices.csv --out prices.csv", "would overwrite"),
        ("scan prices.csv --out pairs.txt", "ends in .csv"),
        ("scan prices.csv --top 0", "--top is 0"),
        ("fit prices.csv", "--symbols"),
        ("fit prices.csv --plot fit.png", "ends in .html"),
        ("fit prices.csv --symbols LEAD [red]B --end 2000-02-01", "needs 60"),
        ("fit prices.csv --symbols LEAD [red]B --bars-per-year 0", "bars_per_year is 0"),
    ],
)
def test_a_mistake_exits_2_with_its_cause(cointel, prices, arguments, message):
    run = cointel(*arguments.split())
    assert (run.status, run.out) == (2, "")
    assert message in run.err
