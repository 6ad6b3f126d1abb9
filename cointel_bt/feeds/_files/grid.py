"""A table of any origin, before anything is known of its columns."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import zip_longest
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from cointel_bt.feeds._files.cells.numbers import EXACT, MISSING
from cointel_bt.feeds._files.hints import check_shape

Row: TypeAlias = list[str]
Columns: TypeAlias = dict[int, pa.ChunkedArray]

SAMPLE_ROWS = 400
_SAMPLE_CELLS = 40_000


@dataclass(frozen=True)
class Grid:
    """The top of a table, to choose columns by, and a way to get the chosen ones in full.

    Attributes:
        top: The first rows as trimmed text, titles and headers included.
        fetch: Called once, with the positions of columns, the first row wanted and the number of
            cells that a row may fill.
        form: The kind of file, in words.
        header_rows: How many rows are known to be headers. None where that has to be found.
        delimiter: That of a text file.
        guessed_encoding: The legacy code page that was assumed, if one was.
        sheet: The title of a worksheet.
        is_notes: Whether a worksheet plainly has no dated numbers.
        uneven: Filled by ``fetch``: the rows with too few cells, and those with too many.
    """

    top: list[Row]
    fetch: Callable[[Sequence[int], int, int], Columns]
    form: str
    header_rows: int | None = None
    delimiter: str | None = None
    guessed_encoding: str | None = None
    uneven: tuple[list[int], list[int]] = field(default_factory=lambda: ([], []))
    sheet: str | None = None
    is_notes: bool = False


def sample_size(width: int) -> int:
    """How many rows to look at in a table of this width."""
    return min(SAMPLE_ROWS, max(40, _SAMPLE_CELLS // max(width, 1)))


def cell_text(value: Any) -> str:
    """A stored value as text that reads back as the same value."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating | Decimal):
        number = float(value)
        if number.is_integer() and abs(number) < 1e19:
            return str(int(number))
        if not math.isfinite(number):
            return "" if math.isnan(number) else str(number)
        digits = repr(number)
        return (np.format_float_positional(number) if "e" in digits else digits) + EXACT
    if isinstance(value, np.ndarray):
        return str(value.tolist())
    if isinstance(value, dt.timedelta):
        return str(pd.Timedelta(value)).removeprefix("0 days ")
    return str(value)


def frame_grid(frame: pd.DataFrame, form: str = "DataFrame") -> Grid:
    """A DataFrame as the table that it would be saved as: the index, then the columns."""
    check_shape(*frame.shape)
    index = frame.index
    counted = index.names == [None] and index.dtype.kind in "iu" and (index.to_numpy() < 1e8).all()
    levels = [] if counted and not _is_packed(index) else range(index.nlevels)
    columns = [index.get_level_values(level) for level in levels]
    columns += [frame.iloc[:, position] for position in range(frame.shape[1])]
    top = [
        [cell_text(index.names[level]) for level in levels]
        + [cell_text(name) for name in frame.columns.get_level_values(depth)]
        for depth in range(frame.columns.nlevels)
    ]
    # What pandas calls columns that have no names.
    if not levels and list(frame.columns) == list(range(frame.shape[1])):
        top = []
    header_rows = len(top)
    rows = sample_size(len(columns))
    cells = [[cell_text(value) for value in column.array[:rows]] for column in columns]
    top += [list(row) for row in zip(*cells, strict=True)]

    def fetch(positions: Sequence[int], first: int, _: int) -> Columns:
        return {at: _to_arrow(columns[at])[first - header_rows :] for at in positions}

    # A yfinance file loaded by plain `read_csv` has its other header rows among the data.
    is_plain = header_rows == 1 and all(column.dtype.kind in "Oiu" for column in columns)
    return Grid(top, fetch, form, None if is_plain or not header_rows else header_rows)


def _is_packed(index: pd.Index) -> bool:
    """Whether an index of whole numbers holds dates such as 20240131, and not row numbers."""
    return len(index) > 0 and bool(index.min() >= 18000101)


def _to_arrow(column: pd.Series | pd.Index) -> pa.ChunkedArray:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = pd.PeriodIndex(column).to_timestamp()
    elif isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Index(np.asarray(column))
    elif isinstance(column.dtype, pd.SparseDtype):
        column = pd.Index(np.asarray(column, float))
    if column.dtype.kind in "iufM":
        return pa.chunked_array(pa.table({"": pa.array(column, from_pandas=True)})[0])
    if pd.api.types.infer_dtype(column, skipna=True) == "string":
        return pa.table({"": pa.array(column, from_pandas=True)})[0].cast(pa.string())
    return pa.chunked_array([[cell_text(value) for value in column]], pa.string())


def values_grid(rows: list[list[Any]], form: str, header_rows: int | None = None) -> Grid:
    """A table that is already in memory as rows of numbers, dates and text."""
    width = max(map(len, rows), default=1)
    check_shape(len(rows), width)

    def fetch(positions: Sequence[int], first: int, _: int) -> Columns:
        columns = list(zip_longest(*rows[first:], fillvalue=""))
        blank = ("",) * len(rows[first:])
        return {at: _typed(columns[at] if at < len(columns) else blank) for at in positions}

    top = [[cell_text(value) for value in row] for row in rows[: sample_size(width)]]
    return Grid(top, fetch, form, header_rows)


def _typed(values: Sequence[Any]) -> pa.ChunkedArray:
    """Stored fractions stay numbers, which spares writing and parsing them.

    Whole numbers may be codes or dates, and go through text like those of a text file.
    """
    others = [value for value in values if type(value) is not float]
    if all(value is None or (type(value) is str and value in MISSING) for value in others):
        numbers = np.array(
            [v if type(v) is float else np.nan for v in values] if others else values
        )
        if (np.isfinite(numbers) & (numbers != np.floor(numbers))).any():
            return pa.chunked_array([pa.array(numbers, from_pandas=True)])
    return pa.chunked_array([[cell_text(value) for value in values]], pa.string())


def columns_grid(columns: dict[str, pa.ChunkedArray], origin: Grid, shape: str) -> Grid:
    """A table of named columns that were made from another table, of the given shape."""
    cells = list(columns.values())
    sample = [column[: sample_size(len(cells))].to_pylist() for column in cells]
    top = [
        list(columns),
        *([cell_text(value) for value in row] for row in zip(*sample, strict=True)),
    ]
    return replace(
        origin,
        top=top,
        fetch=lambda positions, *_: {at: cells[at] for at in positions},
        form=f"{origin.form}, {shape}",
        header_rows=1,
        uneven=([], []),
    )


def column_of(rows: Sequence[Row], position: int) -> list[str]:
    """The cells at one position, empty where a row is too short."""
    return [row[position] if position < len(row) else "" for row in rows]
