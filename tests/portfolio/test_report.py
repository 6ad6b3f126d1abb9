"""The numbers on a portfolio's page."""

import numpy as np
import pandas as pd
import pytest

from cointel_bt import portfolio
from cointel_bt.feeds import simulate_universe
from cointel_bt.report._pages import pair_browser
from cointel_bt.report._pages.portfolio import _profit
from cointel_bt.report._pages.tables import incidents
from cointel_bt.report._plots.portfolio import sharpe_against_cost, timeline
from cointel_bt.research._statistics.significance import market_moves, pair_returns

UNIVERSE = simulate_universe(16, 420)


@pytest.fixture(scope="module")
def result():
    return portfolio(UNIVERSE, "distance", window=100, bars_per_year=252)


def test_each_table_of_profits_adds_up_to_the_total(result):
    tables = _profit(result._record)
    assert [table.header[0] for table in tables] == ["Group", "Symbol", "Pair"]
    for table in tables:
        *parts, total = (float(row[1].text.replace(",", "")) for row in table.rows)
        assert total == pytest.approx(result.equity["distance"].iloc[-1] - 100_000, abs=0.5)
        assert sum(parts) == pytest.approx(total, abs=len(parts) / 2)


def test_sharpe_against_cost_matches_a_run_at_that_cost(result):
    (curve,) = sharpe_against_cost(result._record).figure.data
    dearer = portfolio(UNIVERSE, "distance", window=100, bars_per_year=252, cost_bps=20)
    for run in (result, dearer):
        expected = run.statistics.loc["distance", "sharpe"]
        assert np.interp(run.rules.cost_bps, curve.x, curve.y) == pytest.approx(expected, abs=0.01)


def test_beta_is_that_of_a_regression_on_the_mean_return(result):
    market = UNIVERSE.to_frame().pct_change().mean(axis=1).iloc[101:]
    returns = result.equity["distance"].pct_change().iloc[1:]
    assert result.statistics["market_beta"].item() == pytest.approx(
        np.polyfit(market, returns, 1)[0]
    )
    trailing = timeline(result._record)[1].figure.data[2].y[-1]
    assert trailing == pytest.approx(np.polyfit(market[-252:], returns[-252:], 1)[0], rel=1e-5)


def test_a_standing_bet_on_some_symbols_is_no_gain_from_the_spreads():
    close, weights = UNIVERSE.close, np.tile(np.linspace(-0.05, 0.1, 16), (420, 1))
    returns = (weights[:-1] * (close[1:] / close[:-1] - 1)).sum(axis=1)
    np.testing.assert_allclose(pair_returns(returns, weights, *market_moves(close)), 0, atol=1e-15)


def test_many_prices_are_thinned_and_the_page_says_so(result, monkeypatch):
    monkeypatch.setattr(pair_browser, "_MOST_PRICES", 2_500)
    browser = pair_browser.pair_browser(result._record)
    assert "one bar in 3" in browser.note
    assert browser.data["dates"][1] == str(UNIVERSE.times[3])[:10]


def test_leaving_an_index_is_told_as_no_mishap_and_halts_are_gathered():
    close = UNIVERSE.to_frame()
    close.iloc[200:208, 0] = close.iloc[300:308, 1] = np.nan
    ends = [close.index[250] if symbol == "C1" else None for symbol in close]
    members = pd.DataFrame({"symbol": close.columns, "start": close.index[0], "end": ends})
    result = portfolio(close, "peers", members=members, window=100)
    assert "left the membership" not in result.summary()
    mishaps, routine = (incidents(result._record, routine=flag).rows for flag in (False, True))
    assert [row[2].split(",")[0] for row in mishaps] == [
        "Each of A1 and B1 had no price for 5 bars",
        "Each of A1 and B1 trades again",
    ]
    assert [row[2] for row in routine] == ["C1 left the membership, and is closed."]
