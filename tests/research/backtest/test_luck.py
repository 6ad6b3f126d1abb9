"""The returns that the test for luck reads use each bar's own members, and no later ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt import portfolio
from cointel_bt.policies import PortfolioPolicy
from cointel_bt.research._statistics.significance import market_moves, pair_returns

WINDOW = 10


class Restless(PortfolioPolicy):
    def decide(self, bar):
        return np.random.default_rng(bar.index).uniform(-0.1, 0.15, len(bar.active)) * bar.active


def test_the_market_is_those_who_were_members_when_the_bar_began():
    close = np.array([[100, 100, 100], [110, 100, 50], [110, 120, 100.0]])
    # The third symbol joins at the close after its crash, and the first leaves there.
    members = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 0]], bool)
    beyond, market = market_moves(close, members)
    np.testing.assert_allclose(market, [0.05, 0.6])
    np.testing.assert_allclose(beyond, [[0.05, -0.05, 0], [0, -0.4, 0.4]])


def test_a_portfolios_figures_match_a_bar_by_bar_account_of_members_and_weights():
    random, days = np.random.default_rng(0), pd.bdate_range("2020-01-01", periods=90)
    close = pd.DataFrame(50 * random.lognormal(0, 0.02, (90, 6)).cumprod(0), days, list("ABCDEF"))
    close.iloc[[30, 31, 55], 1] = close.iloc[:20, 5] = np.nan
    spells = {"A": (0, 89), "B": (0, 89), "C": (0, 40), "D": (25, 70), "E": (48, 89), "F": (20, 60)}
    rows = [(symbol, days[first], days[last]) for symbol, (first, last) in spells.items()]
    members = pd.DataFrame(rows, columns=["symbol", "start", "end"])
    result = portfolio(close, {"it": Restless()}, members=members, window=WINDOW, bars_per_year=250)
    is_member = result.universe.members.mask(result.universe.times, result.universe.symbols)
    weights, returns = result.weights["it"], result.equity["it"].pct_change().iloc[1:]

    markets, timing = [], []
    for bar in range(1, len(weights)):
        before = WINDOW + bar - 1
        moves = (close.iloc[before + 1] / close.iloc[before] - 1)[is_member[before]].dropna()
        average = weights.iloc[1:bar].mean() if bar > 1 else weights.iloc[0]
        drift = (
            weights.iloc[bar - 1].sum() * moves.mean() + (average * (moves - moves.mean())).sum()
        )
        markets.append(moves.mean())
        timing.append(returns.iloc[bar - 1] - drift)
    found = result.statistics.loc["it"]
    assert found.pair_sharpe == pytest.approx(np.mean(timing) / np.std(timing, ddof=1) * 250**0.5)
    assert found.market_beta == pytest.approx(np.polyfit(markets, returns, 1)[0])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), bar=st.integers(1, 28))
def test_what_is_held_or_listed_from_a_close_on_changes_no_return_up_to_it(seed, bar):
    random = np.random.default_rng(seed)
    close = random.lognormal(0, 0.05, (30, 5)).cumprod(axis=0)
    close[random.random(close.shape) < 0.1] = np.nan
    returns, weights = random.normal(0, 0.01, 29), random.normal(0, 0.2, close.shape)
    members = random.random(close.shape) < 0.7
    first = pair_returns(returns, weights, *market_moves(close, members))
    weights[bar:], members[bar:], close[bar + 1 :] = 1.0, ~members[bar:], 7.0
    np.testing.assert_array_equal(
        pair_returns(returns, weights, *market_moves(close, members))[:bar], first[:bar]
    )
