import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds._bars import take
from cointel_bt.policies import Policy
from cointel_bt.research import sweep
from tests.research.handmade import reverting_pair, walks
from tests.support import REVERTING, equity_by_hand, gappy_pair, pair_of, run

PAIR = gappy_pair(220)
WALK = {"window": 40, "train": 40, "step": 20}
GRID = {"entry": [0.8, 1.5], "lookback": [10, 30]}


@dataclass
class AllIn(Policy):
    """Buys one leg once, and from then on keeps its shares."""

    leg: str = "x"
    size: float = 1.0

    def decide(self, bar):
        if bar.index == 0:
            return (self.size, 0.0) if self.leg == "x" else (0.0, self.size)
        return None


def sharpe(equity):
    returns = np.diff(equity) / equity[:-1]
    return returns.mean() / returns.std(ddof=1) * math.sqrt(252) if returns.any() else 0.0


def alone(strategy, trial, names, **rules):
    given = {name: getattr(trial, name) for name in names}
    options = {"window": 40, "bars_per_year": 252, "cost_bps": trial.cost_bps, **rules}
    return run(PAIR, strategy, "batch", given, **options).bars.equity.to_numpy()


@pytest.mark.parametrize("expanding", [False, True])
def test_each_choice_is_the_best_of_separate_backtests_up_to_its_date(expanding):
    grid = {**GRID, "cost_bps": [0, 80]}
    result = sweep(PAIR, "zscore", grid, expanding=expanding, bars_per_year=252, **WALK)
    for cost, trials in result.trials.groupby("cost_bps"):
        equity = [alone("zscore", trial, GRID) for trial in trials.itertuples()]
        assert trials["sharpe"].tolist() == pytest.approx(
            [sharpe(e[40:]) for e in equity], abs=1e-8
        )
        choices = result.choices[result.choices["cost_bps"] == cost]
        assert choices["date"].tolist() == list(PAIR.times[80:-1:20])
        for end, choice in zip(range(40, 180, 20), choices.itertuples(), strict=True):
            scores = [sharpe(e[0 if expanding else end - 40 : end + 1]) for e in equity]
            assert choice.trial == np.argmax(np.round(scores, 9))
            assert choice.training_sharpe == pytest.approx(max(scores), abs=1e-8)


@pytest.mark.parametrize(
    ("strategy", "grid", "fixed"),
    [
        ("mvc", {"tau": [0.0, 2.0], "threshold": [0.0, 0.2]}, {}),
        ("switching", {"gamma": [-4, 0, 0.3]}, {"model": REVERTING}),
        ("bands", {"gamma": [-400, -4]}, {"objective": "utility"}),
    ],
)
def test_settings_that_go_in_as_lanes_trade_as_they_do_alone(strategy, grid, fixed):
    batches = []
    options = {"progress": lambda done, total: batches.append(total), **WALK, **fixed}
    result = sweep(PAIR, strategy, {**grid, "cost_bps": [1, 9]}, bars_per_year=252, **options)
    assert batches == [1]
    for trial in result.trials.assign(**fixed).itertuples():
        equity = alone(strategy, trial, [*grid, *fixed])
        assert trial.total_return == pytest.approx(equity[-1] / equity[40] - 1, abs=1e-9)


@settings(max_examples=5)
@given(st.integers(85, 215), st.sampled_from(["next", "close"]))
def test_nothing_up_to_a_bar_depends_on_later_prices(cut, fill):
    shock = np.where(np.arange(220)[:, None] > cut, np.linspace([1, 1], [3, 0.4], 220), 1.0)
    other = replace(PAIR, close=PAIR.close * shock, open=PAIR.open * shock)
    results = [sweep(pair, "zscore", GRID, fill=fill, **WALK) for pair in (PAIR, other)]
    for name in ("choices", "bars"):
        tables = (getattr(result, name) for result in results)
        ours, theirs = (table[table["date"] <= PAIR.times[cut]] for table in tables)
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert results[0].bars["equity"].iloc[-1] != results[1].bars["equity"].iloc[-1]


def test_a_change_of_trial_pays_for_moving_between_their_holdings():
    # x rises until bar 20 and y from then until bar 40. Afterwards nothing moves.
    rise = np.cumprod([1] + [1.01, 1.02] * 10)
    x, y = np.r_[rise, [rise[-1]] * 24], np.r_[[1] * 20, rise, [rise[-1]] * 4]
    options = {"window": 0, "train": 20, "step": 20, "cost_bps": 100, "fill": "close"}
    result = sweep(pair_of(np.c_[x, y]), AllIn(), {"leg": ["x", "y"]}, **options)
    assert result.choices["leg"].tolist() == ["x", "y"]
    (row,) = result.table.itertuples()
    # Buying costs 1%; the change sells all of x and buys y, at 1% each. A little cash is spared.
    bought = 100_000 / 1.01
    changed = bought * 0.99 / 1.01
    assert (row.changes, row.change_costs) == (1, pytest.approx(bought - changed, rel=1e-3))
    assert row.total_return == pytest.approx(changed / 100_000 - 1, rel=1e-3)


def test_the_account_adds_up_by_hand():
    result = sweep(PAIR, "zscore", GRID, cost_bps=20, **WALK)
    equity, costs = equity_by_hand(result.bars.set_index("date"), PAIR, cost_bps=20)
    np.testing.assert_allclose(result.bars["equity"], equity, rtol=1e-11)
    assert result.table["costs"].item() == pytest.approx(costs.sum())
    assert result.table["changes"].item() > 0


def test_with_one_trial_the_account_places_that_strategys_orders():
    result = sweep(PAIR, "mvc", {"tau": [1.0]}, **WALK)
    bars = run(PAIR, "mvc", "batch", {"tau": 1.0}, window=40).bars
    np.testing.assert_allclose(result.bars["target_x"], bars["target_x"].iloc[40:], atol=1e-12)


def test_settings_count_as_trials_and_costs_do_not():
    result = sweep(PAIR, "zscore,hold", {**GRID, "cost_bps": [0, 5, 9]}, **WALK)
    assert result.to_dict()["trial_count"] == 5
    equity = result.bars.query("cost_bps == 5")["equity"].to_numpy()
    returns = np.diff(equity) / equity[:-1]
    ratio, root = returns.mean() / returns.std(ddof=1), math.sqrt(len(returns) - 1)
    luckiest = 0.4228 * stats.norm.ppf(1 - 1 / 5) + 0.5772 * stats.norm.ppf(1 - 1 / (5 * math.e))
    spread = 1 - stats.skew(returns) * ratio + (stats.kurtosis(returns) + 2) / 4 * ratio**2
    expected = stats.norm.cdf((ratio * root - luckiest) / math.sqrt(spread))
    assert result.table["deflated_sharpe"][1] == pytest.approx(expected, abs=1e-4)


def test_the_result_does_not_depend_on_the_size_of_batches(monkeypatch):
    grid = {"entry": [0.5, 1.0, 1.5, 50, 60], "lookback": [10, 30], "borrow_bps": [0, 900]}
    whole = sweep(PAIR, "zscore", grid, **WALK).to_dict()
    monkeypatch.setattr("cointel_bt.research._sweep.sweep._BATCH_LANES", 4)
    assert sweep(PAIR, "zscore", grid, **WALK).to_dict() == whole


def test_swept_windows_start_on_the_same_bar():
    result = sweep(PAIR, "mvc", {"window": [25, 60]}, train=40, bars_per_year=252)
    assert result.bars["date"].iloc[0] == PAIR.times[100]
    later = take(PAIR, slice(35, None))
    equity = run(later, "mvc", window=25, bars_per_year=252).bars.equity.to_numpy()
    assert result.trials["total_return"][0] == pytest.approx(equity[-1] / equity[40] - 1)


def test_a_ruined_trial_is_never_chosen_and_if_all_are_nothing_is_held():
    x = np.r_[np.linspace(1, 2, 15), np.linspace(1, 1.5, 50)]
    pair, options = pair_of(np.c_[x, np.ones(65)]), {"window": 0, "train": 20, "max_gross": 99}
    result = sweep(pair, AllIn(), {"size": [-30, -0.1]}, step=10, **options)
    assert set(result.choices["size"]) == {-0.1}
    assert "1 of 2 trials met this at least once: ruin." in result.notes
    assert sweep(pair, AllIn(), {"size": [-30]}, **options).table["total_return"].item() == 0


def test_combinations_at_odds_are_left_out_with_a_note():
    result = sweep(PAIR, "zscore", {"entry": [1, 2, 2.0], "exit": [0, 1]}, **WALK)
    assert len(result.trials) == 3
    assert "1 of 4 combinations were left out" in result.notes[0]


def test_a_policy_that_is_no_dataclass_is_swept_unless_it_hides_a_setting():
    class Plain(Policy):
        def __init__(self, weight=0.5, other=0.25):
            self.weight, self._other = weight, other

        def decide(self, bar):
            return self.weight, self._other

    assert sweep(PAIR, Plain(), {"other": [0.1]}, **WALK).bars["target_y"].eq(0.1).all()
    with pytest.raises(SettingError, match="no attribute 'other'"):
        sweep(PAIR, Plain(), {"weight": [0.1]}, **WALK)


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({}, {}, "nothing to sweep"),
        ({"entri": [1]}, {}, "Did you mean 'entry'"),
        ({"max_gross": [1, 2]}, {}, "cannot be swept"),
        ({"entry": []}, {}, "values of entry"),
        ({"entry": [1, -1]}, {}, "entry is -1"),
        ({"entry": [1, "wide"]}, {}, "entry is 'wide'"),
        ({"entry": [1]}, {"entry": 2}, "both set and swept"),
        ({"cost_bps": [5, -1]}, {}, "cost_bps is -1"),
        ({"cost_bps": range(99)}, {}, "cost scenarios"),
        ({"lookback": range(2, 10**12)}, {}, "values of lookback"),
        ({"lookback": range(2, 999), "entry": range(1, 999)}, {}, "number of trials"),
        (GRID, {"train": 5}, "train is 5"),
        (GRID, {"step": 0}, "step is 0"),
    ],
)
def test_a_bad_grid_is_refused(grid, options, message):
    with pytest.raises(SettingError, match=message):
        sweep(PAIR, "zscore", grid, **{**WALK, **options})


def test_too_short_a_history_is_refused_with_what_is_needed():
    with pytest.raises(DataError, match="220 common bars found, 758 needed"):
        sweep(PAIR, "zscore", GRID)


def test_riding_a_rising_market_is_not_called_more_than_luck():
    result = sweep(walks(500, 0, (0.004, 0.004)), "mvc", {"tau": [0, 0.5]}, refit=200, **WALK)
    assert result.table.deflated_sharpe[0] > 0.99
    assert "what it earned from the spread could be luck" in result.to_dict()["verdict"]


def test_an_edge_on_unreal_terms_says_so():
    grid = {"entry": [0.8, 1.0], "cost_bps": [0]}
    result = sweep(reverting_pair(), "zscore", grid, fill="close", **WALK)
    verdict = result.to_dict()["verdict"]
    assert "more than luck" in verdict
    assert "assumes fills at the deciding close and free trading" in verdict


def test_a_few_lucky_bars_are_not_judged():
    result = sweep(walks(100, 0, (0.01, 0.01)), "hold", {"cost_bps": [5]}, **WALK)
    assert result.table.deflated_sharpe[0] > 0.95
    assert "at least 61 traded bars, and this walk has 20" in result.to_dict()["verdict"]
