import math
from dataclasses import dataclass

import pytest

from cointel_bt.errors import CointelError, SettingError
from cointel_bt.policies import Policy, ZScore
from cointel_bt.policies._names import make_policies
from tests.support import Scripted, pair_of, run

PAIR = pair_of([[10 + bar, 20] for bar in range(90)])
SOURCE = """
from dataclasses import dataclass
from cointel_bt.policies import Policy

@dataclass
class Tilt(Policy):
    size: float = 0.1

    def decide(self, bar):
        return self.size, -self.size
"""


def test_a_policy_is_found_by_file_and_takes_its_settings(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    result = run(PAIR, f"{tmp_path}/mine.py:Tilt", settings={"size": 0.3}, window=0)
    assert (result.name, result.settings) == ("Tilt", {"size": 0.3})
    assert set(result.bars.target_y) == {-0.3}


@dataclass
class Witness(Policy):
    bars: int = 4

    def start(self, setup):
        self.calls = 0

    def decide(self, bar):
        x, _ = bar.history(self.bars)
        assert not x.flags.writeable
        self.calls += 1
        bar.record(oldest=x[:, 0], newest=x[:, -1], calls=self.calls)


def test_history_ends_at_the_deciding_close_and_the_users_object_is_untouched():
    policy = Witness()
    signals = run(PAIR, policy, window=3).signals
    assert signals.newest.tolist() == list(range(13, 100))
    assert signals.oldest.tolist() == list(range(10, 97))
    assert signals.calls.iloc[-1] == 87
    assert not hasattr(policy, "calls")


def test_asking_for_more_history_than_is_kept_names_the_remedy():
    with pytest.raises(SettingError, match="history_needed"):
        run(PAIR, Witness(bars=9), window=3)


@pytest.mark.parametrize("target", [0.5, (1, 2, 3), (math.inf, 0), ("a", "b"), ([1, 2], [3, 4])])
def test_an_unusable_target_is_refused(target):
    with pytest.raises(SettingError, match=r"Scripted\.decide returned"):
        run(PAIR, Scripted([target]), window=0)


@pytest.mark.parametrize(
    ("strategies", "message"),
    [
        ("contrl", "Did you mean 'control'"),
        ("hold,hold", "named twice"),
        ("", "No strategy"),
        ("absent.py:Thing", "does not exist"),
        ("no_such_module:Thing", "Cannot import"),
        ("math:sqrt", "no policy named"),
        ([ZScore], "instance"),
    ],
)
def test_bad_names_are_explained(strategies, message):
    with pytest.raises(CointelError, match=message):
        make_policies(strategies, {})


def test_a_setting_without_a_default_is_asked_for(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE.replace(" = 0.1", ""))
    with pytest.raises(SettingError, match=r"Tilt cannot be made.*'size'.*--set"):
        make_policies(f"{tmp_path}/mine.py:Tilt", {})


@pytest.mark.parametrize("engine", ["batch", "backtrader"])
def test_a_policy_cannot_change_the_prices_that_it_is_paid_at(engine):
    class Careless(Policy):
        def decide(self, bar):
            bar.x /= bar.y

    with pytest.raises(ValueError, match="read-only"):
        run(PAIR, Careless(), engine, window=0)


@pytest.mark.parametrize(
    ("strategy", "settings", "rules"),
    [
        ("adaptive", {"gamma": [-1, -2]}, {}),
        ("zscore", {"entry": [1, 2]}, {}),
        ("hold", {}, {"cost_bps": (0, 5)}),
    ],
)
def test_several_values_for_one_run_are_pointed_to_a_sweep(strategy, settings, rules):
    with pytest.raises(SettingError, match=r"Give one number\. To try several, use a sweep"):
        run(PAIR, strategy, settings=settings, window=20, **rules)


def test_numbers_serve_as_labels_and_an_instance_takes_no_further_settings():
    policies = {entry: ZScore(entry=entry) for entry in (1, 2.5)}
    assert list(make_policies(policies, {})) == ["1", "2.5"]
    with pytest.raises(SettingError, match="lookback does not reach an instance"):
        make_policies(policies, {"lookback": 20})
