import re
import runpy
import sys

import pytest

from cointel_bt.solvers import load_dgm
from tests.solvers.cases import HERE, QUICK


@pytest.fixture
def run_quickly(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, "--quick", *map(str, arguments)])
        runpy.run_path(str(HERE.parents[1] / "solvers" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def percentages(text):
    return [float(figure) for figure in re.findall(r"([\d.]+)%", text)]


def test_training_script_writes_weights_that_load(run_quickly, tmp_path):
    assert "step 20 of 20" in run_quickly("train.py", tmp_path / "w.npz")
    assert load_dgm(tmp_path / "w.npz").solve(QUICK, -4, 1, 1.1).source == "network"


def test_accuracy_script_prints_the_card(run_quickly):
    figures = percentages(run_quickly("accuracy.py"))
    assert len(figures) == 21
    assert 0 < max(figures) < 1


def test_merton_script_nears_the_closed_form_even_in_a_short_run(run_quickly):
    value, control = percentages(run_quickly("merton.py"))
    assert value < 0.1
    assert control < 4
