"""Every format that a release has written, frozen, and the migrations from each to the next.

Nothing here follows from a class, so changing a class cannot change what a file means. To store
something new, add the next version's tables and keys, the migration to it, and a fixture.
"""

import json
import math
import sqlite3
import struct
import zlib
from collections.abc import Callable

APPLICATION_ID = int.from_bytes(b"cntl")

# A file must hold these statements to the letter. Their checks let SQLite find a damaged value.
_V1_TABLES = (
    "CREATE TABLE head (name TEXT, json TEXT, checksum INTEGER)",
    "CREATE TABLE bars (seconds INTEGER PRIMARY KEY, open_x REAL CHECK (typeof(open_x) = 'real'), "
    "open_y REAL CHECK (typeof(open_y) = 'real'), close_x REAL CHECK (typeof(close_x) = 'real'), "
    "close_y REAL CHECK (typeof(close_y) = 'real'), scale_x REAL CHECK (typeof(scale_x) = 'real'), "
    "scale_y REAL CHECK (typeof(scale_y) = 'real'), held_x REAL CHECK (typeof(held_x) = 'real'), "
    "held_y REAL CHECK (typeof(held_y) = 'real'), "
    "asked_x REAL CHECK (typeof(asked_x) = 'real' OR asked_x IS NULL), "
    "asked_y REAL CHECK (typeof(asked_y) = 'real' OR asked_y IS NULL), "
    "target_x REAL CHECK (typeof(target_x) = 'real'), "
    "target_y REAL CHECK (typeof(target_y) = 'real'), "
    "shares_x REAL CHECK (typeof(shares_x) = 'real'), "
    "shares_y REAL CHECK (typeof(shares_y) = 'real'), "
    "trade_x REAL CHECK (typeof(trade_x) = 'real'), trade_y REAL CHECK (typeof(trade_y) = 'real'), "
    "price_x REAL CHECK (typeof(price_x) = 'real'), price_y REAL CHECK (typeof(price_y) = 'real'), "
    "fees_x REAL CHECK (typeof(fees_x) = 'real'), fees_y REAL CHECK (typeof(fees_y) = 'real'), "
    "borrow REAL CHECK (typeof(borrow) = 'real'), equity REAL CHECK (typeof(equity) = 'real'), "
    "signals TEXT CHECK (typeof(signals) = 'text'))",
    "CREATE TABLE orders (number INTEGER PRIMARY KEY, "
    "client_id TEXT CHECK (typeof(client_id) = 'text'), "
    "bar INTEGER CHECK (typeof(bar) = 'integer'), time REAL CHECK (typeof(time) = 'real'), "
    "leg INTEGER CHECK (typeof(leg) = 'integer'), quantity REAL CHECK (typeof(quantity) = 'real'), "
    "scale REAL CHECK (typeof(scale) = 'real'), purpose TEXT CHECK (typeof(purpose) = 'text'), "
    "status TEXT CHECK (typeof(status) = 'text'), filled REAL CHECK (typeof(filled) = 'real'), "
    "price REAL CHECK (typeof(price) = 'real'), fees REAL CHECK (typeof(fees) = 'real'), "
    "reason TEXT CHECK (typeof(reason) = 'text'))",
    "CREATE TABLE events (seconds INTEGER CHECK (typeof(seconds) = 'integer'), "
    "kind TEXT CHECK (typeof(kind) = 'text'), reason TEXT CHECK (typeof(reason) = 'text'))",
)

# Version 2 holds any number of legs. ``legs`` is zlib of little-endian doubles: each of
# ``BAR_LEGS`` in turn, for every leg that the run had by then. ``pairs`` is empty, or the same of a
# portfolio's pairs: all x, all y, the weights of x, and those of y.
_V2_BARS = (
    "CREATE TABLE bars (seconds INTEGER PRIMARY KEY, legs BLOB CHECK (typeof(legs) = 'blob'), "
    "borrow REAL CHECK (typeof(borrow) = 'real'), equity REAL CHECK (typeof(equity) = 'real'), "
    "equity_seen REAL CHECK (typeof(equity_seen) = 'real'), "
    "signals TEXT CHECK (typeof(signals) = 'text'), pairs BLOB CHECK (typeof(pairs) = 'blob'))"
)
_V2_TABLES = (_V1_TABLES[0], _V2_BARS, *_V1_TABLES[2:])


def _from_v1(db: sqlite3.Connection) -> None:
    db.execute("ALTER TABLE bars RENAME TO bars_v1")
    db.execute(_V2_BARS)
    for seconds, *legs, borrow, equity, signals in db.execute("SELECT * FROM bars_v1"):
        numbers = [math.nan if number is None else number for number in legs]
        packed = zlib.compress(struct.pack("<22d", *numbers, 1.0, 1.0), 1)
        row = seconds, packed, borrow, equity, equity, signals, b""
        db.execute("INSERT INTO bars VALUES (?, ?, ?, ?, ?, ?, ?)", row)
    db.execute("DROP TABLE bars_v1")
    added = {
        "settings": {"portfolio": False, "removed": [], "groups": {}},
        "book": {"unpriced": [0.0, 0.0], "standing_down": {}, "joining": []},
    }
    for name, text, checksum in db.execute("SELECT * FROM head").fetchall():
        # A damaged row stays as it is, to be refused when it is read.
        if name in added and isinstance(text, str) and zlib.crc32(text.encode()) == checksum:
            value = json.loads(text) | added[name]
            if name == "book" and value.get("plan"):
                value["plan"]["stuck"] = []
            new = json.dumps(value)
            change = "UPDATE head SET json = ?, checksum = ? WHERE name = ?"
            db.execute(change, (new, zlib.crc32(new.encode()), name))


#: The statements that make each version's tables. New files get the highest version.
TABLES: dict[int, tuple[str, ...]] = {1: _V1_TABLES, 2: _V2_TABLES}
#: Each turns a file of that version into the next. It runs inside a transaction and must not end
#: it, which ``executescript`` would.
MIGRATIONS: dict[int, Callable[[sqlite3.Connection], None]] = {1: _from_v1}

#: The attributes of a record, in the order of its table's columns. Those in ``BAR_LEGS`` share the
#: one between a bar's ``seconds`` and its ``BAR_TOTALS``.
BAR_LEGS = (
    *("open", "close", "scale", "held", "asked", "target", "shares", "trade", "price", "fees"),
    "members",
)
BAR_TOTALS = ("borrow", "equity", "equity_seen", "signals", "pairs")
ORDER_COLUMNS = (
    *("number", "client_id", "bar", "time", "leg", "quantity", "scale", "purpose"),
    *("status", "filled", "price", "fees", "reason"),
)
EVENT_COLUMNS = ("seconds", "kind", "reason")

#: The keys that every file's settings have. A rule that is missing is newer than the file.
SETTING_KEYS = (
    *("symbols", "source", "interval", "broker", "exchange", "strategy", "cash", "cost_bps"),
    *("borrow_bps", "max_gross", "fill", "lot", "margin", "window", "bars_per_year"),
    *("portfolio", "removed", "groups"),
)
#: The keys of the account, in the ``head`` row named ``book``, and of the plan inside it.
ACCOUNT_KEYS = (
    *("run", "cash", "peak", "account", "guards", "bars", "last", "close", "scale", "shares"),
    *("entry", "others", "spent", "traded", "paid", "fees", "asked", "target", "owed", "wanted"),
    *("expires", "plan", "ruined", "stopped", "halted", "orders"),
    *("unpriced", "standing_down", "joining"),
)
PLAN_KEYS = ("bar", "purpose", "expires", "start", "aim", "goal", "repairs", "stuck")
#: The attribute that a key is read into, where their names differ.
ATTRIBUTES = {"account": "account_id", "others": "external", "owed": "rebalance_due", "aim": "end"}
