"""``cointel portfolio``: its output, files and verdict."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cointel_bt import portfolio
from cointel_bt.feeds import simulate_universe
from tests.portfolio.universes import WINDOW, equity_from_orders, ragged

HOSTILE = ("=1+1", "000001", "</script><script>alert(1)</script>", "NA")
OWN_CLASSES = """
from cointel_bt.policies import PairSelector, PortfolioPolicy

class Neighbours(PairSelector):
    def select(self, candidates):
        return zip(candidates.symbols[::2], candidates.symbols[1::2])

class OnlyA2(PortfolioPolicy):
    def decide(self, bar):
        return {"A2": 0.5} if bar.index == 0 else None
"""


@pytest.fixture
def prices(tmp_path):
    ragged(opens=False).to_frame().to_csv(tmp_path / "prices.csv")
    return "prices.csv", "--window", WINDOW


def test_the_files_agree_with_a_separate_ledger_and_with_each_other(cointel, prices, tmp_path):
    (tmp_path / "members.csv").write_text(
        "symbol,start,end\nA1,2000-01-01,2000-06-01\n"
        + "".join(f"{name},2000-01-01,\n" for name in ragged().symbols[1:])
    )
    summary = cointel(
        "portfolio", *prices, "--members", "members.csv", "--out", "run", "--json"
    ).json
    assert summary == json.loads((tmp_path / "run/summary.json").read_text())
    assert list(summary["strategies"]) == ["peers", "distance"]
    closes = pd.read_csv("prices.csv", index_col=0, parse_dates=True)
    equity, orders = (
        pd.read_csv(f"run/{n}.csv", parse_dates=["date"]) for n in ("equity", "orders")
    )
    assert list(orders) == ["date", "strategy", "symbol", "shares", "price", "cost", "commission"]
    assert list(equity)[:4] == ["date", "strategy", "equity", "costs"]
    assert orders.loc[orders["symbol"] == "A1", "date"].max() <= pd.Timestamp("2000-06-05")
    for name, metrics in summary["strategies"].items():
        own = equity[equity["strategy"] == name]
        expected, _ = equity_from_orders(orders[orders["strategy"] == name], closes, own["date"])
        np.testing.assert_allclose(own["equity"], expected, rtol=1e-10)
        returns = pd.Series(expected).pct_change()
        per_year = summary["rules"]["bars_per_year"]
        assert metrics["sharpe"] == pytest.approx(returns.mean() / returns.std() * per_year**0.5)
        assert metrics["costs"] == pytest.approx(own["costs"].sum())
        for file in ("pairs", "symbols"):
            profit = pd.read_csv(f"run/{file}.csv").groupby("strategy")["profit"].sum()[name]
            assert profit == pytest.approx(100_000 * metrics["total_return"])


def test_the_limits_and_the_number_of_pairs_reach_the_run(cointel, prices):
    flags = "--max-weight 0.1 --max-net 0.01 --min-order 50 --delisting-loss 0.2 --lot 1 --pairs 3"
    summary = cointel("portfolio", *prices, *flags.split(), "--json").json
    given = {"max_weight": 0.1, "max_net": 0.01, "min_order": 50, "delisting_loss": 0.2, "lot": 1}
    assert given.items() <= summary["rules"].items()
    assert [one["settings"]["pairs"] for one in summary["strategies"].values()] == [3, 3]


def test_a_users_own_policy_and_selector(cointel, prices, tmp_path):
    (tmp_path / "own.py").write_text(OWN_CLASSES)
    named = "--strategies", "own.py:OnlyA2,zscore", "--selector", "own.py:Neighbours"
    assert cointel("portfolio", *prices, *named, "--out", "run").status == 0
    orders, pairs = pd.read_csv("run/orders.csv"), pd.read_csv("run/pairs.csv")
    assert orders.loc[orders["strategy"] == "OnlyA2", "symbol"].tolist() == ["A2"]
    assert set(pairs["strategy"]) == {"zscore"}
    assert ["A2", "A3"] in pairs[["x", "y"]].to_numpy().tolist()


def test_symbols_stay_text(cointel, tmp_path):
    universe = simulate_universe(4, 120, sectors=2)
    universe.to_frame().set_axis(HOSTILE, axis=1).to_csv(tmp_path / "prices.csv")
    pd.DataFrame({"symbol": HOSTILE, "group": "@<b>x"}).to_csv(tmp_path / "groups.csv", index=False)
    arguments = "prices.csv", "--window", WINDOW, "--groups", "groups.csv", "--out", "run"
    assert cointel("portfolio", *arguments).status == 0
    page = (tmp_path / "run/report.html").read_text()
    assert "<script>alert(1)" not in page
    assert "@<b>x" not in page
    for file, column in (("orders", "symbol"), ("pairs", "y"), ("symbols", "symbol")):
        written = set(pd.read_csv(f"run/{file}.csv", dtype=str, keep_default_na=False)[column])
        assert "'=1+1" in written
        assert written <= {"'=1+1", *HOSTILE[1:]}
    assert set(pd.read_csv("run/symbols.csv")["group"]) == {"'@<b>x"}


def test_the_summary_fits_80_columns_and_groups_the_symbols_that_left(cointel, prices):
    lines = cointel("portfolio", *prices).out.splitlines()
    assert max(map(len, lines)) <= 80
    assert "Each of B1 and C1 had no price for 5 bars" in " ".join(lines)


def test_reversion_is_an_edge_and_its_market_beta_is_near_zero():
    result = portfolio(simulate_universe(30, 1200, reverting=0.8), window=252)
    assert "peers" in result.verdict.edges
    assert abs(result.statistics.loc["peers", "market_beta"]) < 0.03
    np.testing.assert_allclose(result.groups.sum(), result.equity.iloc[-1] - 100_000)


def test_an_edge_over_many_years_comes_with_what_the_last_five_gave():
    result = portfolio(
        simulate_universe(12, 1300, reverting=1), "peers", window=60, bars_per_year=100
    )
    returns = result.equity["peers"].pct_change().tail(500)
    sharpe = 10 * returns.mean() / returns.std()
    expected = f"last 5 years alone, peers had a Sharpe ratio of {sharpe:.2f}."
    assert result.verdict.sentences[-1].endswith(expected)


def test_a_rising_market_is_no_edge():
    universe = simulate_universe(12, 800, reverting=0)
    close = universe.close * np.exp(0.003 * np.arange(800))[:, None]
    result = portfolio(replace(universe, close=close, open=close), "hold", window=60)
    metrics = result.statistics.loc["hold"]
    assert metrics["sharpe"] > 3
    assert metrics["market_beta"] == pytest.approx(1, abs=0.1)
    assert not result.verdict.edges


def test_a_loss_is_said_plainly():
    result = portfolio(simulate_universe(12, 500, reverting=0), window=60, cost_bps=300, band=0.1)
    assert result.verdict.headline == "No edge. Every strategy lost money"
    lost = -result.statistics.loc["peers", "total_return"]
    assert f"peers lost {lost:.1%}" in result.verdict.sentences[0]


@pytest.mark.parametrize("bars", [WINDOW + 2, WINDOW + 30])
def test_a_short_run_or_one_without_pairs_has_a_page(bars):
    universe = simulate_universe(6, bars)
    alone = {name: name for name in universe.symbols}
    for groups in (None, alone):
        result = portfolio(universe, groups=groups, window=WINDOW)
        assert "Too few bars to judge" in result.to_html()
        assert len(result.plot().data) == 8
    assert set(result.events["kind"]) == {"no_pairs"}


@pytest.mark.parametrize(
    ("name", "basic", "distance"),
    [("universe_us70.csv", 1.31, 0.67), ("universes/us_with_leavers.parquet", 0.33, None)],
)
@pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
def test_the_basic_rule_matches_a_separate_implementation(shared_data, name, basic, distance):
    sharpe = portfolio(shared_data / name, "peers-basic,distance").statistics["sharpe"]
    assert sharpe["peers-basic"] == pytest.approx(basic, abs=0.05)
    assert distance is None or sharpe["distance"] == pytest.approx(distance, abs=0.05)
