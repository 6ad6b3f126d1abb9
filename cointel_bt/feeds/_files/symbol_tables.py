"""Tables about symbols: when each is a member, and which group it is in."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cointel_bt._checks import Times
from cointel_bt._text import stamp
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds._files.cells.date_spellings import is_written_date
from cointel_bt.feeds._files.cells.dates import parse_timestamps
from cointel_bt.feeds._files.cells.numbers import MISSING
from cointel_bt.feeds._files.column_names import Role, key, role_of
from cointel_bt.feeds._files.formats.containers import missing_file, open_grids
from cointel_bt.feeds._files.grid import Grid, Row, cell_text, values_grid
from cointel_bt.feeds._files.hints import Hints, encoding_doubt
from cointel_bt.feeds._universe import Membership
from cointel_bt.feeds._warnings import warn_caller
from cointel_bt.model._calendar import DAY

_FOREVER = np.datetime64("9999-12-31T23:59:59")
_ALWAYS = np.datetime64("0001-01-01T00:00:00")
_STILL_A_MEMBER = re.compile(r"present|current|now|ongoing|.*9999.*", re.IGNORECASE)
# The best name first.
_NAMES = {
    "start": "start startdate from fromdate begin added dateadded mbrstartdt indate",
    "end": "end enddate ending to todate thru until removed dateremoved mbrenddt outdate",
    "group": "group sector gicssector gsector industry category",
}
_FIELDS = {"members": ("symbol", "start", "end"), "groups": ("symbol", "group")}
_EXAMPLES = {"members": "KO,2015-01-02,2020-12-31", "groups": "KO,Drinks"}


def members_from(source: Any, hints: Hints) -> Membership:
    """The spells in a table of symbol, start and end."""
    if isinstance(source, Membership):
        return source
    name, rows = _read(source, "members", hints)
    symbols, starts, ends = (list(column) for column in zip(*rows, strict=True))
    ends = ["" if _STILL_A_MEMBER.fullmatch(cell) else cell for cell in ends]
    try:
        # Both columns together are more likely to settle the order of day and month.
        times, has_time = _times([*starts, *ends], symbols * 2, hints.date_order)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    start, end = np.split(times, 2)
    end = np.where(has_time[len(rows) :], end, end + np.timedelta64(DAY - 1, "s"))
    start, end = np.where(np.isnat(start), _ALWAYS, start), np.where(np.isnat(end), _FOREVER, end)
    for row in np.flatnonzero(start > end)[:1]:
        raise DataError(
            f"{name}: {symbols[row]} starts on {stamp(start[row])}, after its end on "
            f"{stamp(end[row])[:10]}. Mend that row."
        )
    return Membership(tuple(symbols), start, end)


def groups_from(source: Any, hints: Hints) -> dict[str, str]:
    """The group of each symbol that has one."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["symbol", "group"], dtype=object)
        if source.empty:
            return {}
    name, rows = _read(source, "groups", hints)
    groups: dict[str, str] = {}
    for symbol, group in rows:
        if group and groups.setdefault(symbol, group) != group:
            raise DataError(
                f"{name}: {symbol} is in two groups, {groups[symbol]!r} and {group!r}. Keep one."
            )
    return groups


def kind_of(grid: Grid) -> str | None:
    """Whether a table's header is exactly that of "members" or of "groups"."""
    header = next(filter(any, grid.top), [])
    is_exact = (kind for kind, fields in _FIELDS.items() if sum(map(bool, header)) == len(fields))
    return next((kind for kind in is_exact if _positions(header, kind)), None)


def _read(source: Any, kind: str, hints: Hints) -> tuple[str, list[Row]]:
    """The source's name, and its rows with the fields in order."""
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
            return name, _rows(_frame_grid(source), kind)
        return name, _file_rows(Path(name), kind, None, hints.encoding)
    except DataError as error:
        raise DataError(f"{name}: {error}") from error.__cause__


def _frame_grid(frame: pd.DataFrame) -> Grid:
    if not isinstance(frame.index, pd.RangeIndex) and frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=frame.index.name or "symbol", allow_duplicates=True)
    elif frame.index.name:
        frame = frame.reset_index(allow_duplicates=True)
    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    return values_grid([[cell_text(value) for value in row] for row in rows], "DataFrame")


def _file_rows(path: Path, kind: str, encoding: str | None, legacy: str | None) -> list[Row]:
    """The user's encoding is that of the prices, so it applies only to a file that is not UTF."""
    errors = []
    with open_grids(path, Hints(encoding=encoding)) as grids:
        for grid in grids:
            if grid.guessed_encoding and legacy:
                return _file_rows(path, kind, legacy, None)
            try:
                rows = _rows(grid, kind)
            except DataError as error:
                errors.append(error)
                continue
            foreign = next((cell for row in rows for cell in row if not cell.isascii()), None)
            if foreign and grid.guessed_encoding:
                warn_caller([f"{path}: {encoding_doubt(grid.guessed_encoding, foreign)}"])
            return rows
    raise errors[0] if errors else DataError("It is empty. Export it again.")


def _positions(header: Row, kind: str) -> list[int] | None:
    keys = [key(cell) for cell in header]
    roles = [role_of(cell) for cell in header]
    symbols = [keys.index("symbol")] if "symbol" in keys else []
    symbols += [at for role in (Role.SYMBOL, Role.LABEL) for at, r in enumerate(roles) if r is role]
    found = [symbols] + [
        [keys.index(name) for name in _NAMES[field].split() if name in keys]
        for field in _FIELDS[kind][1:]
    ]
    return [positions[0] for positions in found] if all(found) else None


def _rows(grid: Grid, kind: str) -> list[Row]:
    fields = _FIELDS[kind]
    headers = ((at + 1, _positions(row, kind)) for at, row in enumerate(grid.top[:30]))
    first, positions = next((one for one in headers if one[1]), (0, None))
    top = next(filter(any, grid.top), [])
    if kind == "members" and not positions and len(top) == 3 and is_written_date(top[1]):
        positions = [0, 1, 2]
    if not positions:
        raise DataError(
            f"It needs the columns {', '.join(fields)}, and starts {', '.join(top)[:80]!r}. Give "
            f"it the header {','.join(fields)} and rows such as {_EXAMPLES[kind]}."
        )
    header = grid.top[first - 1] if first else top
    cells = grid.fetch(positions, first, len(header))
    if too_long := grid.uneven[1]:
        raise DataError(
            f"Row {first + too_long[0] + 1:,} has more cells than the header. If a name there "
            "holds the delimiter, put it in quotes."
        )
    columns = [[cell_text(value) for value in cells[at].to_pylist()] for at in positions]
    names = [header[at] for at in positions] if first else None
    rows = [list(row) for row in zip(*columns, strict=True) if any(row[1:]) and list(row) != names]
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
