"""``cointel paper``, and the state file as data from outside."""

import contextlib
import json
import math
import re
import shutil
import signal
import sqlite3
from pathlib import Path

import pandas as pd
import pytest

from cointel_bt.brokers._venue import Venue
from cointel_bt.errors import StateError
from cointel_bt.paper._state.journal import Journal
from tests.feeds.fake_yahoo import FakeYahoo
from tests.paper.support import every_broker, kinds
from tests.support import pair_of

CLOSES = [(100, 50), (100, 50), (100, 50), (100, 50), (110, 45), (120, 50)]
RUN = ("paper", "run", "prices.csv", "--strategy", "hold", "--window", "2", "--state", "s.db")
FREE = ("--cost-bps", "0")
OTHERS = [
    ("paper", name, "--state", "s.db")
    for name in ("status", "report", "flatten", "resume", "reconcile")
]
STATE = Path("s.db")


@pytest.fixture
def prices(cointel):
    pair_of(CLOSES).to_frame().to_csv("prices.csv")


@pytest.fixture
def state(cointel, prices):
    assert cointel(*RUN, *FREE).status == 0
    return STATE


def change(sql):
    with contextlib.closing(sqlite3.connect(STATE)) as db:
        db.executescript(sql)


def test_status_has_the_promised_keys(cointel, state):
    found = cointel("paper", "status", "--state", state, "--json").json
    assert {key: found[key] for key in ("equity", "positions", "orders", "last_bar")} == {
        "equity": 110_000,
        "positions": {"A": 500, "B": 1_000},
        "orders": 2,
        "last_bar": "2024-01-08",
    }
    assert "Equity 110,000.00 (+10.00%" in cointel("paper", "status", "--state", state).out


def test_running_again_changes_nothing(cointel, state):
    before = state.read_bytes()
    assert cointel(*RUN, *FREE, "--json").json["orders"] == 2
    assert state.read_bytes() == before


def test_other_settings_are_refused_by_name(cointel, state):
    outcome = cointel(*RUN, "--strategy", "zscore", "--cash", "5000", "--symbols", "B", "A")
    assert outcome.status == 2
    for words in (
        "strategy was hold and is now zscore",
        "cash was 100000 and is now 5000",
        "cost_bps was 0 and is now 5",
        "symbols was A B and is now B A",
    ):
        assert words in outcome.err


def test_a_strategys_settings_count_too(cointel, prices):
    assert cointel(*RUN, "--strategy", "zscore").status == 0
    outcome = cointel(*RUN, "--strategy", "zscore", "--set", "entry=1.5")
    assert "entry was 2 and is now 1.5" in outcome.err


def test_a_second_runner_is_refused_but_status_is_not(cointel, state):
    Path("link.db").symlink_to(state)
    with Journal.to_write(Path("link.db")):
        for command in (RUN, OTHERS[2]):
            outcome = cointel(*command)
            assert (outcome.status, "already running" in outcome.err) == (2, True)
        assert cointel(*OTHERS[0], "--json").json["running"]


def test_a_runner_whose_lock_was_deleted_gives_way(cointel, state):
    with Journal.to_write(state) as journal:
        _, account = journal.head()
        account.rebalance_due = True
        journal.commit(account)
        Path("s.db.lock").unlink()
        assert cointel(*OTHERS[2]).status == 0
        account.rebalance_due = False
        with pytest.raises(StateError, match="Another process has written"):
            journal.commit(account)


def test_flatten_holds_nothing_until_resumed(cointel, state):
    found = cointel(*OTHERS[2], "--json").json
    assert (found["positions"], found["cash"], found["orders"]) == ({"A": 0, "B": 0}, 110_000, 4)
    for bars, more, held in ((2, (), 0), (4, ("--resume",), 550)):
        pair_of(CLOSES + [(100, 50)] * bars).to_frame().to_csv("prices.csv")
        assert cointel(*RUN, *FREE, *more, "--json").json["positions"]["A"] == held


def test_status_and_report_load_no_code_that_the_state_names(cointel, prices):
    Path("mine.py").write_text(
        "from pathlib import Path\nfrom cointel_bt.policies import Policy\nPath('ran').touch()\n"
        "class Mine(Policy):\n    def decide(self, bar):\n        return 0.5, -0.5\n"
    )
    equity = cointel(*RUN, "--strategy", "mine.py:Mine", "--json").json["equity"]
    Path("ran").unlink()
    assert cointel(*OTHERS[0], "--json").json["strategy"] == "Mine"
    found = cointel(*OTHERS[1], "--out", "out", "--json").json
    assert found["slippage"]["backtest_equity"] == pytest.approx(equity)
    assert found["strategies"]["Mine"]["total_return"] == pytest.approx(equity / 100_000 - 1)
    assert "Slippage against the backtest" in Path("out/report.html").read_text()
    assert not Path("ran").exists()


def overwrite(offset):
    with STATE.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xff" * 600)


SPOILERS = {
    "text": (lambda: shutil.copy("prices.csv", STATE), "not a paper-trading state"),
    "foreign": (lambda: (STATE.unlink(), change("CREATE TABLE t (a)")), "not a paper-trading"),
    "newer": (lambda: change("PRAGMA user_version = 99"), "format 99.*Upgrade"),
    "truncated": (lambda: STATE.write_bytes(STATE.read_bytes()[:6_000]), "damaged"),
    "overwritten": (lambda: overwrite(2 * 4_096), "damaged"),
    "edited": (lambda: change("UPDATE head SET json = replace(json, '500', '900')"), "checksum"),
    "bars lost": (lambda: change("DELETE FROM bars WHERE equity = 110000"), "missing"),
    "wrong type": (
        lambda: change("PRAGMA ignore_check_constraints = 1; UPDATE bars SET legs = 'a'"),
        "damaged",
    ),
    "trigger": (
        lambda: change("CREATE TRIGGER t AFTER INSERT ON bars BEGIN DELETE FROM orders; END"),
        "tables are not",
    ),
}


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_a_bad_state_is_explained_and_left_untouched(cointel, state, spoiler):
    spoil, words = SPOILERS[spoiler]
    spoil()
    before = state.read_bytes()
    for command in ((*RUN, *FREE), (*RUN, *FREE, "--dry-run"), *OTHERS):
        outcome = cointel(*command)
        assert outcome.status == 2
        assert re.search(words, outcome.err)
    assert state.read_bytes() == before


def test_a_rollback_journal_left_by_a_deleted_state_does_no_harm(cointel, state):
    with contextlib.closing(sqlite3.connect(state)) as db:
        db.executescript("PRAGMA synchronous = OFF; BEGIN; DELETE FROM head; DELETE FROM bars")
        left = Path("s.db-journal").read_bytes()
    state.unlink()
    Path("s.db-journal").write_bytes(left)
    assert cointel(*RUN, "--cost-bps", "0", "--cash", "1000", "--json").json["equity"] == 1_100


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((*RUN, "--broker", "alpaca"), "local broker only"),
        ((*RUN, "--broker", "alpacca"), "Did you mean 'alpaca'"),
        ((*RUN, "--real-money"), "no real money"),
        ((*RUN, "--max-drawdown", "20"), "a fraction"),
        ((*RUN, "--max-order", "nan"), "max_order is nan"),
        ((*RUN, "--max-age", "5"), "a number and a unit"),
        ((*RUN, "--window", "504"), "Too little history"),
        ((*RUN, "--strategy", "mvc"), "too short to fit on"),
        ((*RUN, "--state", "."), "not a file"),
        ((*RUN, "--state", "prices.csv/s.db"), "Cannot read"),
        (("paper", "run", "KO", "PEP", "--state", "s.db", "--start", "2020-01-01"), "--start does"),
        (("paper", "run", "KO", "ko", "--state", "s.db"), "Both legs are KO"),
        (("paper", "check", "list.txt", "--portfolio"), "no file list.txt"),
        (("paper", "check", "KO"), "Give two symbols"),
        (("paper", "check", "prices.csv", "--portfolio"), "need no check"),
        (("paper", "check", "KO", "PEP", "--encoding", "utf-16"), "--encoding does not"),
        *((command, "no state at s.db") for command in OTHERS),
    ],
)
def test_a_mistake_exits_2_and_leaves_no_state(cointel, prices, arguments, words):
    outcome = cointel(*arguments)
    assert (outcome.status, outcome.out, STATE.exists()) == (2, "", False)
    assert words in outcome.err


def test_the_help_offers_only_what_a_run_takes(cointel):
    shown = cointel("paper", "run", "--help-all").out
    assert "--interval" in shown
    assert not any(word in shown for word in ("1wk", "--offline", "--refresh"))


@every_broker
def test_check_run_and_flatten_at_a_broker(cointel, fake):
    venue = ["--broker", fake.broker, *(["--exchange", fake.exchange] if fake.exchange else [])]
    given = (*fake.symbols, *venue, "--window", "20")
    assert cointel("paper", "check", *given, "--json").json["ready"]
    assert not fake.sends
    outcome = cointel("paper", "run", *given, "--strategy", "hold", "--state", "s.db", "--once")
    assert (outcome.status, outcome.err.count("Bought")) == (0, 2)
    assert cointel(*OTHERS[0], "--json").json["positions"] == pytest.approx(fake.positions)
    assert (cointel(*OTHERS[2]).status, fake.positions) == (0, {})


def test_a_second_ctrl_c_stops_at_once_and_the_next_run_finishes(cointel, fake, monkeypatch):
    def impatient(*_):
        for _ in range(2):
            signal.raise_signal(signal.SIGINT)

    command = ("paper", "run", "KO", "PEP", "--broker", "alpaca", *RUN[3:], "--once")
    with monkeypatch.context() as patch:
        patch.setattr(Venue, "submit", impatient)
        assert cointel(*command).status == 130
    assert (cointel(*command).status, len(fake.sends)) == (0, 2)


def test_check_names_all_that_is_wrong(cointel, fake):
    fake.unshortable.add("KO")
    outcome = cointel("paper", "check", "KO", "NOSUCH", "--broker", "alpaca", "--json")
    results = {one["check"]: one["result"] for one in json.loads(outcome.out)["checks"]}
    assert (outcome.status, results["KO"], results["NOSUCH"]) == (2, "failed", "failed")


class TestYahoo:
    RUN = ("paper", "run", "KO", "PEP", *RUN[3:], *FREE, "--once", "--json")

    @pytest.fixture
    def yahoo(self, tmp_path):
        with FakeYahoo(tmp_path) as yahoo:
            for day in ("2024-03-04", "2024-03-05", "2024-03-06"):
                self.close(yahoo, day, 100, 50)
            yield yahoo

    def close(self, yahoo, day, x, y, opens=None):
        for symbol, close, opened in zip(("KO", "PEP"), (x, y), opens or (x, y), strict=True):
            yahoo.add(symbol, [day], [close], [opened])
        yahoo.now = f"{day} 23:00Z"

    def test_the_local_broker_fills_at_the_next_open_even_if_seen_late(self, cointel, yahoo):
        assert cointel("paper", "check", "KO", "PEP", "--window", "2", "--json").json["ready"]
        assert cointel(*self.RUN).json["pending"] == {"KO": 500, "PEP": 1_000}
        self.close(yahoo, "2024-03-07", 103, 50, opens=(101, 50))
        self.close(yahoo, "2024-03-08", 104, 50)
        yahoo.now = "2024-03-20 23:00Z"
        assert cointel(*self.RUN).json["equity"] == 100_000 + 500 * 3

    def test_a_row_without_prices_is_taken_once_it_has_them(self, cointel, yahoo):
        cointel(*self.RUN)
        self.close(yahoo, "2024-03-07", 102, math.nan)
        found = cointel(*self.RUN).json
        assert (found["last_bar"], found["orders"]) == ("2024-03-06", 0)
        self.close(yahoo, "2024-03-07", 102, 51)
        found = cointel(*self.RUN).json
        assert (found["last_bar"], found["orders"]) == ("2024-03-07", 2)

    def test_a_dividend_is_reinvested(self, cointel, yahoo):
        cointel(*self.RUN)
        self.close(yahoo, "2024-03-07", 100, 50)
        cointel(*self.RUN)
        yahoo.adjust("KO", 0.98)
        self.close(yahoo, "2024-03-08", 98, 50)
        found = cointel(*self.RUN).json
        assert (found["equity"], found["positions"]["KO"]) == pytest.approx((100_000, 500 / 0.98))
        assert (found["orders"], kinds(STATE)) == (2, ["adjustment"])

    def test_stale_prices_are_not_traded_on(self, cointel, yahoo):
        yahoo.now = "2024-03-20 23:00Z"
        assert cointel(*self.RUN).json["pending"] is None
        assert kinds(STATE) == ["stale_data"]

    @pytest.mark.parametrize(("currencies", "status"), [(("USD", "GBp"), 2), (("GBP", "GBp"), 0)])
    def test_the_legs_must_be_in_one_currency(self, cointel, yahoo, currencies, status):
        for listing, currency in zip(yahoo.listings.values(), currencies, strict=True):
            listing.currency = currency
        for command in (("paper", "check", "KO", "PEP", "--window", "2"), self.RUN):
            outcome = cointel(*command)
            assert outcome.status == status
            assert ("different currencies" in outcome.out + outcome.err) == bool(status)
        assert STATE.exists() != bool(status)

    def test_a_leg_that_trades_every_day_warms_up_beside_one_that_does_not(self, cointel, yahoo):
        for symbol, frequency in (("KO", "D"), ("PEP", "B")):
            days = pd.date_range(end="2024-03-06", periods=300, freq=frequency)
            yahoo.add(symbol, days, [100] * 300)
        assert cointel(*self.RUN, "--window", "200").json["bars"] == 201

    def test_an_unknown_symbol_leaves_no_state(self, cointel, yahoo):
        outcome = cointel("paper", "run", "KO", "NOSUCH", "--state", "s.db")
        assert (outcome.status, STATE.exists()) == (2, False)
        assert "does not know the symbol NOSUCH" in outcome.err
