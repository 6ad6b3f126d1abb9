"""The commands that lift a stop and settle a difference, and never trade."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from cointel_bt.errors import BrokerError
from cointel_bt.paper._state.journal import Journal
from tests.paper.portfolios import HELD, PortfolioTrader
from tests.paper.support import Killed, die_sending, every_broker, kinds
from tests.paper.test_stored_state import RELEASE, STATES, assert_as_released


@pytest.fixture
def paper(cointel, tmp_path):
    return lambda *words: cointel("paper", *words, "--state", tmp_path / "pair.db")


def next_bar(trader, prices=(100, 50)):
    trader.fake.add_bar(prices)
    return trader.run()


class TestResume:
    def test_it_lifts_one_drawdown_stop_and_not_the_next(self, fake, trader, paper):
        trader.run(max_drawdown=0.02)
        assert next_bar(trader, (90, 50))["stopped"]
        assert "cointel paper resume" in trader.reasons("drawdown_stop")
        asked = len(fake.requests)
        found = paper("resume", "--json").json
        assert (found["resumed"], found["stopped"], found["drawdown"]) == (True, None, 0)
        assert len(fake.requests) == asked
        assert next_bar(trader, (90, 50))["positions"]["KO"] == pytest.approx(32)
        assert next_bar(trader, (80, 50))["stopped"] and trader.held == (0, 0)

    def test_a_portfolio_trades_again_after_flatten(self, fake, tmp_path, paper):
        trader = PortfolioTrader(fake, tmp_path / "pair.db")
        trader.run()
        trader.flatten()
        assert "run cointel paper resume" in paper("status").out
        assert "Resumed" in paper("resume").out and fake.positions == {}
        trader.next_bar()
        assert trader.held == HELD

    def test_a_version_1_state_ends_as_with_the_flag(self, paper):
        released = RELEASE["split_and_flattened"]
        shutil.copy(STATES / "v1_split_and_flattened.db", "pair.db")
        shutil.copy(STATES / "prices.csv", "prices.csv")
        assert paper("resume", "--json").json["resumed"]
        *command, flag = released["command"]
        assert flag == "--resume"
        assert_as_released(paper("run", *command, "--json").json, released["end"])

    def test_a_ruined_run_is_refused(self, trader, paper):
        trader.run()
        with Journal.to_write(trader.state) as journal:
            journal.commit(replace(journal.head()[1], ruined=True))
        outcome = paper("resume")
        assert (outcome.status, "reached zero" in outcome.err) == (2, True)


class TestReconcile:
    @every_broker
    def test_it_names_a_difference_and_books_it_only_when_told(self, fake, trader, paper):
        trader.run()
        fake.positions[trader.x] = 10.0
        outcome = paper("reconcile")
        assert (outcome.status, trader.booked) == (2, (30, -60))
        assert "where the journal has 30" in outcome.err
        assert "cointel paper reconcile with --difference ours" in trader.status["halted"]
        found = paper("reconcile", "--difference", "ours", "--json").json
        assert (trader.booked, found["halted"], len(found["corrections"])) == ((10, -60), None, 1)
        assert len(fake.sends) == 2
        assert trader.run()["halted"] is None

    def test_a_portfolio_trades_around_theirs_and_names_the_next(self, fake, tmp_path, paper):
        trader = PortfolioTrader(fake, tmp_path / "pair.db")
        trader.run()
        sent = len(fake.sends)
        fake.positions["S002"] += 7
        assert "Reconciled" in paper("reconcile", "--difference", "theirs").out
        trader.next_bar()
        assert (trader.booked, trader.held[2], len(fake.sends)) == (HELD, HELD[2] + 7, sent)
        fake.positions["S002"] += 1
        assert "cointel paper reconcile" in trader.next_bar()["frozen"]["S002"]
        outcome = paper("reconcile")
        assert (outcome.status, "38 S002 where the journal has 37" in outcome.err) == (2, True)
        assert paper("reconcile", "--difference", "ours", "--json").json["frozen"] == {}

    def test_shares_of_a_symbol_never_priced_are_not_booked_as_free(self, fake, tmp_path, paper):
        trader = PortfolioTrader(fake, tmp_path / "pair.db")
        trader.run()
        with Journal.to_write(trader.state) as journal:
            account = journal.head()[1]
            journal.commit(replace(account, close=(0.0, *account.close[1:])))
        fake.positions[trader.symbols[0]] += 7
        outcome = paper("reconcile", "--difference", "ours")
        assert (outcome.status, "seen no price" in outcome.err) == (2, True)
        assert trader.booked == HELD

    def test_a_halt_ends_once_the_account_is_put_right(self, fake, trader, paper):
        trader.run()
        fake.positions["KO"] += 1
        assert paper("reconcile").status == 2
        fake.positions["KO"] -= 1
        assert paper("reconcile", "--json").json["halted"] is None

    def test_a_split_is_not_taken_for_a_difference(self, fake, trader, paper):
        trader.run()
        fake.readjust("KO", 0.5, split=True)
        found = paper("reconcile", "--difference", "ours", "--json").json
        assert (trader.booked, found["equity"]) == ((60, -60), 10_000)
        assert "reconciled" not in kinds(trader.state)

    def test_an_order_that_may_still_fill_is_left_alone(self, fake, trader, paper, monkeypatch):
        fake.stall("KO")
        die_sending(trader, monkeypatch, 2, sent=True)
        outcome = paper("reconcile", "--difference", "ours")
        assert (outcome.status, "may still fill" in outcome.err) == (2, True)
        assert (len(fake.sends), len(fake.working())) == (2, 1)

    def test_unhedged_legs_stay_halted_until_traded_by_hand(self, fake, trader, paper, monkeypatch):
        die_sending(trader, monkeypatch, 2, sent=False)
        fake.refuse("KO"), fake.refuse("PEP")
        with pytest.raises(BrokerError, match="cointel paper reconcile --difference ours"):
            trader.run()
        assert "half done" in paper("reconcile").out and "not hedged" in trader.status["halted"]
        fake.positions.clear()
        found = paper("reconcile", "--difference", "ours", "--json").json
        assert (found["halted"], found["half_done"], trader.booked) == (None, False, (0, 0))

    @pytest.mark.parametrize("arrived", [True, False])
    def test_a_version_1_state_with_an_order_open(self, fake, paper, waited, arrived):
        released = RELEASE["killed_with_an_order_open"]
        shutil.copy(STATES / "v1_order_open.db", "pair.db")
        with Journal.to_read(Path("pair.db")) as journal:
            orders = journal.orders()
        fake.positions["KO"] = 5.0
        for order in orders[: 1 + arrived]:
            fake.work(fake.accept(order.client_id, fake.symbols[order.leg], order.quantity))
        found = paper("reconcile", "--difference", "theirs", "--json").json
        assert (found["open_order"], fake.sends, waited.now >= 10) == (None, [], not arrived)
        (correction,) = found["corrections"]
        assert correction.endswith("filled." if arrived else "unsent.")
        found = paper("run", *released["command"], "--json").json
        assert found["positions"] == released["end"]["positions"]


COMMANDS = [("resume",), ("reconcile", "--difference", "ours")]


@pytest.mark.parametrize("command", COMMANDS)
def test_with_nothing_to_do_it_says_so_and_writes_nothing(trader, paper, command):
    trader.run()
    before = trader.state.read_bytes()
    outcome = paper(*command)
    assert (outcome.status, f"Nothing to {command[0]}" in outcome.out) == (0, True)
    assert trader.state.read_bytes() == before


@pytest.mark.parametrize("command", COMMANDS)
def test_it_waits_for_the_runner_and_a_kill_leaves_it_undone(trader, paper, monkeypatch, command):
    trader.run()
    trader.flatten()
    trader.fake.positions["KO"] = 3.0
    before, commit = trader.status, Journal.commit
    with Journal.to_write(trader.state):
        outcome = paper(*command)
    assert (outcome.status, "and repeat this command" in outcome.err) == (2, True)

    def die_once_written(journal, account):
        if journal._db.in_transaction:
            raise Killed
        commit(journal, account)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Journal, "commit", die_once_written)
        paper(*command)
    assert trader.status == before
    assert paper(*command).status == 0 and trader.status != before
