"""Every format that a release has written, frozen, and the migrations from each to the next.

Nothing here follows from a class, so changing a class cannot change what a file means. To store
something new, add the next version's tables and keys, the migration to it, and a fixture.
"""

import contextlib
import json
import math
import sqlite3
import struct
import zlib
from collections.abc import Callable
from typing import Any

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
    head = _sound_head(db)
    if "settings" in head:
        head["settings"] |= {"portfolio": False, "removed": [], "groups": {}}
    if "book" in head:
        head["book"] |= {"unpriced": [0.0, 0.0], "standing_down": {}, "joining": []}
        if head["book"].get("plan"):
            head["book"]["plan"]["stuck"] = []
    _put_head(db, head)


# Version 3 adds four of ``BAR_LEGS`` to each bar, and to each order its symbol, since a leg's can
# change. The head may have a third row, ``policy``: a strategy's fitted weights.
_V3_ORDERS = _V1_TABLES[2].removesuffix(")") + ", symbol TEXT CHECK (typeof(symbol) = 'text'))"
_V3_TABLES = (_V1_TABLES[0], _V2_BARS, _V3_ORDERS, _V1_TABLES[3])


def _from_v2(db: sqlite3.Connection) -> None:
    for (seconds,) in db.execute("SELECT seconds FROM bars").fetchall():
        (packed,) = db.execute("SELECT legs FROM bars WHERE seconds = ?", [seconds]).fetchone()
        with contextlib.suppress(zlib.error):  # A damaged bar is refused when it is read.
            numbers = zlib.decompress(packed)
            legs = len(numbers) // (11 * 8)
            numbers += struct.pack("<d", math.nan) * 2 * legs + bytes(8 * 2 * legs)
            change = "UPDATE bars SET legs = ? WHERE seconds = ?"
            db.execute(change, (zlib.compress(numbers, 1), seconds))
    head = _sound_head(db)
    symbols = head.get("settings", {}).get("symbols", [])
    db.execute("ALTER TABLE orders RENAME TO orders_v2")
    db.execute(_V3_ORDERS)
    db.create_function("symbol_of", 1, lambda leg: symbols[leg] if 0 <= leg < len(symbols) else "")
    db.execute("INSERT INTO orders SELECT *, symbol_of(leg) FROM orders_v2")
    db.execute("DROP TABLE orders_v2")
    if "settings" in head:
        head["settings"]["top"] = None
    if book := head.get("book"):
        book["cash"] -= sum(book.pop("spent"))
        book |= {
            "symbols": symbols,
            "had_volume": [0.0] * len(symbols),
            "held_back": False,
            "written_off": None,
            "other_holdings": None,
            "most_traded": [],
            **{key: {} for key in ("new_holdings", "frozen", "aliases", "ids", "actions")},
            **{key: {} for key in ("received", "spun_off")},
        }
    _put_head(db, head)


def _sound_head(db: sqlite3.Connection) -> dict[str, Any]:
    """A damaged row is left out. It stays as it is, to be refused when it is read."""
    return {
        name: json.loads(text)
        for name, text, checksum in db.execute("SELECT * FROM head")
        if isinstance(text, str) and zlib.crc32(text.encode()) == checksum
    }


def _put_head(db: sqlite3.Connection, head: dict[str, Any]) -> None:
    for name, value in head.items():
        text = json.dumps(value)
        change = "UPDATE head SET json = ?, checksum = ? WHERE name = ?"
        db.execute(change, (text, zlib.crc32(text.encode()), name))


#: The statements that make each version's tables. New files get the highest version.
TABLES: dict[int, tuple[str, ...]] = {1: _V1_TABLES, 2: _V2_TABLES, 3: _V3_TABLES}
#: Each turns a file of that version into the next. It runs inside a transaction and must not end
#: it, which ``executescript`` would.
MIGRATIONS: dict[int, Callable[[sqlite3.Connection], None]] = {1: _from_v1, 2: _from_v2}

#: The attributes of a record, in the order of its table's columns. Those in ``BAR_LEGS`` share the
#: one between a bar's ``seconds`` and its ``BAR_TOTALS``.
BAR_LEGS = (
    *("open", "close", "scale", "held", "asked", "target", "shares", "trade", "price", "fees"),
    *("members", "volume", "unadjusted", "commission", "impact"),
)
BAR_TOTALS = ("borrow", "equity", "equity_seen", "signals", "pairs")
ORDER_COLUMNS = (
    *("number", "client_id", "bar", "time", "leg", "quantity", "scale", "purpose"),
    *("status", "filled", "price", "fees", "reason", "symbol"),
)
EVENT_COLUMNS = ("seconds", "kind", "reason")

#: The keys that every file's settings have. A rule that is missing is newer than the file.
SETTING_KEYS = (
    *("symbols", "source", "interval", "broker", "exchange", "strategy", "cash", "cost_bps"),
    *("borrow_bps", "max_gross", "fill", "lot", "margin", "window", "bars_per_year"),
    *("portfolio", "removed", "groups", "top"),
)
#: The keys of the ``head`` row named ``book``, and of the records inside it.
BOOK_KEYS = (
    *("run", "cash", "peak", "account", "guards", "bars", "last", "close", "scale", "shares"),
    *("entry", "others", "traded", "paid", "fees", "asked", "target", "owed", "wanted"),
    *("expires", "plan", "ruined", "stopped", "halted", "orders"),
    *("unpriced", "standing_down", "joining", "symbols", "had_volume", "held_back", "written_off"),
    *("other_holdings", "new_holdings", "frozen", "aliases", "ids", "actions", "received"),
    *("spun_off", "most_traded"),
)
PLAN_KEYS = ("bar", "purpose", "expires", "start", "aim", "goal", "repairs", "stuck")
RECEIVED_KEYS = ("shares", "due", "due_to_user", "price", "bar")
#: The attribute that a key is read into, where their names differ.
ATTRIBUTES = {"account": "account_id", "others": "external", "owed": "rebalance_due", "aim": "end"}
