"""Records to rows and JSON of the newest format, and back."""

import json
import math
import types
import zlib
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from cointel_bt._checks import Floats, Indices
from cointel_bt.paper._legs import PerLeg
from cointel_bt.paper._state import formats
from cointel_bt.paper._state.book import Book, Plan, Received
from cointel_bt.paper._state.records import BarRecord, OrderRecord

_KEYS = {"Book": formats.BOOK_KEYS, "Plan": formats.PLAN_KEYS, "Received": formats.RECEIVED_KEYS}
#: What a bar says of a leg that joined the run later. Anything else is zero.
_BEFORE_JOINING = {"scale": 1.0} | dict.fromkeys(
    ("open", "close", "volume", "unadjusted"), math.nan
)
_legs_of, _totals_of = attrgetter(*formats.BAR_LEGS), attrgetter(*formats.BAR_TOTALS)
order_to_row, event_to_row = attrgetter(*formats.ORDER_COLUMNS), attrgetter(*formats.EVENT_COLUMNS)


def row_to_order(row: Sequence[Any]) -> OrderRecord:
    """A row of ``orders`` as a record."""
    return OrderRecord(**dict(zip(formats.ORDER_COLUMNS, row, strict=True)))


def bar_to_row(bar: BarRecord) -> tuple[Any, ...]:
    """A record as a row of ``bars``."""
    return (bar.seconds, _packed(_legs_of(bar)), *_totals_of(bar))


def row_to_bar(row: Sequence[Any], legs: int) -> BarRecord:
    """The reverse, for a run that has so many legs by now. A damaged row is a ``ValueError``."""
    table = _unpacked(row[1], len(formats.BAR_LEGS))
    if not 0 < (stored := table.shape[1]) <= legs:
        raise ValueError("a bar has the wrong number of legs")
    if stored < legs:
        blank = [[_BEFORE_JOINING.get(name, 0.0)] for name in formats.BAR_LEGS]
        table = np.hstack([table, np.tile(blank, legs - stored)])
    return BarRecord(row[0], *table, *row[2:])


def pack_pairs(legs: Indices, weights: Floats) -> bytes:
    """A portfolio's pairs and their weights, both of shape (2, pairs), for a bar's record."""
    return _packed([legs, weights])


def unpack_pairs(packed: bytes) -> tuple[Indices, Floats]:
    """The reverse. Nothing gives no pairs."""
    table = _unpacked(packed, 4) if packed else np.zeros((4, 0))
    return table[:2].astype(np.intp), table[2:]


def _packed(rows: Sequence[np.ndarray]) -> bytes:
    return zlib.compress(np.concatenate(rows, dtype="<f8").tobytes(), 1)


def _unpacked(packed: bytes, rows: int) -> Floats:
    try:
        numbers = np.frombuffer(zlib.decompress(packed), "<f8")
    except zlib.error:
        raise ValueError("a bar's checksum is wrong") from None
    return numbers.reshape(rows, len(numbers) // rows)


def encode(value: Any) -> tuple[str, int]:
    """JSON, with its checksum. Floats come back to the last bit."""
    text = json.dumps(value, default=_by_key)
    return text, zlib.crc32(text.encode())


def decode(text: Any, checksum: Any, kind: Any) -> Any:
    """The value that was encoded, if it is of that kind. Otherwise a ``ValueError``."""
    if not isinstance(text, str) or zlib.crc32(text.encode()) != checksum:
        raise ValueError("a checksum is wrong")
    return _as(kind, json.loads(text))


def _by_key(record: Book | Plan | Received | PerLeg) -> Any:
    if isinstance(record, np.ndarray):
        return record.tolist()
    keys = _KEYS[type(record).__name__]
    return {key: getattr(record, formats.ATTRIBUTES.get(key, key)) for key in keys}


def _as(kind: Any, value: Any) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if kind is Any or type(value) is kind:
        return value
    if kind is float and type(value) is int:
        return float(value)
    if kind == PerLeg and isinstance(value, list):
        return np.array([_as(float, item) for item in value], float)
    if origin is types.UnionType:
        return None if value is None else _as(parts[0], value)
    if origin is tuple and isinstance(value, list) and parts[-1] is Ellipsis:
        return tuple(_as(parts[0], item) for item in value)
    if origin is tuple and isinstance(value, list) and len(value) == len(parts):
        return tuple(map(_as, parts, value))
    if origin is dict and isinstance(value, dict):
        return {key: _as(parts[1], item) for key, item in value.items()}
    if isinstance(value, dict) and value.keys() == set(_KEYS.get(kind.__name__, [""])):
        hints = get_type_hints(kind)
        named = {formats.ATTRIBUTES.get(key) or key: item for key, item in value.items()}
        return kind(**{name: _as(hints[name], item) for name, item in named.items()})
    raise ValueError("a value is of the wrong kind")
