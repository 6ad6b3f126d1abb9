"""A user's policy is shown all that ours are: opens, volumes and costs, and nothing later."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cointel_bt.policies
from cointel_bt.errors import SettingError
from cointel_bt.policies import EachPair, Policy, PortfolioPolicy
from tests import support
from tests.portfolio.universes import WINDOW, ragged, run, universe_of

FIELDS = ("close", "open", "volume", "unadjusted")


def with_liquidity(prices):
    volume = np.random.default_rng(0).lognormal(12, 1, prices.close.shape).round()
    return replace(prices, volume=volume + 0 * prices.close, unadjusted=prices.close * 3)


def recording(base, seen):
    class Watcher(base):
        def decide(self, bar):
            seen.append({field: np.array(bar.history(4, field)) for field in FIELDS})
            seen[-1]["now"] = bar.open

    return Watcher()


@pytest.mark.parametrize("engine", ["batch", "backtrader"])
@pytest.mark.parametrize("kind", [Policy, PortfolioPolicy])
def test_the_history_of_each_field_ends_with_the_deciding_bar(engine, kind):
    seen = []
    prices = with_liquidity(support.gappy_pair(70) if kind is Policy else ragged(bars=170))
    (support.run if kind is Policy else run)(prices, recording(kind, seen), engine, window=WINDOW)
    assert len(seen) == len(prices) - WINDOW
    for end, shown in enumerate(seen, WINDOW + 1):
        np.testing.assert_array_equal(shown["now"].ravel(), prices.open[end - 1])
        for field in FIELDS:
            expected = getattr(prices, field)[end - 4 : end].T
            np.testing.assert_array_equal(shown[field].reshape(-1, 4), expected)


def test_an_unknown_field_is_named():
    class Typo(Policy):
        def decide(self, bar):
            bar.history(1, "volumes")

    with pytest.raises(SettingError, match="Did you mean 'volume'"):
        support.run(support.gappy_pair(10), Typo(), window=2)


@pytest.mark.parametrize(("fill", "shares"), [("next", 55), ("next-close", 50)])
def test_a_pair_policys_shadow_account_fills_where_the_real_one_does(fill, shares):
    """50 shares bought at an open of 8 and worth 10 at the close make equity 1,100."""
    past = list(np.linspace(9, 10, 41) + np.arange(41) % 2 * 0.2)
    closes = {"A": [*past, 10, 10], "B": [*past, 10, 10]}
    universe = universe_of(closes, {"A": [*past, 8, 10], "B": closes["B"]})
    policy = EachPair(policy=support.Scripted(((0.5, 0), (0.5, 0))))
    found = run(universe, policy, window=40, cash=1000, cost_bps=0, fill=fill)
    assert found.symbols.loc["A", "shares"] == pytest.approx(shares)


def test_built_in_policies_use_nothing_private_of_what_they_are_shown():
    plumbing = {"_hedging.py", "_pair_decider.py", "decider.py", "selecting.py"}
    for file in Path(cointel_bt.policies.__file__).parent.rglob("*.py"):
        if file.name not in plumbing:
            assert not re.findall(r"\b(?:bar|candidates|costs)\._\w+", file.read_text("utf-8")), (
                file
            )
