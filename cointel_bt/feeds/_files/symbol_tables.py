"""Tables about symbols: when each is a member, and which group it is in."""

import os
import re
from collections.abc import Callable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cointel_bt._checks import Times
from cointel_bt._text import stamp
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds._files.cells.date_spellings import is_date
from cointel_bt.feeds._files.cells.dates import parse_timestamps
from cointel_bt.feeds._files.cells.numbers import MISSING
from cointel_bt.feeds._files.column_names import role_of
from cointel_bt.feeds._files.columns.header import Column
from cointel_bt.feeds._files.columns.symbol_fields import (
    STILL_A_MEMBER,
    group_columns,
    is_code,
    lists_by_date,
    named,
    spell_columns,
    symbol_column,
)
from cointel_bt.feeds._files.formats.containers import missing_file, open_grids
from cointel_bt.feeds._files.grid import Grid, Row, cell_text, values_grid
from cointel_bt.feeds._files.hints import Hints, encoding_doubt, listed
from cointel_bt.feeds._universe import FOREVER, Membership
from cointel_bt.feeds._warnings import warn_caller
from cointel_bt.model._calendar import DAY

_Made = TypeVar("_Made", Membership, dict[str, str])

_ALWAYS = np.datetime64("0001-01-01T00:00:00")
_FIELDS = {"members": ("symbol", "start", "end"), "groups": ("symbol", "group")}
_EXAMPLES = {"members": "KO,2015-01-02,2020-12-31", "groups": "KO,Drinks"}


def members_from(source: Any, hints: Hints) -> Membership:
    """The spells in a table of symbol, start and end, or in one with the members on each date."""
    if isinstance(source, Membership):
        return source
    return _read(source, "members", hints, lambda columns: _members(columns, hints.date_order))


def _members(columns: list[Column], order: str | None) -> Membership:
    spell = spell_columns(columns) or []
    if spell and (symbols := symbol_column([c for c in columns if c not in spell])):
        rows = _rows([symbols, *spell], "members")
        return _spells(rows, order, is_named=named([c.name for c in spell], "start") is not None)
    if lists := lists_by_date(columns):
        return _between_lists(lists, order)
    raise _lacks_columns(columns, "members")


def _spells(rows: list[Row], order: str | None, is_named: bool) -> Membership:
    symbols, starts, ends = (list(column) for column in zip(*rows, strict=True))
    cells = ["" if STILL_A_MEMBER.fullmatch(cell) else cell for cell in starts + ends]
    # Both columns together are more likely to settle the order of day and month.
    times, has_time = _times(cells, symbols * 2, order)
    (start, end), timed = times.reshape(2, -1), has_time.reshape(2, -1)
    if not is_named and (start > end).sum() > (start < end).sum():
        start, end, timed = end, start, timed[::-1]
    end = np.where(timed[1], end, end + np.timedelta64(DAY - 1, "s"))
    start, end = np.where(np.isnat(start), _ALWAYS, start), np.where(np.isnat(end), FOREVER, end)
    for row in np.flatnonzero(start > end)[:1]:
        raise DataError(
            f"{symbols[row]} starts on {stamp(start[row])}, after its end on "
            f"{stamp(end[row])[:10]}. Mend that row."
        )
    return Membership(tuple(symbols), start, end)


def _between_lists(lists: dict[str, list[str]], order: str | None) -> Membership:
    """Each list holds from its date until the next."""
    symbols = list(lists.values())
    times, _ = _times(list(lists), [listed(own, 2) for own in symbols], order)
    if np.isnat(times).any():
        raise DataError("A list of members has no date. Fill it in.")
    joined: dict[str, np.datetime64] = {}
    spells = []
    for at in np.argsort(times, kind="stable"):
        gone = sorted(joined.keys() - symbols[at])
        spells += [(one, joined.pop(one), times[at] - np.timedelta64(1, "s")) for one in gone]
        joined = dict.fromkeys(symbols[at], times[at]) | joined
    spells += [(symbol, start, FOREVER) for symbol, start in joined.items()]
    names, starts, ends = zip(*spells, strict=True)
    return Membership(names, np.array(starts), np.array(ends))


def groups_from(source: Any, hints: Hints) -> dict[str, str]:
    """The group of each symbol that has one."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["symbol", "group"], dtype=object)
        if source.empty:
            return {}
    return _read(source, "groups", hints, _groups)


def _groups(columns: list[Column]) -> dict[str, str]:
    at = named([column.name for column in columns], "group")
    symbols = symbol_column([column for column in columns if column.position != at])
    if not symbols or not (found := group_columns([c for c in columns if c is not symbols])):
        raise _lacks_columns(columns, "groups")
    # Without a header, the first row would be lost.
    if at is None and not role_of(symbols.name) and is_code(symbols.name):
        raise _lacks_columns(columns, "groups")
    if len(found) > 1:
        others = listed([repr(column.name) for column in found[1:]])
        advice = "To use another, name it 'group'."
        warn_caller([f"The groups were taken from {found[0].name!r}, not {others}. {advice}"])
    groups: dict[str, str] = {}
    for symbol, group in _rows([symbols, found[0]], "groups"):
        if group and groups.setdefault(symbol, group) != group:
            raise DataError(
                f"{symbol} is in two groups, {groups[symbol]!r} and {group!r}. Keep one."
            )
    return groups


def kind_of(grid: Grid) -> str | None:
    """Whether a table's header is exactly that of "members" or of "groups"."""
    header = next(filter(any, grid.top), [])
    is_exact = (kind for kind, fields in _FIELDS.items() if sum(map(bool, header)) == len(fields))
    return next((kind for kind in is_exact if _names_all(header, kind)), None)


def _names_all(header: Row, kind: str) -> bool:
    return all(named(header, field) is not None for field in _FIELDS[kind])


def _read(source: Any, kind: str, hints: Hints, use: Callable[[list[Column]], _Made]) -> _Made:
    """What ``use`` makes of a table's columns. Its errors start with the name of the source."""
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise SettingError(
            f"Cannot read {kind} from a {type(source).__name__}. Give a path or a DataFrame."
        )
    is_frame = isinstance(source, pd.DataFrame)
    name = f"The table of {kind}" if is_frame else os.path.expanduser(source)
    if not is_frame and not os.path.exists(name):
        raise missing_file(Path(name))
    try:
        if is_frame:
            return use(_columns(_frame_grid(source), kind))
        return _from_file(Path(name), kind, use, None, hints.encoding)
    except DataError as error:
        raise DataError(f"{name}: {error}") from error.__cause__


def _frame_grid(frame: pd.DataFrame) -> Grid:
    if not isinstance(frame.index, pd.RangeIndex) and frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=frame.index.name or "symbol", allow_duplicates=True)
    elif frame.index.name:
        frame = frame.reset_index(allow_duplicates=True)
    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    return values_grid([[cell_text(value) for value in row] for row in rows], "DataFrame")


def _from_file(
    path: Path,
    kind: str,
    use: Callable[[list[Column]], _Made],
    encoding: str | None,
    legacy: str | None,
) -> _Made:
    """The user's encoding is that of the prices, so it applies only to a file that is not UTF."""
    errors = []
    with open_grids(path, Hints(encoding=encoding)) as grids:
        # Of several sheets, one whose header names the columns comes first.
        for grid in sorted(grids, key=lambda one: _named_header(one, kind) is None):
            if grid.guessed_encoding and legacy:
                return _from_file(path, kind, use, legacy, None)
            try:
                made = use(_columns(grid, kind))
            except DataError as error:
                errors.append(error)
                continue
            texts = made.symbols if isinstance(made, Membership) else chain(*made.items())
            foreign = next((text for text in texts if not text.isascii()), None)
            if foreign and grid.guessed_encoding:
                warn_caller([f"{path}: {encoding_doubt(grid.guessed_encoding, foreign)}"])
            return made
    raise errors[0] if errors else DataError("It is empty. Export it again.")


def _named_header(grid: Grid, kind: str) -> int | None:
    return next((at for at, row in enumerate(grid.top[:30]) if _names_all(row, kind)), None)


def _columns(grid: Grid, kind: str) -> list[Column]:
    """Every column in full, under the header if there is one. Titles have only one cell."""
    at = _named_header(grid, kind)
    if at is None:
        at = next((at for at, row in enumerate(grid.top) if sum(map(bool, row)) > 1), 0)
    header = grid.top[at] if grid.top else []
    if any(map(is_date, header)):
        header, at = [""] * max(map(len, grid.top)), at - 1
    if not header:
        raise DataError("It is empty. Export it again.")
    cells = grid.fetch(range(len(header)), at + 1, len(header))
    if too_long := grid.uneven[1]:
        raise DataError(
            f"Row {at + too_long[0] + 2:,} has more cells than the header. If a name there "
            "holds the delimiter, put it in quotes."
        )
    texts = ([cell_text(value) for value in column.to_pylist()] for column in cells.values())
    rows = [row for row in zip(*texts, strict=True) if any(row) and list(row) != header]
    return [
        Column(position, name, "", [row[position] for row in rows], "text")
        for position, name in enumerate(header)
    ]


def _lacks_columns(columns: list[Column], kind: str) -> DataError:
    fields = _FIELDS[kind]
    top = ", ".join(column.name or "".join(column.cells[:1]) for column in columns)
    return DataError(
        f"It needs the columns {', '.join(fields)}, and starts {top[:80]!r}. Give it the header "
        f"{','.join(fields)} and rows such as {_EXAMPLES[kind]}."
    )


def _rows(columns: list[Column], kind: str) -> list[Row]:
    """The rows that say something of a symbol, which is in the first column."""
    rows = [list(row) for row in zip(*(c.cells for c in columns), strict=True) if any(row[1:])]
    if not rows:
        raise DataError(f"It has no rows. Add some, such as {_EXAMPLES[kind]}.")
    for row in rows:
        if not row[0]:
            raise DataError(
                f"The row with {', '.join(filter(None, row))} has no symbol. Fill it in. If it is "
                "NA, read the file with keep_default_na=False, or give its path."
            )
        row[0] = re.sub(r'^="(.*)"$', r"\1", row[0])
    return rows


def _times(cells: list[str], symbols: list[str], order: str | None) -> tuple[Times, Any]:
    """Dates, or UTC times where they have an offset, and which have a time of day."""
    filled = [at for at, cell in enumerate(cells) if cell not in MISSING]
    times = np.full(len(cells), np.datetime64("NaT"), "datetime64[s]")
    has_time = np.zeros(len(cells), bool)
    if not filled:
        return times, has_time
    text = pa.chunked_array([pc.take(pa.array(cells, pa.string()), filled)])
    stamps = parse_timestamps(text, None, order, is_sorted=False)
    for row in np.flatnonzero(np.isnat(stamps.local))[:1]:
        at = filled[row]
        raise DataError(f"{cells[at]!r}, for {symbols[at]}, is no date. Write it as 2024-01-31.")
    has_time[filled] = timed = stamps.local.astype(np.int64) % DAY != 0
    offsets = 0 if stamps.offsets is None else stamps.offsets
    times[filled] = stamps.local - (timed * offsets).astype("timedelta64[s]")
    return times, has_time
