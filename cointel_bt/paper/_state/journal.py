"""The journal: all that a run has seen and done, in one SQLite file.

Writes gather in a transaction until :meth:`Journal.commit` stores them with the book, so
after a crash the file shows one consistent moment.
"""

import contextlib
import logging
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from cointel_bt.errors import StateError
from cointel_bt.paper._state import encoding, migration
from cointel_bt.paper._state import file as state_file
from cointel_bt.paper._state.book import Book
from cointel_bt.paper._state.records import NO_LEG, BarRecord, EventRecord, OrderRecord

_CHUNK = 250
# A commit outlasts a power cut too: SQLite syncs the file, its rollback journal and their folder.
_SYNC = "EXTRA"
_NOT_PLACED = "('intended', 'refused', 'unsent')"
_PUT_HEAD = "REPLACE INTO head (rowid, name, json, checksum) VALUES (?, ?, ?, ?)"


class Journal:
    """Made by :meth:`to_write` or :meth:`to_read`. Use it in ``with``, or call ``close``."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._held = contextlib.ExitStack()
        self._db: sqlite3.Connection
        self._version: int | None = None
        self._committed: tuple[str, int] | None = None
        self._legs = 0

    @classmethod
    def to_write(cls, path: Path, *, create: bool = True) -> Self:
        """Lock a state, and migrate an old one. A new one that stays empty goes on closing."""
        if not (state_file.exists(path) or create):
            raise _missing(path)
        journal = cls(path)
        with journal._opening():
            journal._held.callback(state_file.lock(path, to_run=create).close)
            if not state_file.exists(path):
                state_file.create(path)
                journal._held.callback(journal._remove_if_unused)
            journal._connect(path)
            journal._db.execute(f"PRAGMA synchronous = {_SYNC}")
            state_file.verify(journal._db, path)
            if migration.is_due(journal._db):
                journal._upgrade()
        return journal

    @classmethod
    def to_read(cls, path: Path) -> Self:
        """A snapshot of a state, which a runner may be using. Close it soon: the runner waits."""
        if not state_file.exists(path):
            raise _missing(path)
        journal = cls(path)
        with journal._opening():
            journal._connect(path)
            journal._db.executescript("PRAGMA query_only = ON; BEGIN")
            state_file.verify(journal._db, path)
            if migration.is_due(on_disk := journal._db):  # A reader migrates only its own copy.
                journal._connect(None)
                on_disk.backup(journal._db)
                on_disk.close()
                migration.migrate(journal._db, path)
        return journal

    @classmethod
    def in_memory(cls, path: Path) -> Self:
        """A copy of a state, or a new one, that leaves no trace."""
        journal = cls(path)
        with journal._opening():
            journal._connect(None)
            if state_file.exists(path):
                with cls.to_read(path) as original:
                    original._db.backup(journal._db)
            else:
                state_file.create_tables(journal._db)
        return journal

    def head(self) -> tuple[dict[str, Any], Book] | None:
        """The settings and the book, unless no bar has been stored yet."""
        rows = {name: (text, crc) for name, text, crc in self._execute("SELECT * FROM head")}
        ((bars, last),) = self._execute("SELECT count(*), max(seconds) FROM bars")
        if not (rows or bars):
            return None
        try:
            settings = encoding.decode(*rows["settings"], dict[str, Any])
            book = encoding.decode(*rows["book"], Book)
            self._legs = len(settings["symbols"])
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            raise state_file.damaged(self.path, error) from None
        query = "SELECT count(*), total(leg NOT BETWEEN ? AND ?) FROM orders"
        ((orders, odd),) = self._execute(query, [NO_LEG, self._legs - 1])
        if (bars, last or 0, orders, odd) != (book.bars, book.last, book.orders, 0):
            raise state_file.damaged(self.path, "bars or orders are missing")
        self._committed = encoding.encode(book)
        return settings, book

    def policy_weights(self) -> Any:
        """Those with which the run began, or None."""
        rows = self._execute("SELECT json, checksum FROM head WHERE name = 'policy'")
        try:
            return encoding.decode(rows[0][0], rows[0][1], Any) if rows else None
        except (ValueError, RecursionError) as error:
            raise state_file.damaged(self.path, error) from None

    def bars(self) -> Iterator[BarRecord]:
        """Every bar, oldest first, a few at a time."""
        after = -(2**62)
        query = f"SELECT * FROM bars WHERE seconds > ? ORDER BY seconds LIMIT {_CHUNK}"
        while rows := self._execute(query, [after]):
            yield from map(self._to_bar, rows)
            after = rows[-1][0]

    def last_bars(self, count: int) -> list[BarRecord]:
        """Oldest first."""
        rows = self._execute("SELECT * FROM bars ORDER BY seconds DESC LIMIT ?", [count])
        return [self._to_bar(row) for row in reversed(rows)]

    def last_pairs(self) -> bytes:
        """The pairs that a portfolio's policy named last, packed; empty if it never has."""
        query = "SELECT pairs FROM bars WHERE length(pairs) ORDER BY seconds DESC LIMIT 1"
        return next((pairs for (pairs,) in self._execute(query)), b"")

    def orders(self) -> list[OrderRecord]:
        """Oldest first."""
        return list(
            map(encoding.row_to_order, self._execute("SELECT * FROM orders ORDER BY number"))
        )

    def open_order(self) -> OrderRecord | None:
        """The order that may still fill. There is at most one, and it is the latest."""
        rows = self._execute("SELECT * FROM orders ORDER BY number DESC LIMIT 1")
        latest = map(encoding.row_to_order, rows)
        return next((order for order in latest if order.status in ("intended", "working")), None)

    def orders_placed(self) -> int:
        """How many orders a venue has accepted."""
        return self._execute(f"SELECT count(*) FROM orders WHERE status NOT IN {_NOT_PLACED}")[0][0]

    def events(self, latest: int = -1) -> list[EventRecord]:
        """Oldest first."""
        rows = self._execute("SELECT * FROM events ORDER BY rowid DESC LIMIT ?", [latest])
        return [EventRecord(*row) for row in reversed(rows)]

    def put_settings(self, settings: dict[str, Any]) -> None:
        """Write the settings of a new run, or of one whose symbols have changed."""
        self._legs = len(settings["symbols"])
        self._write(_PUT_HEAD, (1, "settings", *encoding.encode(settings)))

    def put_policy_weights(self, weights: Any) -> None:
        """Write a strategy's fitted weights, as plain values."""
        self._write(_PUT_HEAD, (3, "policy", *encoding.encode(weights)))

    def add_bar(self, bar: BarRecord) -> None:
        """Write a bar, in place of any with the same time."""
        self._put("bars", encoding.bar_to_row(bar))

    def put_order(self, order: OrderRecord) -> None:
        """Write an order, or what has become of it."""
        self._put("orders", encoding.order_to_row(order))

    def add_event(self, event: EventRecord) -> None:
        """Write an event."""
        self._put("events", encoding.event_to_row(event))

    def date_first_events(self, seconds: int) -> None:
        """Give this time to the events from before there was any bar."""
        self._write("UPDATE events SET seconds = ? WHERE seconds = 0", [seconds])

    def commit(self, book: Book) -> None:
        """Store the book and all that was written, on disk by the time this returns."""
        encoded = encoding.encode(book)
        if self._db.in_transaction or encoded != self._committed:
            self._write(_PUT_HEAD, (2, "book", *encoded))
            self._execute("COMMIT")
            self._committed = encoded

    def close(self) -> None:
        """Forget what was not committed, and let go of the file."""
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextlib.contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.close()
            if isinstance(error, sqlite3.Error | UnicodeDecodeError):
                raise state_file.explain(self.path, error) from error
            raise

    def _connect(self, path: Path | None) -> None:
        self._db = state_file.connect(path)
        self._held.callback(self._db.close)

    def _upgrade(self) -> None:
        with self.to_read(self.path) as trial:
            trial.head()  # A damaged state is refused before anything is written.
        backup = migration.back_up(self._db, self.path)
        migration.migrate(self._db, self.path)
        logging.getLogger(__name__).info("Upgraded the state. The old one is kept as %s.", backup)

    def _remove_if_unused(self) -> None:
        with contextlib.suppress(OSError, sqlite3.Error):
            with contextlib.closing(state_file.connect(self.path)) as db:
                used = db.execute("SELECT count(*) FROM head").fetchone()[0]
            if not used:
                self.path.resolve().unlink()

    def _to_bar(self, row: Sequence[Any]) -> BarRecord:
        if not self._legs:
            self.head()
        try:
            return encoding.row_to_bar(row, self._legs)
        except ValueError as error:
            raise state_file.damaged(self.path, error) from None

    def _put(self, table: str, row: Sequence[Any]) -> None:
        self._write(f"REPLACE INTO {table} VALUES (?{', ?' * (len(row) - 1)})", row)

    def _write(self, statement: str, values: Sequence[Any]) -> None:
        if not self._db.in_transaction:
            self._execute("BEGIN IMMEDIATE")
            # The lock file can be deleted under us. This stops two runners even then.
            ((version,),) = self._execute("PRAGMA data_version")
            if self._version not in (None, version):
                raise StateError(
                    f"Another process has written to {self.path}, so this one stops. "
                    "Make sure that only one runs, and start it again."
                )
            self._version = version
        self._execute(statement, values)

    def _execute(self, statement: str, values: Sequence[Any] = ()) -> list[Any]:
        try:
            return self._db.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise state_file.explain(self.path, error) from error


def _missing(path: Path) -> StateError:
    return StateError(
        f"There is no state at {path}. Check the path, or start one with: cointel paper run"
    )
