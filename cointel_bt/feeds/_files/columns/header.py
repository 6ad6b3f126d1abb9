"""Telling titles, headers and data apart at the top of a table."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np
import pyarrow as pa

from cointel_bt._checks import Floats
from cointel_bt.feeds._files.cells.date_spellings import is_counted_date, is_written_date
from cointel_bt.feeds._files.cells.numbers import (
    MISSING,
    Style,
    is_number,
    marks_shown,
    parse_numbers,
)
from cointel_bt.feeds._files.column_names import CLOSES, Role, key, role_of, split_name
from cointel_bt.feeds._files.grid import Grid, Row, column_of
from cointel_bt.feeds._files.hints import NoPricesError

DATE_PARTS = ("year", "month", "day")
_TIMES = (Role.DATE, Role.TIME)
_FIELDS = (*CLOSES, Role.OPEN, Role.RANGE)


@dataclass(frozen=True, eq=False)
class Column:
    """One column, as far as the top of the table shows it."""

    position: int
    name: str
    #: From a second header row, where there is one.
    symbol: str
    #: One for each dated row of the sample.
    cells: list[str]
    #: "date", "number", "text" or "blank".
    kind: str

    @property
    def title(self) -> str:
        """What to call the column in a message."""
        return self.name or f"column {self.position + 1}"


@dataclass(frozen=True)
class Header:
    """The columns of a table, and the row after its last header row."""

    columns: list[Column]
    first: int


def sampled(columns: list[Column]) -> Floats:
    """The numbers in the sampled rows of these columns."""
    marks = marks_shown(cell for column in columns for cell in column.cells[:50])
    style = Style("," if marks == {","} else ".")
    cells = [pa.chunked_array([column.cells], pa.string()) for column in columns]
    return np.column_stack([parse_numbers(one, "", style).values for one in cells])


def find_body(top: list[Row]) -> list[int]:
    """The rows that hold a date in the column where most do."""
    if rows := _dated_first(top):
        return _without_titles(top, rows, 0)
    for is_date in (is_written_date, is_counted_date):
        dated = [[at for at, cell in _ends(row) if is_date(cell)] for row in top]
        counts = Counter(at for positions in dated for at in positions)
        if not counts:
            continue
        most = max(counts.values())
        anchor = min(at for at, count in counts.items() if count >= 0.9 * most)
        rows = [at for at, positions in enumerate(dated) if anchor in positions]
        # A date in a title is no rival to a column of epoch times.
        is_rare = is_date is is_written_date and 4 * len(rows) < len(top)
        if not is_rare or 4 * len(rows) >= sum(any(map(is_number, row)) for row in top):
            return _without_titles(top, rows, anchor)
    for at, row in enumerate(top):
        if set(DATE_PARTS) <= set(map(key, row)):
            return [below for below in range(at + 1, len(top)) if any(top[below])]
    return []


def _dated_first(top: list[Row]) -> list[int]:
    """The rows that start with a date, if nearly all do. Then no other cell needs a look."""
    rows = [at for at, row in enumerate(top) if row and is_written_date(row[0])]
    return rows if len(rows) >= 0.9 * len(top) else []


def _ends(row: Row) -> list[tuple[int, str]]:
    """A wide table has its dates near one side."""
    cells = list(enumerate(row))
    return cells if len(cells) <= 30 else cells[:25] + cells[-5:]


def _without_titles(top: list[Row], rows: list[int], anchor: int) -> list[int]:
    """Leave out dated rows above the header, such as "Start date,2024-01-31"."""
    for at in range(min(rows[-1], rows[min(len(rows) - 1, 5)]), rows[0], -1):
        cell = column_of(top[at : at + 1], anchor)[0]
        names_fields = any(role_of(name) in _FIELDS for name in top[at])
        if at not in rows and (role_of(cell) in _TIMES or names_fields):
            # Where files were joined, the header comes again among the data.
            repeated = any(row == top[at] for row in top[: rows[0]])
            return rows if repeated else [row for row in rows if row > at]
    if len(rows) > 1 and sum(map(bool, top[rows[0]])) == 1 and rows[1] > rows[0] + 1:
        return rows[1:]
    return rows


def read_header(grid: Grid) -> Header:
    """Name and classify the columns."""
    top, known = grid.top, grid.header_rows
    dated = find_body(top) if known is None else list(range(known, len(top)))
    if not dated:
        shown = next((", ".join(row)[:80] for row in top if any(row)), "")
        raise NoPricesError(
            f"It has no rows with a date and a price (it starts {shown!r}). Give a table with a "
            "column of dates, such as 2024-01-31, and a column of closes."
        )
    body = [top[at] for at in dated]
    width = Counter(map(len, body)).most_common(1)[0][0]
    above = top[: dated[0]]
    width = max(width, *(_filled(row) for row in [[], *above[-1:]]))
    cells = [column_of(body, at) for at in range(width)]
    kinds = [kind_of_cells(column) for column in cells]
    above = [_aligned(row, kinds) for row in above]
    names, symbols, first = _header_rows(above, kinds)
    columns = [Column(at, names[at], symbols[at], cells[at], kinds[at]) for at in range(len(kinds))]
    # Cells beyond the header's end belong to no column: the rows that have them are at fault.
    spelled = max((len(row) for row in top[:first] if any(row)), default=width)
    shifted = any(_is_shifted(row, kinds) for row in top[:first])
    has_unnamed = "number" in kinds[spelled:] and _fit_their_names(columns)
    is_whole = shifted or has_unnamed or not any(names)
    return Header(columns if is_whole else columns[:spelled], known or first)


def _fit_their_names(columns: list[Column]) -> bool:
    """Whether the closes lie between low and high, so that the surplus cells are the last."""
    cells = {key(column.name): column.cells for column in columns}
    try:
        bars = zip(cells["low"], cells["close"], cells["high"], strict=True)
        prices = [[float(cell.replace(",", ".")) for cell in bar] for bar in bars if all(bar)]
    except (KeyError, ValueError):
        return False
    return sum(bar == sorted(bar) for bar in prices) > 0.9 * len(prices)


def _filled(row: Row) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def kind_of_cells(cells: list[str]) -> str:
    """What most of them are: "date", "number", "text" or "blank"."""
    filled = [cell for cell in cells if cell not in MISSING and cell[0] != "#"]
    filled = filled[:: max(1, len(filled) // 25)]
    if not filled:
        return "blank"
    if 2 * sum(map(is_written_date, filled)) > len(filled):
        return "date"
    return "number" if 2 * sum(map(is_number, filled)) >= len(filled) else "text"


def _is_shifted(row: Row, kinds: list[str]) -> bool:
    """R writes no header cell above its row names."""
    if not row or len(row) != len(kinds) - 1 or kinds[-1] == "blank" or not all(row):
        return False
    if kinds[0] == "date":
        return role_of(row[0]) not in _TIMES and (len(row) > 1 or role_of(row[0]) in CLOSES)
    return kinds[1] == "date" and role_of(row[0]) in _TIMES


def _aligned(row: Row, kinds: list[str]) -> Row:
    cells = ["", *row] if _is_shifted(row, kinds) else row
    cells = [cell.lstrip("# ") for cell, _ in zip_longest(cells, kinds, fillvalue="")][: len(kinds)]
    # What pandas makes of a repeated name and of an empty one, when it reads a file.
    given, stems = set(cells), [re.sub(r"(?<=\D)\.\d+$", "", cell) for cell in cells]
    cells = [stem if stem in given else cell for stem, cell in zip(stems, cells, strict=True)]
    return ["" if re.fullmatch(r"Unnamed: \d+(_level_\d)?", cell) else cell for cell in cells]


def _unmerged(above: list[Row], priced: list[int]) -> list[Row]:
    """A spreadsheet writes a field once, in a cell merged over the symbols in the next row."""
    rows = list(above)
    for at, (row, below) in enumerate(pairwise(above)):
        roles = [role_of(row[c]) for c in priced if row[c]]
        is_merged = all(roles) and any(role in CLOSES for role in roles)
        if is_merged and all(below[c] for c in priced) and not _is_data(below, priced):
            rows[at] = _filled_forward(row)
    return rows


def _filled_forward(row: Row) -> Row:
    filled: Row = []
    for cell in row:
        filled.append(cell or "".join(filled[-1:]))
    return filled


def _header_rows(above: list[Row], kinds: list[str]) -> tuple[Row, Row, int]:
    """The columns' names, their symbols, and how many rows lie above the data."""
    blank = [""] * len(kinds)
    # The first column is no price if it holds counted dates, or row numbers before the dates.
    start = 1 if "date" not in kinds or (kinds[1:2] == ["date"] and "number" in kinds[2:]) else 0
    counting = [str(at) for at in range(len(kinds))]
    if above and len(kinds) > 3 and above[-1] in (counting, ["", *counting[:-1]]):
        return blank, blank, len(above)
    priced = [at for at in range(start, len(kinds)) if kinds[at] in ("number", "blank")]
    priced = priced or [at for at in range(start, len(kinds)) if kinds[at] == "text"]
    above = _unmerged(above, priced)
    needed = max(1, sum(kinds[at] == "number" for at in priced) // 2)
    rows = [at for at, row in enumerate(above) if sum(bool(row[c]) for c in priced) >= needed]
    rows = [at for at in rows if not _is_data(above[at], priced)]
    if not rows:
        # Tables side by side may have each symbol over its dates, and nothing over its closes.
        titles = above[-1] if above else blank
        is_titled = sum(kinds[at] == "date" for at, title in enumerate(titles) if title) > 1
        return ["", *titles[:-1]] if is_titled else blank, blank, 0

    def merit(at: int) -> tuple[float, bool, int, int]:
        row = above[at]
        roles = [role_of(row[c]) for c in priced if row[c]]
        names_times = any(role_of(cell) in _TIMES for cell in row)
        # LOW and OPEN are tickers too, so of two rows the one with more fields names the fields.
        share = sum(map(bool, roles)) / len(roles)
        names_fields = share >= 0.5 and at >= rows[-3:][0] and any(role in CLOSES for role in roles)
        return share * names_fields, names_times, len(set(row) - {""}), at

    chosen = max(rows, key=merit)
    names, last = list(above[chosen]), chosen
    symbols = blank
    if any(split_name(names[c])[1] in _FIELDS for c in priced):
        symbols, symbol_row = _symbol_row(above, chosen, priced)
        last = max(last, symbol_row)
    # Below two header rows, pandas gives the names of the index a row of their own.
    for at in range(last + 1, min(last + 2, len(above))):
        if any(symbols) and any(above[at]) and not any(above[at][c] for c in priced):
            names = [new or old for new, old in zip(above[at], names, strict=True)]
            last = at
    return names, symbols, last + 1


def _is_data(row: Row, priced: list[int]) -> bool:
    """Whether a row without a good date holds prices. Symbols can be whole numbers, too."""
    cells = [row[at] for at in priced if row[at]]
    if any(role_of(cell) in _TIMES for cell in row):
        return False
    if 2 * sum(map(is_written_date, cells)) >= len(cells):
        return True
    has_label = not any(char.isdigit() for char in row[0])
    numbers = [cell for cell in cells if is_number(cell) and not (has_label and cell.isdigit())]
    return 2 * len(numbers) > len(cells)


def _symbol_row(above: list[Row], fields: int, priced: list[int]) -> tuple[Row, int]:
    """The symbol over each column, from the header row that tells equal field names apart."""
    names = [above[fields][at] for at in priced]
    repeats = max(Counter(name for name in names if role_of(name) in CLOSES).values(), default=0)
    for at in [*range(fields + 1, len(above)), *range(fields - 1, -1, -1)][:10]:
        row = above[at]
        is_labelled = role_of(row[0]) is Role.SYMBOL
        # A merged cell has its text in the first column of its group, which may be the dates.
        is_label = is_labelled or role_of(row[0]) in (*_TIMES, Role.LABEL)
        cells = _filled_forward(["" if is_label else row[0], *row[1:]])
        symbols = [cells[c] for c in priced if above[fields][c]]
        if not all(symbols) or (_is_data(row, priced) and any(row[c] for c in priced)):
            continue
        labelled = [(cells[c], above[fields][c]) for c in priced if above[fields][c]]
        is_beside = abs(at - fields) == 1 and all(row[c] for c in priced)
        is_single = len(set(symbols)) == 1 and (
            is_labelled or (is_beside and _is_ticker(symbols[0]))
        )
        if len(set(labelled)) == len(labelled) and (repeats > 1 or is_single):
            return cells, at
    return [""] * len(above[fields]), fields


def _is_ticker(cell: str) -> bool:
    return cell == cell.upper() and role_of(f"close {cell}") is None and any(map(str.isalnum, cell))
