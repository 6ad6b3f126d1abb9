"""Records to rows and JSON of the newest format, and back."""

import json
import math
import types
import zlib
from collections.abc import Sequence
from itertools import chain
from operator import attrgetter
from typing import Any, get_args, get_origin, get_type_hints

from cointel_bt.paper._state import formats
from cointel_bt.paper._state.records import Account, BarRecord, OrderRecord, Plan

_KEYS = {"Account": formats.ACCOUNT_KEYS, "Plan": formats.PLAN_KEYS}
_legs_of, _totals_of = attrgetter(*formats.BAR_LEGS), attrgetter(*formats.BAR_TOTALS)
order_to_row, event_to_row = attrgetter(*formats.ORDER_COLUMNS), attrgetter(*formats.EVENT_COLUMNS)


def row_to_order(row: Sequence[Any]) -> OrderRecord:
    """A row of ``orders`` as a record."""
    return OrderRecord(**dict(zip(formats.ORDER_COLUMNS, row, strict=True)))


def bar_to_row(bar: BarRecord) -> tuple[Any, ...]:
    """A record as a row of ``bars``."""
    return (bar.seconds, *chain(*_legs_of(bar)), *_totals_of(bar))


def row_to_bar(row: Sequence[Any]) -> BarRecord:
    """The reverse. SQLite stores NaN as NULL."""
    numbers = [math.nan if number is None else number for number in row[1:-3]]
    values: Any = *zip(numbers[::2], numbers[1::2], strict=True), *row[-3:]
    names = formats.BAR_LEGS + formats.BAR_TOTALS
    return BarRecord(row[0], **dict(zip(names, values, strict=True)))


def encode(value: Any) -> tuple[str, int]:
    """JSON, with its checksum. Floats come back to the last bit."""
    text = json.dumps(value, default=_by_key)
    return text, zlib.crc32(text.encode())


def decode(text: Any, checksum: Any, kind: Any) -> Any:
    """The value that was encoded, if it is of that kind. Otherwise a ``ValueError``."""
    if not isinstance(text, str) or zlib.crc32(text.encode()) != checksum:
        raise ValueError("a checksum is wrong")
    return _as(kind, json.loads(text))


def _by_key(record: Account | Plan) -> dict[str, Any]:
    keys = _KEYS[type(record).__name__]
    return {key: getattr(record, formats.ATTRIBUTES.get(key, key)) for key in keys}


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
    if isinstance(value, dict) and value.keys() == set(_KEYS.get(kind.__name__, [""])):
        hints = get_type_hints(kind)
        named = {formats.ATTRIBUTES.get(key) or key: item for key, item in value.items()}
        return kind(**{name: _as(hints[name], item) for name, item in named.items()})
    raise ValueError("a value is of the wrong kind")
