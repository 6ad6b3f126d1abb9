import gc
import json
import math
import statistics
import weakref
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from cointel_bt import Cointelation
from cointel_bt._text import to_json
from cointel_bt.errors import SettingError
from cointel_bt.feeds import simulate_pair
from cointel_bt.model import LinkBreak, simulate
from cointel_bt.policies import MeanVariance, Policy, StochasticControl
from cointel_bt.research import study
from tests.support import REVERTING, STRATEGIES, Scripted, run

SMALL = {"paths": 12, "bars": 40, "window": 60}
FREE = {"window": 0, "cost_bps": 0, "borrow_bps": 0, "fill": "close"}


def returns_of(result, strategy, scenario="calm"):
    rows = result.outcomes.query("strategy == @strategy and scenario == @scenario")
    return rows["total_return"].to_numpy()


@pytest.fixture(scope="module")
def preset():
    return study(preset="paper", paths=2000, seed=1)


@pytest.mark.parametrize(
    ("name", "mean", "error", "deviation", "printed"),
    [
        ("mvc", 0.216, 0.001, 0.28, 0.35),
        ("control", 0.203, 0.002, 0.52, 0.61),
        ("switching", 0.143, 0.001, 0.35, 0.83),
    ],
)
def test_the_preset_matches_an_independent_simulation(
    preset, name, mean, error, deviation, printed
):
    found = preset.to_dict()["strategies"][name]
    assert abs(found["mean_return"] - mean) < 3 * math.hypot(found["standard_error"], error)
    assert found["deviation"] == pytest.approx(deviation, rel=0.07)
    assert found["paper_return"] == printed


def test_the_preset_says_when_its_setting_has_been_changed(preset):
    assert "has been changed" not in preset.summary()
    changed = study(strategies="mvc", preset="paper", paths=2, tau=0.1)
    assert "has been changed" in changed.summary()
    assert changed.to_dict()["settings"]["mvc"]["tau"] == 0.1


def test_the_presets_horizon_is_its_last_bar(preset):
    last = simulate_pair(REVERTING, 1001).times[-1]
    assert np.datetime64(preset.to_dict()["settings"]["control"]["horizon"]) == last


def test_each_lanes_bands_learn_from_a_path_of_their_own(preset):
    plan = preset._record.plan
    training = plan.policy("bands", range(3)).training
    assert training.shape == (3, 2000, 2)
    assert np.array_equal(plan.policy("bands", range(2, 3)).training[0], training[2])
    second_closes = np.concatenate([training[:, 1, 0], plan.prices(range(3))[:, 1, 0]])
    assert len(set(second_closes)) == 6


def test_holding_earns_what_the_paths_did():
    result = study(REVERTING, "hold", paths=9, bars=30, seed=3, **FREE)
    prices = simulate(REVERTING, 31, seed=3, paths=9)
    expected = (prices[:, -1] / prices[:, 0]).mean(axis=1) - 1
    np.testing.assert_allclose(returns_of(result, "hold"), expected, atol=1e-12)


@pytest.mark.parametrize("parameters", ["estimated", "true"])
def test_the_first_path_ends_as_it_does_in_backtrader(parameters):
    result = study(REVERTING, "mvc", parameters=parameters, seed=2, **SMALL)
    told = {"model": REVERTING} if parameters == "true" else {}
    pair = simulate_pair(REVERTING, 101, 2)
    bars = run(pair, "mvc", "backtrader", told, window=60, bars_per_year=252).bars
    first = result.outcomes.iloc[0]
    assert first.total_return == pytest.approx(bars.equity.iloc[-1] / 100_000 - 1, abs=1e-9)
    assert first.costs == pytest.approx(bars.costs.sum())


def test_every_strategy_runs_by_default():
    result = study(REVERTING, parameters="true", **SMALL)
    assert list(result.to_dict()["strategies"]) == STRATEGIES


def test_true_parameters_leave_a_policys_own_model_alone():
    wrong = replace(REVERTING, kappa=1.0)
    policies = {"told": MeanVariance(), "misled": MeanVariance(model=wrong)}
    settings = study(REVERTING, policies, parameters="true", **SMALL).to_dict()["settings"]
    assert [settings[name]["model"]["kappa"] for name in policies] == [12.0, 1.0]


def test_the_preset_leaves_an_instance_its_settings():
    result = study(strategies=[StochasticControl(gamma=-1)], preset="paper", paths=2, bars=5)
    assert result.to_dict()["settings"]["control"]["gamma"] == -1


def test_the_figures_follow_from_the_outcomes():
    result = study(REVERTING, "mvc,hold", **SMALL)
    found = json.loads(to_json(result.to_dict()))
    mvc = returns_of(result, "mvc").tolist()
    figures = found["strategies"]["mvc"]
    assert figures["mean_return"] == pytest.approx(statistics.mean(mvc))
    assert figures["standard_error"] == pytest.approx(statistics.stdev(mvc) / math.sqrt(12))
    assert figures["median_return"] == pytest.approx(statistics.median(mvc))
    assert figures["profit_rate"] == sum(value > 0 for value in mvc) / 12
    bins = figures["histogram"]
    assert bins["below"] + sum(bins["counts"]) + bins["above"] == 12

    (pair,) = found["differences"]
    gaps = (returns_of(result, pair["strategy"]) - returns_of(result, pair["against"])).tolist()
    assert pair["mean_difference"] == pytest.approx(statistics.mean(gaps))
    assert pair["standard_error"] == pytest.approx(statistics.stdev(gaps) / math.sqrt(12))
    assert pair["win_rate"] == sum(gap > 0 for gap in gaps) / 12
    assert result.differences["mean_difference"].tolist() == [pair["mean_difference"]]


def test_twins_tie_on_every_path_and_neither_is_said_to_lead():
    result = study(REVERTING, {"one": Scripted(), "other": Scripted()}, **SMALL)
    assert result.differences[["win_rate", "tie_rate"]].to_numpy().tolist() == [[0, 1]]
    assert "lead over other is within sampling error" in result.to_dict()["verdict"]


def test_ruin_is_counted_and_shown():
    reckless = Scripted(((200.0, -200.0),))
    result = study(REVERTING, reckless, max_gross=math.inf, **SMALL)
    ruined = result.outcomes["ruined"].sum()
    figures = result.to_dict()["strategies"]["Scripted"]
    assert figures["events"]["ruin"] == ruined > 0
    assert figures["ruin_rate"] == ruined / 12


def test_a_broken_link_takes_the_edge_of_a_strategy_that_needs_it():
    stress = LinkBreak(after=0)
    result = study(REVERTING, "mvc", paths=300, bars=252, parameters="true", stress=stress, **FREE)
    broken = result.to_dict()["stress"]["break:after=0"]["strategies"]["mvc"]
    # With no pull both legs drift at mu, so any fully invested mix does too.
    assert abs(broken["mean_return"] - math.expm1(0.05)) < 3 * broken["standard_error"]
    assert broken["change"] < -10 * broken["change_standard_error"]
    assert "lowers the mean return of mvc" in result.to_dict()["verdict"]


def test_a_stress_begins_after_the_warm_up_and_changes_no_calm_outcome():
    @dataclass
    class Witness(Policy):
        see: object

        def decide(self, bar):
            self.see(bar.y.copy())

    seen = []
    strategies = ["hold", Witness(lambda closes: seen.append(closes))]
    stressed = study(REVERTING, strategies, stress="drift", **SMALL)
    calm, drifting = np.array(seen).reshape(2, 41, 12)
    assert (calm[0] == drifting[0]).all()
    assert (calm[1] != drifting[1]).all()
    alone = study(REVERTING, "hold", **SMALL)
    assert np.array_equal(returns_of(stressed, "hold"), returns_of(alone, "hold"))


def test_a_paths_outcome_depends_neither_on_the_chunks_nor_on_the_other_paths(monkeypatch):
    options = {"strategies": "mvc,bands,zscore", "stress": "jumps:rate=20", **SMALL}
    whole = study(REVERTING, **options).outcomes
    monkeypatch.setattr("cointel_bt.research._study.plan._CHUNK_PATHS", 3)
    calls = []
    few = study(REVERTING, **{**options, "paths": 7}, progress=lambda *done: calls.append(done))
    assert calls == [(done, 18) for done in range(1, 19)]
    expected = whole.query("path < 7").reset_index(drop=True)
    pd.testing.assert_frame_equal(few.outcomes, expected, check_exact=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": None}, "Give a Cointelation"),
        ({"preset": "papr"}, "Did you mean 'paper'"),
        ({"parameters": "fitted"}, "estimated, true"),
        ({"paths": 1}, "from 2 to 1,000,000"),
        ({"paths": 10**9}, "from 2 to 1,000,000"),
        ({"bars": 10**9}, "from 2 to 1,000,000"),
        ({"paths": 10**6, "bars": 10**6}, "paths × bars"),
        ({"paths": 10**6, "stress": "all"}, "paths × strategies × scenarios"),
        ({"stress": "break", "bars": 100}, "Give more bars"),
        ({"cost_bps": np.ones(3)}, "one number for each cost"),
        ({"gama": -1}, "Did you mean 'gamma'"),
        ({"jobs": 0}, "jobs is 0"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "Give one of them"),
    ],
)
def test_a_bad_study_is_refused_before_any_path_is_made(options, message, monkeypatch):
    monkeypatch.delattr("cointel_bt.research._study.plan.simulate")
    with pytest.raises(SettingError, match=message):
        study(**{"model": Cointelation(0.05, 0.2, 0.2, 4.0, 0.5), **options})


def test_an_outcome_does_not_depend_on_what_the_process_did_before():
    options = {"paths": 200, "bars": 25, "parameters": "true", "gamma": -3.21, "window": 0}
    first, again = (study(REVERTING, "control", max_gross=99, **options) for _ in range(2))
    pd.testing.assert_frame_equal(first.outcomes, again.outcomes, check_exact=True)


def test_a_finished_part_frees_its_prices_without_the_garbage_collector():
    class Peeking(Policy):
        def decide(self, bar):
            buffers.append(weakref.ref(bar.history(1)[0].base))

    buffers = []
    gc.disable()
    try:
        study(REVERTING, Peeking(), **SMALL)
        assert buffers[0]() is None
    finally:
        gc.enable()
