"""Files that are laid out as an earlier one was, which Arrow can read without a look at each.

A shortcut must give just what the general reader would. So it is made only where the names of the
columns settled the layout, and it declines any file whose cells might have settled it otherwise.
"""

import csv
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from cointel_bt.errors import DataError
from cointel_bt.feeds._files.cells.numbers import MISSING, marks_shown
from cointel_bt.feeds._files.column_names import CLOSES, Role, role_of
from cointel_bt.feeds._files.columns.header import Column, kind_of_cells
from cointel_bt.feeds._files.columns.plan import Plan
from cointel_bt.feeds._files.grid import Row
from cointel_bt.feeds._files.hints import Hints
from cointel_bt.feeds._files.reader import Table, parse_table

#: Larger files gain little, since they have one layout to recognise for many rows.
MAX_BYTES = 2**24
_FEWEST_ROWS = 20
_WIDEST = 40
_SYMBOL = r"[A-Z0-9^][A-Z0-9.=&-]*"
_NUMBER = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?")
_QUOTED_COMMA = re.compile(rb'"[^",\n]+,')
_SAMPLED_BYTES = 2**15
_WORD = re.compile(r"[^\W\d]+")


class Shortcut:
    """Reads the files that start with the same header as one that was read by a plan."""

    def __init__(self, plan: Plan, content: bytes, delimiter: str) -> None:
        self._plan, self._delimiter = plan, delimiter
        self._timing, (self._leg,) = plan.layout.blocks[0]
        *header, _ = content.split(b"\n", plan.header.first)
        pattern = re.escape(b"\n".join([*header, b""]))
        if self._leg.close.symbol:
            # Under the fields, yfinance writes a row with the file's own symbol.
            own = re.escape(f"{delimiter}{self._leg.symbol}".encode())
            first = f"[{delimiter}](?P<symbol>{_SYMBOL})".encode()
            again = f"[{delimiter}](?P=symbol)".encode()
            pattern = pattern.replace(own, first, 1).replace(own, again)
        self._header = re.compile(pattern)
        columns = plan.header.columns
        labels = [c for c in columns if c.kind == "text" or _may_name_symbols(c, plan)]
        #: The columns that must hold one value throughout a file.
        self._constant = [column.position for column in labels]
        self._prices = [c.position for c in (self._leg.close, self._leg.open, self._leg.raw) if c]
        # Text in a column of unknown meaning could be symbols, so those are parsed though unused.
        unknown = [column.position for column in columns if not role_of(column.name)]
        types = dict.fromkeys([*plan.layout.columns, *unknown], pa.float64())
        types |= {column.position: pa.string() for column in (*self._timing.columns, *labels)}
        self._positions = list(types)
        self._options = (
            pyarrow.csv.ReadOptions(
                column_names=[str(column.position) for column in columns],
                use_threads=False,
                block_size=MAX_BYTES,
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                include_columns=list(map(str, types)),
                column_types={str(at): kind for at, kind in types.items()},
                null_values=sorted(MISSING),
                check_utf8=False,
            ),
        )

    def read(self, content: bytes, name: str, symbol: str, hints: Hints) -> Table | None:
        """The table in a file. None if the file differs, and is for the general reader."""
        if not (header := self._header.match(content)):
            return None
        plan, body = self._plan, content[header.end() :]
        if own := header.groupdict().get("symbol", b"").decode():
            if role_of(own) or role_of(f"close {own}") or kind_of_cells([own]) != "text":
                return None
            blocks = [(self._timing, [replace(self._leg, symbol=own)])]
            plan = replace(plan, layout=replace(plan.layout, blocks=blocks))
        try:
            if (cells := self._cells(body)) is None:
                return None
            count = len(cells[self._leg.close.position])
            grid = replace(plan.grid, fetch=lambda *_: cells, uneven=([], []))
            table = parse_table(replace(plan, grid=grid), name, symbol, hints, is_lenient=True)
        except (DataError, pa.ArrowInvalid, csv.Error):
            return None
        # Dates that repeat may belong to several symbols.
        steps = np.diff(table.rows[0].stamps.local.view(np.int64))
        if len(steps) + 1 < count or not ((steps > 0).all() or (steps < 0).all()):
            return None
        return replace(table, reading=replace(table.reading, decimal="."))

    def _cells(self, body: bytes) -> dict[int, pa.ChunkedArray] | None:
        """The columns that the plan uses, unless something about them is out of the ordinary."""
        if not body.isascii() or self._has_commas_in_cells(body):
            return None
        lines = body[:2048].decode().splitlines()[:-1]
        first = next(csv.reader(lines, delimiter=self._delimiter), [])
        if not self._is_like_the_first_row(first):
            return None
        table = pyarrow.csv.read_csv(pa.BufferReader(body), *self._options)
        cells = dict(zip(self._positions, table.columns, strict=True))
        if len(table) < _FEWEST_ROWS or any(len(cells[at].unique()) > 1 for at in self._constant):
            return None
        # A stray quote swallows lines, and "inf" is a number to Arrow alone.
        if b'"' in body and len(table) != len(body.splitlines()):
            return None
        close = cells[self._leg.close.position]
        if np.count_nonzero(np.isfinite(close.to_numpy())) + close.null_count < len(close):
            return None
        numbers = [cell for at, cell in enumerate(first) if self._is_number(at)]
        is_settled = marks_shown(numbers) or b"." not in body or self._has_no_leaps(cells)
        return cells if is_settled else None

    def _has_commas_in_cells(self, body: bytes) -> bool:
        """Any such cell, used or not, has a say in what the decimal mark is."""
        if self._delimiter != ",":
            return b"," in body
        return b'"' in body and bool(_QUOTED_COMMA.search(body, 0, _SAMPLED_BYTES))

    def _is_number(self, position: int) -> bool:
        column = self._plan.header.columns[position]
        return column.kind == "number" and column not in self._timing.columns

    def _is_like_the_first_row(self, row: Row) -> bool:
        columns = self._plan.header.columns
        return len(row) == len(columns) and all(map(self._is_alike, row, columns))

    def _is_alike(self, cell: str, column: Column) -> bool:
        model = column.cells[0]
        if column is self._plan.layout.symbols:
            is_same_kind = kind_of_cells([cell]) == column.kind
            return is_same_kind and bool(re.fullmatch(_SYMBOL, cell)) and cell[-2:] != ".0"
        if column.position in self._constant:
            return cell == model
        if self._is_number(column.position):
            return bool(_NUMBER.fullmatch(cell))
        return bool(cell) and _shape(cell) == _shape(model)

    def _has_no_leaps(self, cells: dict[int, pa.ChunkedArray]) -> bool:
        """Whether 1.234 is a decimal, as it is but in a continental file or after a 998."""
        prices = [np.abs(cells[at].to_numpy()) for at in self._prices]
        known = [one[one > 0] for one in prices]
        is_level = all(len(one) and one.max() < 100 * one.min() for one in known)
        return is_level and not self._plan.style.continental


def shortcut_after(plan: Plan, table: Table, content: bytes) -> Shortcut | None:
    """The shortcut for files like this one, if its names alone settled its layout."""
    delimiter, columns, (leg, *others) = plan.grid.delimiter, plan.header.columns, plan.layout.legs
    if delimiter is None or delimiter == " " or table.reading.decimal != ".":
        return None
    if others or leg.is_sampled or role_of(leg.close.name) not in CLOSES[:2]:
        return None
    timing = plan.layout.blocks[0][0]
    has_rival_times = any(_is_time(column) for column in columns if column not in timing.columns)
    is_plain = all(c.name for c in columns[1:]) and all(c.kind == "number" for c in leg.columns)
    is_usable = is_plain and not has_rival_times and len(columns) <= _WIDEST
    return Shortcut(plan, content, delimiter) if is_usable else None


def _shape(date: str) -> str:
    """How a date is spelled, whichever it is."""
    return re.sub(r"\d{1,2}", "0", _WORD.sub("a", date)).replace("+", "-")


def _may_name_symbols(column: Column, plan: Plan) -> bool:
    layout = plan.layout
    is_label = column in (layout.symbols, layout.series, layout.codes, *layout.ids)
    return is_label or role_of(column.name) in (Role.SYMBOL, Role.LABEL)


def _is_time(column: Column) -> bool:
    return column.kind == "date" or role_of(column.name) in (Role.DATE, Role.TIME)
