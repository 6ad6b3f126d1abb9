"""What the path of a file says of its rows, as in ``symbol=KO/`` and ``date=2024-01-31/``."""

import re
from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import unquote

import pyarrow as pa

from cointel_bt.feeds._files.cells.date_spellings import is_written_date
from cointel_bt.feeds._files.cells.numbers import is_number
from cointel_bt.feeds._files.column_names import Role, key, role_of
from cointel_bt.feeds._files.columns.header import DATE_PARTS
from cointel_bt.feeds._files.grid import Columns, Grid

_PARTITION = re.compile(r"(?:^|[/\\])(\w+)=([^/\\]+)(?=[/\\])")
_DATED_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d[-_]?[01]\d[-_]?[0-3]\d)\.[\w.]+$")


def _partitions(path: str) -> dict[str, str]:
    return {name: unquote(value) for name, value in _PARTITION.findall(path)}


def partition_symbol(path: str) -> str | None:
    """The symbol of the folder that a file lies in, if that is named for one."""
    found = _partitions(path).items()
    roles = (Role.SYMBOL, Role.LABEL)
    # A market holds many symbols.
    named = (v for role in roles for k, v in found if role_of(k) is role and key(k) != "market")
    return next(named, None)


def path_date(path: str) -> str | None:
    """The date in the names of a file's folders, or in its own."""
    found = {key(name): value for name, value in _partitions(path).items()}
    if all(part in found for part in DATE_PARTS):
        return "-".join(found[part] for part in DATE_PARTS)
    dates = [value for name, value in found.items() if role_of(name) is Role.DATE]
    return next(iter(dates + _DATED_NAME.findall(path)), None)


def with_date(grid: Grid, date: str | None) -> Grid:
    """A table that has a header but no dates gets a column with this one."""
    if date is None or not grid.top or not (names := grid.top[0]) or any(map(is_number, names)):
        return grid
    times = (Role.DATE, Role.TIME)
    is_dated = any(role_of(name) in times for name in names) or any(
        is_written_date(cell) for row in grid.top[:30] for cell in row
    )
    if is_dated:
        return grid

    def fetch(positions: Sequence[int], first: int, width: int) -> Columns:
        cells = grid.fetch([at - 1 for at in positions if at], first, width - 1)
        dates = pa.chunked_array([pa.repeat(date, len(next(iter(cells.values()))))])
        return {0: dates} | {at + 1: column for at, column in cells.items()}

    top = [["date", *names], *([date, *row] for row in grid.top[1:])]
    return replace(grid, top=top, fetch=fetch, header_rows=1)
