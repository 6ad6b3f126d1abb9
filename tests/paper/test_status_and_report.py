"""The Python functions behind ``status`` and ``report``."""

import doctest
import json
import shutil

import pytest

from cointel_bt.errors import SettingError
from cointel_bt.paper import read_status
from cointel_bt.research import PortfolioResult, Result, paper_report
from tests.paper.test_stored_state import STATES


@pytest.mark.parametrize("function", [read_status, paper_report])
def test_the_example_runs(function):
    (example,) = doctest.DocTestFinder().find(function, globs={})
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.parametrize(
    ("name", "kind"), [("v1_split_and_flattened.db", Result), ("v2_portfolio.db", PortfolioResult)]
)
def test_they_give_what_the_commands_print(cointel, name, kind):
    shutil.copy(STATES / name, "s.db")
    printed = cointel("paper", "status", "--state", "s.db", "--json").json
    assert read_status("s.db") | {"guards": None} == printed | {"guards": None}
    report = paper_report("s.db", command="cointel paper report --state s.db --json")
    printed = cointel("paper", "report", "--state", "s.db", "--json").json
    assert isinstance(report.result, kind) and json.loads(json.dumps(report.to_dict())) == printed
    assert report.fills["slippage"].sum() == pytest.approx(printed["slippage"]["cost"])
    assert "a backtest of the same decisions" in repr(report)


def test_a_report_never_replaces_its_state(tmp_path):
    state = shutil.copy(STATES / "v2_portfolio.db", tmp_path / "orders.csv")
    with pytest.raises(SettingError, match="would replace"):
        paper_report(state).save(tmp_path)
    assert read_status(state)["removed"] == ["S000"]
