"""Turning tables whose dates run across, or whose fields run down, into the usual shape."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cointel_bt.errors import DataError
from cointel_bt.feeds._files.cells.date_spellings import is_date, is_written_date
from cointel_bt.feeds._files.cells.numbers import is_number
from cointel_bt.feeds._files.column_names import CLOSES, Role, could_be_ticker, key, role_of
from cointel_bt.feeds._files.columns.header import Column, Header
from cointel_bt.feeds._files.columns.layout import choose_layout, find_columns
from cointel_bt.feeds._files.grid import Columns, Grid, Row, cell_text, column_of, columns_grid
from cointel_bt.feeds._files.hints import Hints, check_shape

# R puts an X before a name that starts with a digit.
_R_PREFIX = re.compile(r"^X(?=\d)")
_NAMES_FIELDS = re.compile(r"(field|attribute|item|metric|measure|datatype|variable)(s|name)?")
_MAX_FIELDS = 500


def dates_down(grid: Grid, hints: Hints) -> tuple[Grid, Hints]:
    """A table with a column for each date, as a long one. Any other is returned as it is."""
    found = ((at, _date_positions(row)) for at, row in enumerate(grid.top[:12]))
    at, dated = next((one for one in found if one[1]), (0, []))
    body = [row for row in grid.top[at + 1 : at + 30] if any(row)]
    if not dated or not body or hints.date_column:
        return grid, hints
    if any(is_written_date(cell) for c in (0, dated[0]) for cell in column_of(body, c)):
        return grid, hints
    header = grid.top[at]
    others = [Column(c, header[c], "", column_of(body, c), "text") for c in range(dated[0])]
    labels = _labels([column for column in others if any(column.cells)], hints)
    cells = _fetch(
        grid, [*(column.position for column in labels.values()), *dated], at + 1, len(header)
    )
    values = [cells[position] for position in dated]
    if len({column.type for column in values}) > 1:
        values = [_as_text(column) for column in values]
    count = len(values[0])
    rows, days = np.tile(np.arange(count), len(dated)), np.repeat(np.arange(len(dated)), count)
    long = {name: cells[column.position].take(rows) for name, column in labels.items()}
    long["date"] = pa.chunked_array([[_R_PREFIX.sub("", header[c]) for c in dated]]).take(days)
    long["value"] = pa.chunked_array(
        [c for column in values for c in column.chunks], values[0].type
    )
    return columns_grid(long, grid, "with dates across"), replace(hints, symbol_column=None)


def _date_positions(row: Row) -> list[int]:
    """Where a row has its dates, if it is a header of dates."""
    filled = [(at, _R_PREFIX.sub("", cell)) for at, cell in enumerate(row) if cell]
    if not filled or not any(is_date(filled[at][1]) for at in (-1, len(filled) // 2)):
        return []
    dates = {at: cell for at, cell in filled if is_date(cell)}
    is_header = len(set(dates.values())) > max(1, 0.9 * len(dates))
    return (
        list(dates)
        if is_header and len(dates) > 0.8 * sum(at >= min(dates) for at, _ in filled)
        else []
    )


def _labels(columns: list[Column], hints: Hints) -> dict[str, Column]:
    """Of the columns before the dates, those that say which symbol and which field a row holds."""
    fields = [column for column in columns if _holds_fields(column, len(columns) > 1)][:1]
    others = [column for column in columns if column not in fields]
    symbols = find_columns(columns, hints.symbol_column) if hints.symbol_column else []
    symbols += [c for role in (Role.SYMBOL, Role.LABEL) for c in others if role_of(c.name) is role]
    symbols += [c for c in others if not all(map(is_number, c.cells))] + others[::-1]
    return {name: found[0] for name, found in (("symbol", symbols), ("field", fields)) if found}


def fields_across(grid: Grid, header: Header, hints: Hints) -> tuple[Grid, Hints] | None:
    """A table with a row for each field, as one with a column for each. None for any other."""
    columns = header.columns
    if any(role_of(c.name) in CLOSES[:2] and c.kind == "number" for c in columns):
        return None
    texts = [column for column in columns if column.kind == "text"]
    chosen = find_columns(columns, hints.symbol_column) if hints.symbol_column else []
    has_symbols = bool(chosen) or any(role_of(c.name) is Role.SYMBOL for c in columns)
    fields = [c for c in texts if c not in chosen and _holds_fields(c, has_symbols)]
    if not fields:
        return None
    field = fields[0]
    rest = [column for column in columns if column is not field]
    layout = choose_layout(rest, replace(hints, close_column=None))
    timing, legs = layout.blocks[0]
    if any(leg.open for leg in legs):
        return None
    symbols = layout.symbols or next((c for c in texts if c is not field), None)
    keys = list(dict.fromkeys(filter(None, (*timing.columns, symbols, *layout.ids))))
    wanted = [column.position for column in (field, *keys, *(leg.close for leg in legs))]
    cells = _fetch(grid, wanted, header.first, len(columns))
    names, field_codes = _codes(cells[field.position])
    if len(names) > _MAX_FIELDS:
        raise DataError(f"Column {field.title!r} names over {_MAX_FIELDS} fields. Keep fewer.")
    codes = pd.DataFrame({c.position: _codes(cells[c.position])[1] for c in keys})
    # A field that is given twice for one bar gets a second row, and counts as a duplicate.
    codes[-1] = codes.groupby([*codes, pd.Series(field_codes)], sort=False).cumcount()
    bars = codes.groupby(list(codes), sort=False).ngroup().to_numpy()
    first = np.unique(bars, return_index=True)[1]
    check_shape(len(first), len(names) * len(legs))
    wide = {column.title: cells[column.position].take(first) for column in keys}
    if len(first) == len(bars) and len(names) > 1:
        # No bar has two fields, so the column was only a remark.
        names = []
        wide |= {leg.close.title: cells[leg.close.position] for leg in legs}
    for code, name in enumerate(names):
        rows = np.full(len(first), -1)
        rows[bars[field_codes == code]] = np.flatnonzero(field_codes == code)
        for leg in legs if name and name != field.name else ():
            title = f"{leg.symbol} {name}" if len(legs) > 1 else name
            wide[title] = cells[leg.close.position].take(pa.array(rows, mask=rows < 0))
    hints = replace(hints, symbol_column=symbols.title if symbols and not layout.ids else None)
    hints = replace(hints, date_column=hints.date_column and timing.date[0].title)
    return columns_grid(wide, grid, "with a row for each field"), hints


def _holds_fields(column: Column, has_symbols: bool) -> bool:
    """Whether a column's cells name fields, such as Open and Close, and not symbols."""
    is_named = bool(_NAMES_FIELDS.fullmatch(key(column.name)))
    if is_named and has_symbols:
        return True
    if role_of(column.name) is Role.SYMBOL:
        return False
    cells = set(column.cells) - {""}
    known = [cell for cell in cells if (role := role_of(cell)) and role.value <= Role.OTHER.value]
    if 2 * len(known) < len(cells) or all(c.isupper() and could_be_ticker(c) for c in known):
        return False
    return is_named or has_symbols or any(role_of(cell) in CLOSES[:2] for cell in known)


def _fetch(grid: Grid, positions: list[int], first: int, width: int) -> Columns:
    cells = grid.fetch(positions, first, width)
    if too_long := grid.uneven[1]:
        raise DataError(
            f"Row {first + too_long[0] + 1:,} has more cells than the table has columns. If a "
            "cell there holds the delimiter, put it in quotes."
        )
    return cells


def _codes(cells: pa.ChunkedArray) -> tuple[list[str], np.ndarray]:
    text = pc.utf8_trim_whitespace(pc.fill_null(pc.cast(cells, pa.string()), ""))
    distinct = pc.unique(text)
    return distinct.to_pylist(), pc.index_in(text, distinct).to_numpy()


def _as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_string(cells.type):
        return cells
    return pa.chunked_array([[cell_text(value) for value in cells.to_pylist()]], pa.string())
