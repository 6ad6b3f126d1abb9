"""Everything that an earlier release promised still holds."""

import json
import shutil
from pathlib import Path

import pytest

from tests.compatibility.outputs import CASES, differences, run_case, table_columns
from tests.compatibility.surface import breaks, read_surface


def promised(name):
    files = sorted(Path(__file__).parent.glob(f"*/{name}.json"))
    assert files
    return [json.loads(file.read_text("utf-8")) for file in files]


def test_no_name_argument_param_or_flag_is_gone():
    today = read_surface(compact=False)
    assert [line for old in promised("surface") for line in breaks(old, today)] == []


def test_no_table_has_lost_a_column(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    today = table_columns()
    assert [line for old in promised("tables") for line in differences(old, today)] == []


@pytest.mark.parametrize("case", sorted({case for old in promised("outputs") for case in old}))
def test_commands_give_the_same_keys_columns_and_numbers(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    today = run_case(case)
    assert [line for old in promised("outputs") for line in differences(old.get(case), today)] == []


@pytest.mark.parametrize(
    "state", sorted(Path(__file__).parent.glob("*/portfolio.db")), ids=lambda one: one.parent.name
)
def test_a_stored_portfolio_carries_on_to_the_end_of_an_unbroken_run(state, tmp_path, monkeypatch):
    """The state stops while a symbol has had no price for two bars."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(state, "run.db")
    case = "paper run a portfolio"
    then = json.loads(state.with_name("outputs.json").read_text("utf-8"))[case]["json"]
    now = run_case(case)["json"]
    kept = {key: then[key] for key in ("equity", "positions", "orders", "last_bar")}
    assert differences(kept, now) == []


def test_every_command_has_a_case():
    commands = {name.removeprefix("cointel ") for old in promised("surface") for name in old}
    covered = {*CASES, "cointel", "paper"}
    assert {name for name in commands if not name.startswith("cointel_bt")} <= covered


@pytest.mark.parametrize(
    ("new", "complaint"),
    [
        ({}, "is gone"),
        ({"f": ["b=1", "a", "*", "c=2"]}, "by position"),
        ({"f": ["a", "*", "b=1", "c=2"]}, "by position"),
        ({"f": ["a", "b=1"]}, "lost c"),
        ({"f": ["a", "b=1", "*", "c=3"]}, "default of c"),
        ({"f": ["a", "b", "*", "c=2"]}, "default of b"),
        ({"f": ["a", "b=1", "*", "c=2", "d"]}, "requires d"),
    ],
)
def test_each_kind_of_break_is_seen(new, complaint):
    (found,) = breaks({"f": ["a", "b=1", "*", "c=2"]}, new)
    assert complaint in found


def test_additions_are_no_break():
    assert breaks({"f": ["a", "*", "c=2"]}, {"f": ["a=0", "b=1", "c=2"], "g": ["x"]}) == []
    assert differences({"a": [1.0], "b": None}, {"a": [1 + 1e-10, 2], "b": "x", "c": 0}) == []


def test_a_last_argument_may_widen_but_not_narrow():
    two, many = {"f": ["a[2]", "*"]}, {"f": ["a[]", "*"]}
    assert breaks(two, many) == []
    assert breaks(many, two) and breaks(two, {"f": ["a[3]", "*"]})
    assert breaks({"f": ["*", "--a[2]"]}, {"f": ["*", "--a[]"]})


def test_a_lost_key_and_a_changed_number_are_seen():
    assert differences({"a": [1.0], "b": None}, {"a": [1.00000001]}) == [
        "/b is gone",
        "/a/0 was 1.0, and is 1.00000001",
    ]
