"""Hedges, stops, interest and round trips, against figures worked out separately."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cointel_bt
from cointel_bt import research
from cointel_bt.cli._trading import RuleOptions
from cointel_bt.engines._batch import run_batch
from cointel_bt.errors import SettingError
from cointel_bt.feeds import simulate_universe
from cointel_bt.policies import ZScore
from cointel_bt.research._backtest.round_trips import round_trips
from cointel_bt.trading import Rules
from tests.support import REVERTING, Scripted, gappy_pair, pair_of, run

FREE = {"cost_bps": 0, "borrow_bps": 0, "window": 0}
ALL = {"stop_loss": 0.01, "max_holding": 12, "cooldown": 3, "interest": 0.03, "window": 60}
LONG = (0.5, -0.5)


def fund_pair(leverage, bars=500, seed=0):
    """An index, and a fund that gives a multiple of its daily return."""
    random = np.random.default_rng(seed)
    index = random.normal(0, 0.012, bars)
    fund = leverage * index + np.diff(random.normal(0, 0.001, bars + 1))
    return pair_of(100 * np.cumprod(1 + np.column_stack([index, fund]), axis=0))


def kinds(done):
    return [event.kind for event in done.events]


@pytest.mark.parametrize("leverage", [-1, 2])
@pytest.mark.parametrize("hedge", ["volatility", "beta", "kalman"])
def test_a_fitted_hedge_takes_the_market_out_of_an_inverse_or_leveraged_fund(leverage, hedge):
    pair = fund_pair(leverage)
    market = pd.Series(pair.close[100:, 0]).pct_change().to_numpy()
    plain, hedged = (run(pair, Scripted([LONG]), window=100, hedge=h) for h in ("dollar", hedge))
    (warning,) = plain.events
    assert warning.kind == "unhedged" and "--hedge" in warning.reason
    assert not hedged.events
    assert hedged.signals["hedge"].to_numpy() == pytest.approx(1 / leverage, rel=0.06)
    betas = [
        np.polyfit(market[2:60], one.bars.equity.pct_change()[2:60], 1)[0]
        for one in (plain, hedged)
    ]
    assert abs(betas[0]) > 0.3 and abs(betas[1]) < 0.08


def test_a_kept_position_follows_the_regression_slope_at_each_refit():
    pair = gappy_pair(130)
    bars = run(pair, Scripted([LONG]), window=60, hedge="beta", fill="close").bars
    returns = pair.close[1:] / pair.close[:-1] - 1
    assert np.flatnonzero(bars.traded).tolist() == [0, 21, 42, 63]
    for row in (0, 21, 42, 63):
        x, y = returns[row : row + 60].T
        held = bars.iloc[row]
        assert -held.weight_y / held.weight_x == pytest.approx(np.polyfit(y, x, 1)[0])


def test_the_kalman_hedge_follows_a_change_sooner_than_the_regression():
    y = np.random.default_rng(1).normal(0, 0.01, 500)
    x = y * np.where(np.arange(500) < 350, 1.0, 2.0)
    pair = pair_of(np.cumprod(1 + np.column_stack([x, y]), axis=0))
    beta, kalman = (
        run(pair, "zscore", window=300, hedge=one).signals["hedge"].iloc[-1]
        for one in ("beta", "kalman")
    )
    assert beta < 1.6 < 1.8 < kalman < 2


def test_fit_warns_of_equal_dollars_and_agrees_with_its_own_kappa():
    pair = fund_pair(-1)
    assert "--hedge" in str(research.fit(pair).summary())
    hedged = research.fit(pair, hedge="beta").to_dict()
    assert hedged["hedge_ratio"] == pytest.approx(-1, abs=0.03) and not hedged["warnings"]
    no_pull = replace(research.fit(gappy_pair(400)), p_value=0.001, corrected_kappa=0.0)
    assert not no_pull.reverts and "no pull" in no_pull.verdict


def test_a_long_only_strategy_says_that_it_has_nothing_to_hedge():
    plain, hedged = (run(fund_pair(-1), "hold", window=60, hedge=h) for h in ("dollar", "beta"))
    assert hedged.bars.equals(plain.bars) and kinds(hedged) == ["long_only"]


def test_a_stop_loss_fills_at_the_next_open_and_the_entry_waits():
    closes = [[price, 50] for price in (100, 96, 89, 90, 90, 90, 90, 90)]
    opens = [[price, 50] for price in (100, 100, 95, 88, 90, 90, 90, 90)]
    done = run(
        pair_of(closes, opens),
        Scripted([LONG] + [None] * 2 + [LONG]),
        stop_loss=0.05,
        cooldown=2,
        **FREE,
    )
    assert kinds(done) == ["stop_loss", "cooldown"]
    assert (done.bars.shares_x != 0).tolist() == [0, 1, 1, 0, 0, 0, 1, 1]
    first, second = round_trips(done).to_dict("records")
    assert (first["bars"], first["profit"], first["worst"]) == (2, -6000, -6000)
    assert (first["ended_by"], second["ended_by"]) == ("stop_loss", "open")


@pytest.mark.parametrize("fill", ["next", "close"])
def test_no_trade_outlasts_the_longest_holding_time(fill):
    trips = round_trips(run(gappy_pair(), "mvc", window=60, max_holding=7, fill=fill))
    assert set(trips["bars"][:-1]) == {7} and set(trips["ended_by"][:-1]) == {"max_holding"}


@settings(max_examples=15, derandomize=True)
@given(seed=st.integers(0, 999), fill=st.sampled_from(["next", "close"]))
def test_a_stop_loss_fires_on_the_first_close_past_it(seed, fill):
    pair, rules = gappy_pair(60, seed), {**FREE, "fill": fill}
    equity = run(pair, Scripted([LONG] * 60), **rules).bars.equity
    stopped = run(pair, Scripted([LONG] * 60), stop_loss=0.01, **rules)
    fired = [pd.Timestamp(event.time) for event in stopped.events]
    assert fired[:1] == list(equity.index[equity <= 99_000][:1])


@settings(max_examples=10, derandomize=True)
@given(seed=st.integers(0, 999), fill=st.sampled_from(["next", "close"]))
def test_round_trips_add_up_to_the_profit(seed, fill):
    done = run(gappy_pair(130, seed), "bands", fill=fill, **ALL)
    trips = round_trips(done)
    profit = done.bars.equity.iloc[-1] - 100_000 - done.bars.interest.sum()
    assert trips["profit"].sum() == pytest.approx(profit)
    assert (trips["worst"] <= trips["profit"]).all()


def test_a_stop_does_not_weaken_the_baseline():
    free, stopped = (
        cointel_bt.backtest(gappy_pair(), "zscore", engine="batch", window=60, **rules).to_dict()
        for rules in ({}, {"max_holding": 2})
    )
    assert (
        stopped["baselines"]["hold without stops"]["sharpe"] == free["baselines"]["hold"]["sharpe"]
    )


def test_a_reversal_splits_its_bar_at_the_fill():
    closes, opens = ([[x, 50] for x in one] for one in ((100, 100, 90), (100, 100, 104)))
    done = run(pair_of(closes, opens), Scripted([LONG, (-0.5, 0.5)]), **FREE)
    assert round_trips(done)["profit"].tolist() == pytest.approx([500 * 4, 500 * 14])


@pytest.mark.parametrize("strategy", ["switching", "adaptive", "zscore"])
def test_engines_agree_and_later_bars_change_nothing(strategy):
    pair, rules = gappy_pair(170, seed=3), {**ALL, "hedge": "kalman"}
    whole = run(pair, strategy, **rules)
    early = replace(pair, times=pair.times[:130], close=pair.close[:130], open=pair.open[:130])
    assert {"stop_loss", "max_holding"} & set(kinds(whole))
    pd.testing.assert_frame_equal(run(early, strategy, "backtrader", **rules).bars, whole.bars[:70])


def test_each_lane_is_hedged_and_stopped_as_if_alone():
    pairs, rules = [gappy_pair(170, seed) for seed in range(4)], {**ALL, "hedge": "kalman"}
    close, opens = ([getattr(pair, name) for pair in pairs] for name in ("close", "open"))
    together = run_batch(ZScore(), pairs[0].times, close, Rules(**rules), opens=opens)
    for pair, equity in zip(pairs, together.equity, strict=True):
        np.testing.assert_allclose(equity, run(pair, "zscore", **rules).bars.equity, rtol=1e-12)


def test_cash_earns_and_a_loan_costs_by_the_day():
    flat = pair_of([[100, 50]] * 3, dates=["2024-01-05", "2024-01-08", "2024-01-09"])
    rates = pd.Series([0.365, 0.73], pd.to_datetime(["2023-12-01", "2024-01-08"]))
    idle = run(flat, Scripted(), interest=rates, **FREE).bars
    assert idle.interest.tolist() == pytest.approx([0, 300, 200.6])
    assert idle.equity.iloc[-1] == pytest.approx(100_500.6)
    levered = {"max_gross": 2, "fill": "close", "loan_interest": 0.365, **FREE}
    assert run(flat, Scripted([(1, 1)]), **levered).bars.equity.iloc[1] == pytest.approx(99_700)


def test_interest_is_no_edge_and_no_part_of_a_sharpe_ratio():
    random = np.random.default_rng(5)
    walks = pair_of(np.exp(np.cumsum(random.normal(0, 0.002, (500, 2)), axis=0)))
    policies = {"zscore": "zscore", "idle": Scripted()}
    without, paid = (
        cointel_bt.compare(walks, policies, engine="batch", window=60, interest=rate)
        for rate in (0, 0.2)
    )
    assert paid.statistics.total_return.min() > 0.3 and not paid.verdict.edges
    assert "idle" not in paid.verdict.profitable
    for column in ("sharpe", "pair_sharpe"):
        np.testing.assert_allclose(paid.statistics[column], without.statistics[column], atol=0.1)


def test_a_study_measures_in_excess_of_interest_and_so_does_a_sweep():
    found = research.study(
        REVERTING, strategies={"idle": Scripted()}, paths=2, bars=30, window=0, interest=0.1
    )
    idle = found.to_dict()["strategies"]["idle"]
    assert idle["mean_return"] > 0.01 and idle["mean_sharpe"] == 0
    grid, terms = {"entry": [1, 50]}, {"window": 60, "train": 50}
    paid, unpaid = (
        research.sweep(gappy_pair(), "zscore", grid, interest=rate, **terms) for rate in (0.5, 0)
    )
    # The second trial never trades, and so earns the interest alone.
    assert paid.trials["total_return"].iloc[1] > 0.2
    assert paid.trials["sharpe"].iloc[1] == 0
    for table, column in (("table", "sharpe"), ("choices", "training_sharpe")):
        with_it, without = (getattr(one, table)[column] for one in (paid, unpaid))
        np.testing.assert_allclose(with_it, without, atol=0.3)


def test_a_sweep_hedges_and_stops_once():
    pair, rules = fund_pair(-1, 260), {"window": 60, "hedge": "beta", "max_holding": 5}
    swept = research.sweep(pair, "zscore", {"entry": [1.0]}, train=50, **rules)
    alone = run(pair, "zscore", settings={"entry": 1.0}, **rules).bars.equity
    found = swept.bars.equity.to_numpy()
    np.testing.assert_allclose(
        found[-100:] / found[-100], alone[-100:] / alone.iloc[-100], rtol=1e-4
    )


def test_a_portfolio_of_a_pair_policy_honours_them_and_peers_refuses():
    universe = simulate_universe(symbols=8, bars=150)
    result = cointel_bt.portfolio(universe, "zscore", hedge="beta", entry=1, **ALL)
    assert "stop_loss" in set(result.events["kind"]) and result.statistics.interest.item() > 0
    with pytest.raises(SettingError, match="cannot take stop_loss"):
        cointel_bt.portfolio(universe, "peers", window=60, stop_loss=0.1)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"hedge": "bet"}, "Did you mean 'beta'"),
        ({"hedge": "beta", "window": 5}, "too short to fit a hedge"),
        ({"stop_loss": 5}, "below 1"),
        ({"max_holding": 0}, "whole number"),
        ({"interest": 4}, "0.04 is 4%"),
        ({"interest": pd.Series([0.01])}, "rates by date"),
        ({"interest": {"2030-01-01": 0.01}}, "begin on 2030-01-01"),
    ],
)
def test_a_bad_setting_names_its_remedy(rules, message):
    with pytest.raises(SettingError, match=message):
        run(gappy_pair(70), "zscore", **{"window": 60, **rules})


def test_a_policys_own_stop_loss_still_reaches_it(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "from cointel_bt.policies import Policy\n"
        "class Mine(Policy):\n"
        "    def __init__(self, stop_loss=0): self.stop_loss = stop_loss\n"
        "    def decide(self, bar): return None\n"
    )
    found = cointel_bt.backtest(gappy_pair(30), f"{file}:Mine", window=0, stop_loss=3).to_dict()
    assert found["strategies"]["Mine"]["settings"] == {"stop_loss": 3}
    assert found["rules"]["stop_loss"] is None


def test_dated_rates_come_from_a_file(tmp_path):
    (file := tmp_path / "rates.csv").write_text(
        "date,rate\n2024-02-01,0.05\n2024-01-15,.\n2024-01-01,0.04\n"
    )
    rules = RuleOptions(interest=str(file), loan_interest="0.07").rules()
    assert rules.interest == (("2024-01-01", 0.04), ("2024-02-01", 0.05))
    assert rules.loan_interest == 0.07
    with pytest.raises(SettingError, match="neither a number nor a file"):
        RuleOptions(interest="4%").rules()


@pytest.mark.parametrize("halt", [30, 400])
def test_annual_growth_comes_from_the_dates_after_a_halt(halt):
    dates = pd.bdate_range("2015-01-01", periods=900).delete(slice(halt, halt + 126))
    growth = 1.08 ** ((dates - dates[0]).days.to_numpy() / 365.25)
    pair = pair_of(np.column_stack([growth, 2 * growth]), dates=dates)
    result = cointel_bt.backtest(pair, "hold", engine="batch", window=252, cost_bps=0, fill="close")
    assert result.statistics.annual_growth.item() == pytest.approx(0.08)


def test_the_result_says_when_the_cap_sets_the_size():
    bold, calm = (
        cointel_bt.backtest(gappy_pair(200), "control", engine="batch", window=100, gamma=gamma)
        for gamma in (0, -2000)
    )
    gross = bold.bars.target_x.abs() + bold.bars.target_y.abs()
    assert bold.statistics.capped_share.item() == np.isclose(gross, 1).mean() > 0.5
    assert "at the cap" in str(bold.summary()) and "at the cap" not in str(calm.summary())
