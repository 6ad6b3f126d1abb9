"""Opening a state file: telling it from other files, creating it whole, and locking it."""

import contextlib
import sqlite3
from pathlib import Path

from cointel_bt._files import replacing
from cointel_bt.errors import OutputError, StateError
from cointel_bt.paper._state import formats

# A report of a long run reads for seconds, and the runner must outwait it.
_BUSY_SECONDS = 120.0
# Long enough to outlast the moment for which `status` probes the lock.
_LOCK_SECONDS = 0.25


def exists(path: Path) -> bool:
    """Whether a state is there. Anything else but an empty file is refused, without opening it.

    SQLite would replay or checkpoint another program's database merely by looking at it.
    """
    if path.exists() and not path.is_file():
        raise StateError(f"{path} is not a file. Give --state the name of one, such as pair.db.")
    try:
        with path.open("rb") as file:
            header = file.read(100)
    except FileNotFoundError:
        return False
    except OSError as error:
        raise StateError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if not header:
        return False
    is_sqlite = header.startswith(b"SQLite format 3\0")
    if not is_sqlite or int.from_bytes(header[68:72]) != formats.APPLICATION_ID:
        raise StateError(
            f"{path} is not a paper-trading state, and was left as it is. "
            "Give --state another file."
        )
    if (version := int.from_bytes(header[60:64])) > (newest := max(formats.TABLES)):
        raise StateError(
            f"{path} has format {version}, and this cointel_bt reads up to {newest}. "
            "It was left as it is. Upgrade cointel_bt."
        )
    return True


def damaged(path: Path, cause: object) -> StateError:
    """The error for a state that cannot be trusted."""
    return StateError(
        f"{path} is damaged ({cause}), and was left as it is. Restore a copy, or close its "
        "positions at the broker and start again with a new --state."
    )


def explain(path: Path, error: Exception) -> Exception:
    """Our error for one of SQLite's."""
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
        return StateError(f"Another program keeps {path} locked. Close it, and run again.")
    if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN")):
        return OutputError(
            f"Cannot write {path}: {error}. Make room or give permission, and run again: "
            "the run carries on from what was stored."
        )
    return damaged(path, error)


def connect(path: Path | None) -> sqlite3.Connection:
    """A connection to an existing file, or to memory, with no transaction open."""
    where = f"{path.resolve().as_uri()}?mode=rw" if path else ":memory:"
    db = sqlite3.connect(where, _BUSY_SECONDS, isolation_level=None, uri=True)
    db.executescript("PRAGMA trusted_schema = OFF; PRAGMA fullfsync = ON")
    return db


def create_tables(db: sqlite3.Connection) -> None:
    """Make the tables of the newest format."""
    newest = max(formats.TABLES)
    marks = f"PRAGMA application_id = {formats.APPLICATION_ID}; PRAGMA user_version = {newest}"
    db.executescript(";".join(("BEGIN", marks, *formats.TABLES[newest], "COMMIT")))


def version(db: sqlite3.Connection) -> int:
    """The state's format."""
    return db.execute("PRAGMA user_version").fetchone()[0]


def create(path: Path) -> None:
    """Put a state with empty tables at ``path``, whole or not at all."""
    with replacing(path.resolve()) as scratch, contextlib.closing(connect(None)) as db:
        create_tables(db)
        scratch.write_bytes(db.serialize())
        # SQLite would apply a deleted state's rollback journal to the new file.
        _beside(path, "-journal").unlink(missing_ok=True)


def verify(db: sqlite3.Connection, path: Path) -> None:
    """Refuse broken pages, values of the wrong type, and tables or triggers that are not ours."""
    found = {sql for (sql,) in db.execute("SELECT sql FROM sqlite_master")}
    if found != set(formats.TABLES.get(version(db), [""])):
        raise damaged(path, "its tables are not as cointel_bt made them")
    (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise damaged(path, verdict.splitlines()[-1])


def lock(path: Path, to_run: bool) -> sqlite3.Connection:
    """Hold ``FILE.lock`` until the result is closed or this process ends, however it ends.

    Every release must take SQLite's lock, or an old runner and a new one could trade at once:
    filelock uses ``flock``, which on Linux neither sees nor blocks SQLite's ``fcntl`` lock.
    """
    try:
        path.resolve().parent.mkdir(parents=True, exist_ok=True)
        held = sqlite3.connect(_beside(path, ".lock"), _LOCK_SECONDS, isolation_level=None)
    except (OSError, sqlite3.Error) as error:
        raise OutputError(f"Cannot write beside {path}. Choose a folder that you own.") from error
    try:
        held.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        held.close()
        if error.sqlite_errorname == "SQLITE_BUSY":
            then = "or give this one its own --state" if to_run else "and repeat this command"
            raise StateError(
                f"Another process is already running on {path}. Stop it first (Ctrl-C, or through "
                f"its supervisor), {then}."
            ) from None
        raise StateError(f"Cannot lock {path}: {error}. Remove {path}.lock.") from error
    return held


def is_locked(path: Path) -> bool:
    """Whether a runner has the state."""
    where = f"{_beside(path, '.lock').as_uri()}?mode=ro"
    try:
        with contextlib.closing(sqlite3.connect(where, 0, uri=True)) as probe:
            probe.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorname == "SQLITE_BUSY"
    return False


def _beside(path: Path, ending: str) -> Path:
    return Path(f"{path.resolve()}{ending}")
