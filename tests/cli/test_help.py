import re
import subprocess
import sys
from dataclasses import asdict

import pytest
import typer.main

from cointel_bt.cli._app import COMMANDS, _build
from cointel_bt.policies import Peers
from cointel_bt.solvers import Training


def walk(command, words=()):
    yield words, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from walk(inner, (*words, word))


def test_every_help_lists_every_flag_and_no_python(cointel, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for words, command in walk(typer.main.get_command(_build([]))):
        shown = cointel(*words, "--help" if hasattr(command, "commands") else "--help-all")
        assert shown.status == 0
        assert not re.search(r"[<{]|default: [(<]|None|False|\x1b", shown.out), words
        assert all(len(line) < 80 or "Example" in line for line in shown.out.splitlines())
        flags = {flag for one in command.params for flag in one.opts if flag.startswith("--")}
        assert flags == set(re.findall(r"^  (--[\w-]+)", shown.out, re.MULTILINE))


def test_help_names_at_most_25_flags_and_leads_to_the_rest(cointel):
    for words, command in walk(typer.main.get_command(_build([]))):
        shown = cointel(*words, "--help").out
        assert len(set(re.findall(r"--[a-z][\w-]*", shown))) <= 25, words
        flags = {one.opts[0] for one in command.params if one.opts[0].startswith("--")}
        listed = set(re.findall(r"^  (--[\w-]+)", shown, re.MULTILINE))
        assert {one.opts[0] for one in command.params if one.required} & flags <= listed
        if hidden := flags - listed:
            assert f"other {len(hidden)} flags: cointel {' '.join(words)} --help-all" in shown
            assert {"--config", "--set"} <= listed


def test_portfolio_help_offers_nothing_that_its_default_strategies_refuse(cointel):
    shown = cointel("portfolio", "--help").out
    assert "--gamma" not in shown and "--stop-loss" not in shown
    assert "half_life" in shown


def test_strategies_lists_every_setting_with_its_default_and_meaning(cointel):
    found = cointel("strategies", "--portfolio", "--json").json["strategies"]
    assert all(one["meaning"] for each in found.values() for one in each["settings"].values())
    peers = {name: one["default"] for name, one in found["peers"]["settings"].items()}
    assert peers == asdict(Peers())
    assert "reselect" not in found["peers-basic"]["settings"]
    assert found["control"]["settings"]["reselect"]["default"] == 126
    shown = " ".join(cointel("strategies", "zscore").out.split())
    assert re.search(r"entry [^[]+ \[default: 2]", shown) and "`" not in shown
    assert "Did you mean 'zscore'?" in cointel("strategies", "zscor").err


def test_help_shows_values_and_defaults_as_they_are_typed(cointel):
    shown = " ".join(cointel("compare", "-h").out.split())
    assert shown.startswith("Usage: cointel compare SOURCE... [OPTIONS]")
    assert "--cash MONEY Starting equity. [default: 100000]" in shown
    assert "--json Print only JSON" in shown


def test_the_defaults_that_train_shows_are_the_real_ones(cointel):
    shown = " ".join(cointel("train", "--help").out.split())
    defaults = dict(re.findall(r"--(\w+) N\w* [^[]*\[default: ([\d.]+)]", shown))
    assert defaults == {name: str(value) for name, value in asdict(Training()).items()}


def test_commands_are_grouped_by_purpose(cointel):
    headings = re.findall(r"^(\w.*):$", cointel("--help").out, re.MULTILINE)
    assert headings == [*COMMANDS, "Options"]


@pytest.mark.parametrize(
    ("typed", "offered"), [("cointel po", "portfolio"), ("cointel paper run --dry", "--dry-run")]
)
def test_the_shell_completes_commands_and_flags(cointel, monkeypatch, typed, offered):
    monkeypatch.setenv("_COINTEL_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", typed)
    monkeypatch.setenv("COMP_CWORD", str(typed.count(" ")))
    assert cointel().out.split() == [offered]


def test_help_imports_nothing_slow():
    script = "import sys, cointel_bt.cli as cli; cli.main(['--help']); print(*sys.modules)"
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "typer" in shown.split()
    assert not {"numpy", "pandas", "backtrader"} & set(shown.split())
