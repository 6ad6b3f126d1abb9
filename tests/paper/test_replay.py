"""A replayed file is the backtest, however often it is interrupted."""

import contextlib
import json
import math
import sqlite3
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.errors import StateError
from cointel_bt.feeds import load_pair
from cointel_bt.paper import Guards, _live_loop
from cointel_bt.paper._commands.review import review
from cointel_bt.paper._commands.status import read_status
from cointel_bt.policies._names import make_policy
from cointel_bt.trading import Rules
from tests.paper.support import Killed, events, first, kinds, trade
from tests.support import STRATEGIES, Scripted, gappy_pair, pair_of, reshaped, run


def replay(pair, state, strategy, settings=None, guards=None, **rules):
    policy = make_policy(strategy, settings or {})[1]
    return trade(pair, state, policy, rules=Rules(**rules), guards=guards)


def assert_is_backtest(state, backtest):
    found = review(state)
    exact = {"rtol": 1e-12, "atol": 1e-9, "check_dtype": False}
    pd.testing.assert_frame_equal(found.run.bars, backtest.bars, **exact)
    pd.testing.assert_frame_equal(found.run.orders, backtest.orders, **exact)
    pd.testing.assert_frame_equal(found.run.signals, backtest.signals, **exact)
    assert found.run.events == backtest.events
    assert read_status(state)["orders"] == len(backtest.orders)
    totals = found.slippage()
    assert (totals["cost"], totals["backtest_equity"]) == pytest.approx((0, totals["equity"]))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_replays_as_its_backtest_while_the_file_grows(tmp_path, strategy):
    pair, state = gappy_pair(170, seed=3), tmp_path / "pair.db"
    for bars in (70, 71, 130, 170):
        replay(first(pair, bars), state, strategy, window=60)
    backtest = run(pair, strategy, "backtrader", window=60)
    assert len(backtest.orders)
    assert_is_backtest(state, backtest)


def test_a_threshold_sees_the_weights_that_were_held_then(tmp_path):
    pair, state, settings = gappy_pair(150), tmp_path / "pair.db", {"threshold": 0.2}
    for bars in (100, 150):
        replay(first(pair, bars), state, "switching", settings, window=60, fill="close")
    assert_is_backtest(state, run(pair, "switching", settings=settings, window=60, fill="close"))


weights = st.floats(-2, 2).map(lambda weight: round(weight, 2))


@given(
    targets=st.lists(st.none() | st.tuples(weights, weights), min_size=1, max_size=12),
    seed=st.integers(0, 99),
    fill=st.sampled_from(["next", "close"]),
    lot=st.sampled_from([0, 0.1, 100]),
    max_gross=st.sampled_from([1, 3, math.inf]),
    cut=st.integers(2, 13),
)
def test_wild_prices_and_targets_replay_as_the_backtest(
    tmp_path_factory, targets, seed, cut, **rules
):
    moves = np.random.default_rng(seed).normal(0, 0.3, (28, 2))
    prices = 100 * np.exp(moves.cumsum(axis=0))
    pair, state = pair_of(prices[1::2], prices[::2]), tmp_path_factory.mktemp("wild") / "pair.db"
    policy = Scripted(tuple(targets))
    for bars in (cut, 14):
        replay(first(pair, bars), state, policy, window=0, bars_per_year=252, **rules)
    assert_is_backtest(state, run(pair, policy, "backtrader", window=0, bars_per_year=252, **rules))


def test_real_prices_with_a_crash_in_them_replay_as_the_backtest(shared_data, tmp_path):
    pair = load_pair(shared_data / "pairs" / "gs_ms.csv", start="2006-01-01", end="2009-06-30")
    assert np.abs(np.diff(np.log(pair.close), axis=0)).max() > 0.4
    replay(pair, tmp_path / "pair.db", "bands")
    assert_is_backtest(tmp_path / "pair.db", run(pair, "bands"))


def test_a_file_adjusted_anew_gives_the_equity_of_its_backtest(tmp_path):
    pair, state = gappy_pair(120), tmp_path / "pair.db"
    replay(first(pair, 90), state, "switching", window=60)
    adjusted = reshaped(pair, lambda prices: prices * [0.5, 0.99])
    found = replay(adjusted, state, "switching", window=60)
    last = run(adjusted, "switching", window=60).bars.iloc[-1]
    assert found["equity"] == pytest.approx(last.equity, rel=1e-9)
    assert list(found["positions"].values()) == pytest.approx([last.shares_x, last.shares_y])


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (gappy_pair(120, seed=2), "other prices"),
        (gappy_pair(80), "no bar on"),
        (load_pair(gappy_pair(120), start="2000-01-10"), "--start"),
    ],
)
def test_another_file_is_refused(tmp_path, other, words):
    state = tmp_path / "pair.db"
    replay(gappy_pair(90), state, "hold", window=60)
    before = state.read_bytes()
    with pytest.raises(StateError, match=words):
        replay(other, state, "hold", window=60)
    assert state.read_bytes() == before


def test_a_revised_bar_is_kept_as_it_was_seen_and_the_user_is_told(tmp_path, caplog):
    pair, state = gappy_pair(90), tmp_path / "pair.db"
    before = replay(pair, state, "hold", window=60)["equity"]
    pair.close[1, 0] *= 1.1
    assert replay(pair, state, "hold", window=60)["equity"] == before
    assert "changed in 1 of the bars already replayed, first on 2000-01-04" in caplog.text


class TestGuardsThatTheUserSets:
    def replay(self, state, closes, targets, dates=None, **guards):
        pair, policy = pair_of(closes, dates=dates), Scripted(targets)
        return replay(pair, state, policy, guards=Guards(**guards), window=0, cost_bps=0)

    def test_the_drawdown_stop_closes_on_the_next_bar(self, tmp_path):
        closes = [(100, 50), (100, 50), (85, 50), (80, 50), (200, 50)]
        found = self.replay(tmp_path / "s", closes, ((1, 0),) * 5, max_drawdown=0.1)
        assert (found["equity"], found["orders"]) == (80_000, 2)
        assert "fell 15.0%" in found["stopped"]

    def test_a_spike_is_left_out(self, tmp_path):
        closes = [(100, 50), (500, 50), (110, 50), (110, 50)]
        found = self.replay(tmp_path / "s", closes, ((0.5, 0),), max_jump=0.5)
        assert (found["bars"], found["cash"]) == (3, 45_000)
        assert kinds(tmp_path / "s") == ["price_jump"]

    def test_an_order_does_not_outlive_a_gap_in_the_file(self, tmp_path):
        dates = ["2024-01-01", "2024-02-01", "2024-02-02"]
        closes = [(100, 50), (125, 50), (125, 50)]
        found = self.replay(tmp_path / "s", closes, ((0.5, 0),), dates, max_age=5 * 86_400)
        assert found["positions"] == {"A": 400, "B": 0}
        assert kinds(tmp_path / "s") == ["stale_data"]

    def test_exposure_and_orders_keep_to_their_limits(self, tmp_path):
        guards = Guards(max_exposure=20_000, max_order=3_000)
        replay(gappy_pair(120), tmp_path / "s", "bands-ls", guards=guards, window=60, fill="close")
        found = review(tmp_path / "s").run
        gross = (found.bars[["weight_x", "weight_y"]].abs().sum(axis=1) * found.bars.equity).max()
        assert 10_000 < gross < 20_000 * 1.02
        assert (found.orders.shares.abs() * found.orders.price).max() == pytest.approx(3_000)


def test_a_policy_that_fails_leaves_a_state_that_carries_on(tmp_path, monkeypatch):
    monkeypatch.setattr(_live_loop, "_COMMIT_SECONDS", -1)
    pair, state, policy = gappy_pair(20), tmp_path / "s", Scripted(((0.5, -0.5), (-0.5, 0.5)) * 5)
    decide = Scripted.decide

    def fail(self, bar):
        if bar.index == 5:
            raise Killed
        return decide(self, bar)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Scripted, "decide", fail)
        replay(pair, state, policy, window=3)
    assert read_status(state)["bars"] == 8
    replay(pair, state, policy, window=3)
    assert_is_backtest(state, run(pair, policy, window=3))


def test_a_policy_whose_code_has_changed_is_noticed(tmp_path, monkeypatch):
    pair, state = gappy_pair(20), tmp_path / "s"
    replay(first(pair, 10), state, Scripted(), window=3)
    monkeypatch.setattr(Scripted, "decide", lambda self, bar: (0.1, 0.1))
    replay(pair, state, Scripted(), window=3)
    assert "decides otherwise than it did on 2000-01-06" in dict(events(state))["policy_changed"]


def bars_stored(state):
    with contextlib.suppress(StateError, sqlite3.Error):
        return read_status(state)["bars"]
    return 0


def test_a_process_that_is_killed_again_and_again_ends_as_the_backtest(tmp_path, cointel):
    pair, state = gappy_pair(2_500), tmp_path / "pair.db"
    pair.to_frame().to_csv(tmp_path / "prices.csv")
    command = ["paper", "run", "prices.csv", "--strategy", "bands-ls", "--window", "60"]
    command += ["--state", str(state), "--json"]
    for reached in (state.exists, lambda: bars_stored(state), lambda: bars_stored(state) > 500):
        with subprocess.Popen([sys.executable, "-m", "cointel_bt", *command]) as runner:
            try:
                while not reached():
                    assert runner.poll() is None
                    time.sleep(0.01 if state.exists() else 0.001)
                if bars_stored(state) > 500:
                    assert read_status(state)["running"]
            finally:
                runner.kill()
    assert bars_stored(state) < 2_500 and not read_status(state)["running"]
    found = json.loads(cointel(*command).out)
    backtest = run(load_pair(tmp_path / "prices.csv"), "bands-ls", window=60)
    assert found["equity"] == pytest.approx(backtest.bars.equity.iloc[-1], rel=1e-12)
    assert_is_backtest(state, backtest)
