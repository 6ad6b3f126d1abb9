"""The table in a JSON document, in the shapes that vendors and pandas write."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any, TypeAlias

from cointel_bt.errors import DataError
from cointel_bt.feeds._files.cells.date_spellings import is_counted_date, is_written_date
from cointel_bt.feeds._files.column_names import CLOSES, Role, role_of
from cointel_bt.feeds._files.formats.delimited import find_encoding
from cointel_bt.feeds._files.grid import Grid, values_grid
from cointel_bt.feeds._files.hints import NoPricesError, check_bytes, check_shape, listed

#: The names of the columns, where there are any, and the rows.
Table: TypeAlias = tuple[list[Any] | None, list[list[Any]]]

MAX_JSON_BYTES = 256 * 2**20
MAX_DEPTH = 20
_START = re.compile(r'\ufeff?\s*(\{\s*["}]|\[\s*[\[{\]])')
_SPACE = re.compile(r"\s*")


def is_json(start: bytes, encoding: str | None) -> bool:
    """Whether text that begins with these bytes is JSON."""
    head = start[:4096]
    return bool(_START.match(head.decode(encoding or find_encoding(head), "ignore")))


def json_grid(stream: IO[bytes], encoding: str | None) -> Grid:
    """The table in one document, or in lines that each hold a record."""
    raw = stream.read(MAX_JSON_BYTES + 1)
    check_bytes(len(raw), MAX_JSON_BYTES)
    text = raw.decode(encoding or find_encoding(raw[: 2**16]), "backslashreplace")
    try:
        documents = list(_documents(text.strip("\ufeff\x1a\0")))
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise DataError(
            f"It is JSON that is damaged or cut short ({error}). Get it again."
        ) from None
    table = _table(documents[0] if len(documents) == 1 else documents, 0)
    if table is None:
        raise NoPricesError(
            f"It is JSON with no table of prices (it starts {' '.join(text[:300].split())!r}). "
            "Download it again, or export it as CSV."
        )
    names, rows = table
    return values_grid(rows, "JSON") if names is None else values_grid([names, *rows], "JSON", 1)


def _documents(text: str) -> Iterator[Any]:
    decoder, end = json.JSONDecoder(), 0
    while (end := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        document, end = decoder.raw_decode(text, end)
        yield document


def _too_deep() -> DataError:
    return DataError(
        f"It is JSON nested more deeply than the limit of {MAX_DEPTH} levels. Export it as CSV."
    )


def _is_plain(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _is_date(value: Any) -> bool:
    text = str(value)
    return is_written_date(text) or (is_counted_date(text) and len(text) >= 8)


def _table(node: Any, depth: int) -> Table | None:
    if depth > MAX_DEPTH:
        raise _too_deep()
    if not node or _is_plain(node):
        return None
    if isinstance(node, list):
        if len(node) == 1 and (inner := _table(node[0], depth + 1)):
            return inner
        if all(isinstance(row, list) and all(map(_is_plain, row)) for row in node):
            return None, node
        return _records(node) if all(isinstance(row, dict) for row in node) else None
    table = _split(node) or _by_date(node) or _by_column(node) or _inner_table(node, depth)
    return table and _with_symbol(table, node)


def _records(records: list[dict[str, Any]]) -> Table:
    if any(isinstance(value, dict) for value in records[0].values()):
        records = list(map(_flattened, records))
    names = list(dict.fromkeys(name for record in records for name in record))
    check_shape(len(records), len(names))
    rows = ([record.get(name) for name in names] for record in records)
    return names, [[value if _is_plain(value) else None for value in row] for row in rows]


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Fields of an inner record keep their own names, unless there are several such records."""
    inner = {name: value for name, value in record.items() if isinstance(value, dict)}
    flat = {name: value for name, value in record.items() if name not in inner}
    for outer, fields in inner.items():
        for name, value in fields.items():
            flat[name if len(inner) == 1 and name not in flat else f"{outer}_{name}"] = value
    return flat


def _split(node: dict[str, Any]) -> Table | None:
    """Names and rows apart, as from pandas' ``orient="split"`` and Nasdaq Data Link."""
    names = node.get("columns") or node.get("column_names") or node.get("fields")
    rows, index = node.get("data") or node.get("items"), node.get("index")
    if not isinstance(names, list) or not isinstance(rows, list):
        return None
    if not all(isinstance(row, list) and all(map(_is_plain, row)) for row in rows):
        return None
    names = [name.get("name") if isinstance(name, dict) else name for name in names]
    if isinstance(index, list) and len(index) == len(rows) and _is_date(index[0]):
        return ["date", *names], [[when, *row] for when, row in zip(index, rows, strict=True)]
    return names, rows


def _by_date(node: dict[str, Any]) -> Table | None:
    """A record or a price under each date, as from Alpha Vantage."""
    if not _is_date(next(iter(node))):
        return None
    if all(map(_is_plain, node.values())):
        return ["date", "value"], [list(item) for item in node.items()]
    if not all(isinstance(record, dict) for record in node.values()):
        return None
    return _records([{"date": when} | record for when, record in node.items()])


def _by_column(node: dict[str, Any]) -> Table | None:
    """The cells of each column under its name: in a list, or by date or row number."""
    columns = list(node.values())
    if all(isinstance(c, dict) and c and all(map(_is_plain, c.values())) for c in columns):
        index = list(dict.fromkeys(label for column in columns for label in column))
        check_shape(len(index), len(columns))
        if _is_date(index[0]):
            return ["date", *node], [[at, *(c.get(at) for c in columns)] for at in index]
        if index[0].isdigit():
            return list(node), [[c.get(at) for c in columns] for at in index]
    lists = list(_plain_lists(node, 0))
    length = max((len(cells) for _, cells in lists if _is_date(cells[0])), default=0)
    lists = [(name, cells) for name, cells in lists if len(cells) == length]
    if len(lists) < 2:
        return None
    names, columns = map(list, zip(*lists, strict=True))
    return names, list(map(list, zip(*columns, strict=True)))


def _plain_lists(node: dict[str, Any], depth: int) -> Iterator[tuple[str, list[Any]]]:
    """Yahoo keeps its prices a few levels below their times."""
    for name, value in node.items():
        if isinstance(value, list) and value and all(map(_is_plain, value)):
            yield name, value
            continue
        inner = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(inner, dict) and depth < 2:
            yield from _plain_lists(inner, depth + 1)


def _inner_table(node: dict[str, Any], depth: int) -> Table | None:
    """The one table below a node, or those of several symbols stacked."""
    found = {name: table for name, value in node.items() if (table := _table(value, depth + 1))}
    found = {name: (names, rows) for name, (names, rows) in found.items() if _has_dates(rows)}
    closes = [name for name in found if role_of(name) in CLOSES and not name.isupper()]
    if len(closes) == 1 or len(found) < 2:
        return found[closes[0]] if closes else next(iter(found.values()), None)
    headers = [names for names, _ in found.values()]
    if headers[0] is None or any(names != headers[0] for names in headers):
        raise DataError(f"It is JSON with several tables: {listed(list(found))}. Keep one.")
    return ["symbol", *headers[0]], [[name, *row] for name in found for row in found[name][1]]


def _has_dates(rows: list[list[Any]]) -> bool:
    return any(_is_date(value) for row in rows[:3] for value in row)


def _with_symbol(table: Table, node: dict[str, Any]) -> Table:
    """Add the symbol that stands beside a table, or in a record of facts about it."""
    names, rows = table
    if names is None or any(role_of(str(name)) is Role.SYMBOL for name in names):
        return table
    facts = [
        node,
        *(value for value in node.values() if isinstance(value, dict) and len(value) < 50),
    ]
    for name, value in (item for record in facts for item in record.items()):
        if isinstance(value, str) and role_of(name) is Role.SYMBOL:
            return ["symbol", *names], [[value, *row] for row in rows]
    return table
