from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt.engines import run_batch
from cointel_bt.errors import DataError
from cointel_bt.feeds._bars import take
from cointel_bt.policies import StochasticControl
from cointel_bt.policies._names import make_policy
from cointel_bt.trading import Rules
from tests.support import STRATEGIES, Scripted, gappy_pair, reshaped, run

RULES = st.fixed_dictionaries(
    {
        "cost_bps": st.sampled_from([5, 0, 40]),
        "borrow_bps": st.sampled_from([50, 0, 900]),
        "max_gross": st.sampled_from([1, 0.5, 8]),
        "fill": st.sampled_from(["next", "close"]),
        "lot": st.sampled_from([0, 1, 100]),
    }
)


def rough_pair(seed, jump):
    """With missing days, and one leg jumping at bar 120."""
    pair = gappy_pair(170, seed)
    kept = np.sort(np.random.default_rng(seed).choice(170, 150, replace=False))
    shock = np.where(np.arange(150)[:, None] >= 120, [jump, 1], 1)
    return reshaped(take(pair, kept), lambda prices: prices * shock)


def assert_same_bars(pair, strategy, **rules):
    one, other = (run(pair, strategy, engine, **rules) for engine in ("backtrader", "batch"))
    assert one.bars.index.equals(other.bars.index)
    np.testing.assert_allclose(one.bars, other.bars, rtol=1e-9, atol=1e-6)
    assert one.events == other.events
    return one


@pytest.mark.parametrize("strategy", STRATEGIES)
@settings(max_examples=8)
@given(st.integers(0, 10_000), st.sampled_from([1, 0.2, 1.3, 6]), RULES)
def test_both_engines_give_the_same_bars(strategy, seed, jump, rules):
    assert_same_bars(rough_pair(seed, jump), strategy, window=80, **rules)


@pytest.mark.parametrize("fill", ["next", "close"])
def test_both_engines_agree_through_ruin(fill):
    result = assert_same_bars(rough_pair(1, 6), Scripted([(-0.5, 0.5)] * 70), window=80, fill=fill)
    assert result.ruined
    assert result.bars.equity.iloc[-1] < 0
    assert not result.bars.iloc[-1][["shares_x", "shares_y", "costs"]].any()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_lane_equals_its_own_run(strategy):
    first = rough_pair(0, 1)
    pairs = [
        replace(rough_pair(seed, jump), times=first.times) for seed, jump in enumerate([1, 6, 0.1])
    ]
    close, opens = ([getattr(pair, name) for pair in pairs] for name in ("close", "open"))
    rules = {"window": 80, "max_gross": 4}
    batch = run_batch(make_policy(strategy, {})[1], first.times, close, Rules(**rules), opens=opens)
    for lane, pair in enumerate(pairs):
        alone = run(pair, strategy, **rules)
        np.testing.assert_allclose(batch.equity[lane], alone.bars.equity, rtol=1e-9)
        assert batch.costs[lane] == pytest.approx(alone.bars.costs.sum())
        assert batch.ruined[lane] == alone.ruined
        assert sum(counts[lane] for counts in batch.events.values()) == len(alone.events)


def test_settings_and_costs_can_be_lanes():
    pair, gammas, costs = gappy_pair(150), np.array([-1.0, -7.0]), np.array([0.0, 30.0])
    rules = Rules(window=80, cost_bps=costs)
    batch = run_batch(StochasticControl(gamma=gammas), pair.times, [pair.close] * 2, rules)
    for lane in (0, 1):
        policy, closes_only = StochasticControl(gamma=gammas[lane]), replace(pair, open=pair.close)
        alone = run(closes_only, policy, window=80, cost_bps=costs[lane])
        np.testing.assert_allclose(batch.equity[lane], alone.bars.equity, rtol=1e-9)


@pytest.mark.parametrize(
    ("times", "close", "message"),
    [
        ([2, 1], [[[1, 1], [1, 1]]], "oldest first"),
        ([1, 2], [[1, 1], [1, 1]], r"Give \(lanes, 2, 2\)"),
        ([1, 2], [[[1, 1], [1, np.nan]]], "missing, zero or negative"),
    ],
)
def test_unusable_arrays_are_refused(times, close, message):
    with pytest.raises(DataError, match=message):
        run_batch(Scripted(), times, close, Rules(window=0))
