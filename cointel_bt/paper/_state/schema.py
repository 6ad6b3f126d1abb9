"""Version 1 of the state file: its tables, and records to rows and back.

The tables and the stored book follow the fields in ``_book.py``: a change there is a new version.
"""

import dataclasses
import functools
import json
import math
import types
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, get_args, get_origin, get_type_hints

from cointel_bt.paper._state.records import BarRecord, EventRecord, OrderRecord, Two

VERSION = 1
APPLICATION_ID = int.from_bytes(b"cntl")
RECORDS: dict[str, Any] = {"bars": BarRecord, "orders": OrderRecord, "events": EventRecord}

_KINDS = {int: "integer", float: "real", str: "text"}
_KEYS = {"bars": "seconds", "orders": "number"}
# SQLite stores NaN as NULL.
_MAY_BE_NAN = ("asked_x", "asked_y")

_hints = functools.cache(get_type_hints)


def columns(table: str) -> Iterator[tuple[str, str]]:
    """The name and type of each column."""
    for name, hint in _hints(RECORDS[table]).items():
        if hint == Two:
            yield from ((f"{name}_x", "real"), (f"{name}_y", "real"))
        else:
            yield name, _KINDS[hint]


def schema() -> list[str]:
    """The statements that make the tables. Their checks let SQLite find a damaged value."""
    statements = ["CREATE TABLE head (name TEXT, json TEXT, checksum INTEGER)"]
    for table in RECORDS:
        parts = (_column(name, kind, name == _KEYS.get(table)) for name, kind in columns(table))
        statements.append(f"CREATE TABLE {table} ({', '.join(parts)})")
    return statements


def _column(name: str, kind: str, is_key: bool) -> str:
    if is_key:
        return f"{name} INTEGER PRIMARY KEY"
    null = f" OR {name} IS NULL" if name in _MAY_BE_NAN else ""
    return f"{name} {kind.upper()} CHECK (typeof({name}) = '{kind}'{null})"


def bar_to_row(bar: BarRecord) -> tuple[Any, ...]:
    """The values of its columns."""
    return (bar[0], *(number for two in bar[1:-3] for number in two), *bar[-3:])


def row_to_bar(row: Sequence[Any]) -> BarRecord:
    """The reverse."""
    numbers = [math.nan if number is None else number for number in row[1:-3]]
    return BarRecord._make((row[0], *zip(numbers[::2], numbers[1::2], strict=True), *row[-3:]))


def seal(value: Any) -> tuple[str, int]:
    """JSON, with its checksum. Floats come back to the last bit."""
    text = json.dumps(value, default=vars)
    return text, zlib.crc32(text.encode())


def unseal(text: Any, checksum: Any, kind: Any) -> Any:
    """The value that was sealed, if it is of that kind. Otherwise a ``ValueError``."""
    if not isinstance(text, str) or zlib.crc32(text.encode()) != checksum:
        raise ValueError("a checksum is wrong")
    return _as(kind, json.loads(text))


def _as(kind: Any, value: Any) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if kind is Any or type(value) is kind:
        return value
    if kind is float and type(value) is int:
        return float(value)
    if origin is types.UnionType:
        return None if value is None else _as(parts[0], value)
    if origin is tuple and isinstance(value, list) and len(value) == len(parts):
        return tuple(map(_as, parts, value))
    if origin is dict and isinstance(value, dict):
        return {key: _as(parts[1], item) for key, item in value.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(value, dict):
        hints = _hints(kind)
        if value.keys() == hints.keys():
            return kind(**{name: _as(hints[name], item) for name, item in value.items()})
    raise ValueError("a value is of the wrong kind")
