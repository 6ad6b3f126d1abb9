"""States that the first release wrote stay usable, whatever classes or formats come later."""

import contextlib
import dataclasses
import json
import multiprocessing
import os
import shutil
import signal
import sqlite3
from pathlib import Path

import pytest

from cointel_bt.errors import StateError
from cointel_bt.paper import Guards, LiveBroker, _options
from cointel_bt.paper._commands import runner
from cointel_bt.paper._commands.review import review
from cointel_bt.paper._commands.status import read_status
from cointel_bt.paper._guards import Limits
from cointel_bt.paper._state import book, encoding, formats, journal, records
from cointel_bt.paper._state.journal import Journal
from cointel_bt.policies._names import BUILT_IN, make_policy
from cointel_bt.trading import Rules
from tests.paper.portfolios import PRICES, PortfolioTrader
from tests.paper.states import make_v2, make_v3
from tests.support import pair_of

STATES = Path(__file__).with_name("states")
#: What that release itself printed: see ``states/make_v1.py``.
RELEASE = json.loads((STATES / "v1_results.json").read_text())
PAIR = pair_of([(100, 50), (100, 50), (100, 50), (100, 50), (110, 45), (120, 50)])
KEYS_OF_V2 = (*formats.BOOK_KEYS[:12], "spent", *formats.BOOK_KEYS[12:28])
HOLD = make_policy("hold", {})[1]


@pytest.fixture
def state(tmp_path):
    """Holds 500 A and 1,000 B after four bars of PAIR, which then end at 120 and 50."""
    return Path(shutil.copy(STATES.with_name("state_v1.db"), tmp_path / "s.db"))


def resume(state, rules=Rules, policy=HOLD, guards=None, **more):
    broker = LiveBroker(PAIR, state, rules=rules(window=2, cost_bps=0, **more), guards=guards)
    return runner.run(broker, policy, lambda *_: None)


def query(path, sql):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return db.execute(sql).fetchall()


def assert_as_released(found, released):
    for key, value in released.items():
        if key == "guards":
            assert found[key].items() >= value.items()
        elif isinstance(value, float) or key in ("positions", "weights", "targets", "pending"):
            assert found[key] == (value and pytest.approx(value, rel=1e-9)), key
        else:
            assert found[key] == value, key


def with_new_field(kind, default=0.0, **options):
    new = [("added_later", type(default), default)]
    return dataclasses.make_dataclass(kind.__name__, new, bases=(kind,), **options)


class TestVersion1:
    def test_a_state_with_a_split_guards_and_a_stop_ends_as_in_the_release(self, cointel):
        released = RELEASE["split_and_flattened"]
        shutil.copy(STATES / "v1_split_and_flattened.db", "s.db")
        shutil.copy(STATES / "prices.csv", "prices.csv")
        given = ("--state", "s.db", "--json")
        assert_as_released(cointel("paper", "status", *given).json, released["status"])
        found = cointel("paper", "run", *released["command"], *given).json
        assert_as_released(found, released["end"])

    @pytest.mark.parametrize("arrived", [True, False])
    def test_a_state_killed_with_an_order_open_ends_as_in_the_release(self, cointel, fake, arrived):
        released = RELEASE["killed_with_an_order_open"]
        shutil.copy(STATES / "v1_order_open.db", "s.db")
        orders = query("s.db", "SELECT client_id, leg, quantity FROM orders")
        fake.positions["KO"] = 5.0
        for client_id, leg, quantity in orders[: 1 + arrived]:
            fake.work(fake.accept(client_id, fake.symbols[leg], quantity))
        given = ("--state", "s.db", "--json")
        assert_as_released(cointel("paper", "status", *given).json, released["status"])
        found = cointel("paper", "run", *released["command"], *given).json
        assert_as_released(found, released["end"])
        assert fake.sends == ([] if arrived else [orders[1][0]])

    def test_its_tables_and_keys_are_frozen(self, state):
        assert [sql for (sql,) in query(state, "SELECT sql FROM sqlite_master")] == list(
            formats.TABLES[1]
        )
        head = dict(query(state, "SELECT name, json FROM head"))
        assert tuple(json.loads(head["settings"])) == formats.SETTING_KEYS[:15]
        assert tuple(json.loads(head["book"])) == KEYS_OF_V2[:26]

    def test_its_lock_and_ours_exclude_each_other(self, state):
        take = "PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE"
        with contextlib.closing(sqlite3.connect(f"{state}.lock", 0)) as old_runner:
            with Journal.to_write(state), pytest.raises(sqlite3.OperationalError, match="locked"):
                old_runner.executescript(take)
            old_runner.executescript(take)
            with pytest.raises(StateError, match="already running"):
                Journal.to_write(state)


class TestVersion2:
    """A portfolio with a symbol added, one removed and one standing down, and an order open."""

    @pytest.fixture
    def state(self, tmp_path):
        return Path(shutil.copy(STATES / "v2_portfolio.db", tmp_path / "s.db"))

    def test_its_tables_and_keys_are_frozen(self, state):
        tables = [sql for (sql,) in query(state, "SELECT sql FROM sqlite_master")]
        assert (tables, query(state, "PRAGMA user_version")) == (list(formats.TABLES[2]), [(2,)])
        head = {
            name: json.loads(text) for name, text in query(state, "SELECT name, json FROM head")
        }
        assert head["settings"].keys() >= set(formats.SETTING_KEYS[:18])
        assert tuple(head["book"]) == KEYS_OF_V2
        assert tuple(head["book"]["plan"]) == formats.PLAN_KEYS

    def test_it_reads_and_carries_on_as_when_it_was_made(self, state, fake):
        found = read_status(state)
        assert (found["removed"], list(found["standing_down"])) == (["S000"], ["S003"])
        assert review(state).run.pairs[["x", "y"]].to_numpy().tolist()[0] == ["S000", "S001"]
        trader = PortfolioTrader(fake, state)
        fake.add_bar(PRICES)
        fake.unshortable.add("S003")
        fake.positions = {symbol: n for symbol, n in found["positions"].items() if n}
        assert make_v2.second_run(trader)["equity"] == 10_000
        assert trader.held == (0, 0, 0, 0, 32, -20)

    def test_its_bars_and_orders_come_through_the_migration(self, state):
        before = query(state, "SELECT * FROM orders")
        with Journal.to_write(state) as opened:
            (bar,), orders = opened.last_bars(1), opened.orders()
        assert [order[:-1] for order in orders] == before
        assert [order.symbol for order in orders] == [f"S00{row[4]}" for row in before]
        assert (tuple(bar.close), bar.commission.any(), any(bar.volume >= 0)) == (PRICES, 0, 0)


class TestVersion3:
    """A new ticker, a frozen symbol, spun-off shares with an order open, and an account."""

    @pytest.fixture
    def state(self, tmp_path):
        return Path(shutil.copy(STATES / "v3_corporate_actions.db", tmp_path / "s.db"))

    def test_its_tables_and_keys_are_frozen(self, state):
        tables = [sql for (sql,) in query(state, "SELECT sql FROM sqlite_master")]
        assert (tables, query(state, "PRAGMA user_version")) == (list(formats.TABLES[3]), [(3,)])
        rows = query(state, "SELECT name, json FROM head")
        head = {name: json.loads(text) for name, text in rows}
        assert head["settings"].keys() >= set(formats.SETTING_KEYS)
        assert tuple(head["book"]) == formats.BOOK_KEYS
        assert tuple(head["book"]["received"]["KID"]) == formats.RECEIVED_KEYS

    def test_it_reads_and_carries_on_as_when_it_was_made(self, state, fake):
        found = read_status(state)
        assert (found["renamed"], list(found["frozen"])) == ({"S000": "NEW"}, ["S005"])
        assert (found["positions"]["KID"], found["open_order"]["symbol"]) == (15, "KID")
        assert review(state).run.universe.volume[-1, 0] > 0
        trader = make_v3.trader_at(fake, state)
        make_v3.overnight(fake)
        fake.positions = {symbol: n for symbol, n in found["positions"].items() if n}
        assert make_v3.start(trader)["frozen"] == {}
        assert trader.orders == [("KID", -15)]


class TestANewField:
    @pytest.mark.parametrize("where", ["rules", "guards", "policy", "account"])
    def test_leaves_an_old_state_readable_and_resumable(self, state, monkeypatch, where):
        changed = {}
        if where == "rules":
            changed["rules"] = with_new_field(Rules, frozen=True)
            monkeypatch.setattr(_options, "Rules", changed["rules"])
        elif where == "guards":
            changed["guards"] = with_new_field(Guards, 9.0, frozen=True)()
            monkeypatch.setattr(_options, "Limits", with_new_field(Limits, frozen=True))
        elif where == "policy":
            monkeypatch.setitem(BUILT_IN, "hold", (with_new_field(type(HOLD)), {}))
            changed["policy"] = make_policy("hold", {})[1]
        else:
            monkeypatch.setattr(journal, "Book", with_new_field(book.Book))
        assert read_status(state)["equity"] == review(state).slippage()["equity"] == 100_000
        assert resume(state, **changed)["equity"] == read_status(state)["equity"] == 110_000

    def test_of_the_rules_cannot_be_switched_on_in_an_old_run(self, state, monkeypatch):
        newer = with_new_field(Rules, frozen=True)
        monkeypatch.setattr(_options, "Rules", newer)
        with pytest.raises(StateError, match="added_later was 0 and is now 2"):
            resume(state, newer, added_later=2.0)

    def test_of_a_record_is_not_silently_left_out_of_the_format(self):
        for record in (book.Book("run", 1, 1), book.Plan(0, "", 0, (), (), ()), book.Received()):
            keys = json.loads(encoding.encode(record)[0])
            assert {formats.ATTRIBUTES.get(key, key) for key in keys} == set(vars(record))
        assert records.OrderRecord._fields == formats.ORDER_COLUMNS
        assert records.EventRecord._fields == formats.EVENT_COLUMNS
        assert records.BarRecord._fields[1:] == formats.BAR_LEGS + formats.BAR_TOTALS


class TestMigration:
    """Against a made-up later format too, which adds a table."""

    @pytest.fixture(autouse=True)
    def later_formats(self, monkeypatch):
        table = "CREATE TABLE added_2 (a)"
        monkeypatch.setitem(formats.TABLES, 4, (*formats.TABLES[3], table))
        monkeypatch.setitem(formats.MIGRATIONS, 3, lambda db: db.execute(table))

    def test_a_run_migrates_and_keeps_the_old_file_beside_it(self, state):
        before = state.read_bytes()
        assert resume(state)["equity"] == 110_000
        assert query(state, "PRAGMA user_version") == [(4,)]
        assert Path(f"{state}.v1.bak").read_bytes() == before

    def test_status_report_and_a_dry_run_change_nothing(self, state):
        before = state.read_bytes()
        assert read_status(state)["equity"] == review(state).slippage()["equity"] == 100_000
        broker = LiveBroker(PAIR, state, rules=Rules(window=2, cost_bps=0), dry_run=True)
        assert runner.run(broker, HOLD, lambda *_: None)["equity"] == 110_000
        assert (state.read_bytes(), list(state.parent.iterdir())) == (before, [state])

    def test_a_damaged_state_is_not_migrated(self, state):
        state.write_bytes(before := state.read_bytes().replace(b"500.0", b"900.0"))
        with pytest.raises(StateError, match="checksum"):
            resume(state)
        assert state.read_bytes() == before

    @pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
    def test_a_kill_in_the_last_step_leaves_version_1_whole(self, state):
        before, last_step = state.read_bytes(), formats.MIGRATIONS[3]

        def die_once_on_disk(db):
            last_step(db)
            if db.execute("PRAGMA database_list").fetchone()[2]:
                # More than the cache holds, so that half-migrated pages reach the file.
                db.execute("DELETE FROM bars")
                db.execute("INSERT INTO added_2 VALUES (zeroblob(8000000))")
                os.kill(os.getpid(), signal.SIGKILL)

        formats.MIGRATIONS[3] = die_once_on_disk
        killed = multiprocessing.get_context("fork").Process(target=Journal.to_write, args=[state])
        killed.start()
        killed.join()
        assert (killed.exitcode, state.read_bytes() == before) == (-signal.SIGKILL, False)
        formats.MIGRATIONS[3] = last_step
        assert (read_status(state)["bars"], state.read_bytes()) == (4, before)
        assert resume(state)["equity"] == 110_000
