"""Bringing a state of an older format up to the newest."""

import sqlite3
from pathlib import Path

from cointel_bt._files import replacing
from cointel_bt.paper._state import file as state_file
from cointel_bt.paper._state import formats


def is_due(db: sqlite3.Connection) -> bool:
    """Whether the state is of an older format."""
    return state_file.version(db) < max(formats.TABLES)


def back_up(db: sqlite3.Connection, path: Path) -> Path:
    """Copy the state, whole or not at all, to ``FILE.v1.bak`` or the like."""
    backup = Path(f"{path.resolve()}.v{state_file.version(db)}.bak")
    with replacing(backup) as scratch:
        scratch.write_bytes(db.serialize())
    return backup


def migrate(db: sqlite3.Connection, path: Path) -> None:
    """Run every step in one transaction, so that a crash or a failure leaves the old format."""
    db.execute("BEGIN IMMEDIATE")
    with db:
        for version in range(state_file.version(db), max(formats.TABLES)):
            formats.MIGRATIONS[version](db)
            db.execute(f"PRAGMA user_version = {version + 1}")
        state_file.verify(db, path)
