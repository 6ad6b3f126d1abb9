"""The Python functions behind ``status`` and ``report``."""

import contextlib
import doctest
import json
import shutil
import sqlite3
from dataclasses import replace

import pytest

from cointel_bt.errors import SettingError
from cointel_bt.paper import read_status
from cointel_bt.paper._commands.review import review
from cointel_bt.research import PortfolioResult, Result, paper_report
from tests.paper.portfolios import PortfolioTrader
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


def test_events_that_a_release_stored_before_any_bar_are_dated_by_the_first_decision(tmp_path):
    state = shutil.copy(STATES / "v1_split_and_flattened.db", tmp_path / "s.db")
    with contextlib.closing(sqlite3.connect(state)) as db, db:
        db.execute("UPDATE events SET seconds = 0 WHERE rowid = 1")
    run = review(state).run
    assert run.events[0].time == run.bars.index[0]


def test_the_page_of_a_run_at_a_broker_offers_no_trade_that_was_made_already(fake, tmp_path):
    trader = PortfolioTrader(fake, tmp_path / "s.db")
    trader.rules = replace(trader.rules, account="alpaca")
    trader.run()
    trader.next_bar()
    trader.flatten()
    page = paper_report(trader.state).save(tmp_path / "out").read_text("utf-8")
    assert "may have made these trades already" in page
    assert "plus at least 0 bp" not in page


def test_a_report_never_replaces_its_state(tmp_path):
    state = shutil.copy(STATES / "v2_portfolio.db", tmp_path / "orders.csv")
    with pytest.raises(SettingError, match="would replace"):
        paper_report(state).save(tmp_path)
    assert read_status(state)["removed"] == ["S000"]
