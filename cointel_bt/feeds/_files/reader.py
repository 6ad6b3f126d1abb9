"""From a file or DataFrame to the history of each symbol in it."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cointel_bt._checks import Bools, Floats
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds._alignment.history import History, build_history, last_in_succession
from cointel_bt.feeds._files.column_names import fold, is_foreign
from cointel_bt.feeds._files.containers import missing_file, open_grid
from cointel_bt.feeds._files.dates import Stamps, parse_stamps
from cointel_bt.feeds._files.grid import Columns, Grid, frame_grid
from cointel_bt.feeds._files.header import Column, Header, read_header
from cointel_bt.feeds._files.hints import Hints, option
from cointel_bt.feeds._files.layout import Clock, Layout, choose_layout
from cointel_bt.feeds._files.numbers import Numbers, Style, marks_shown, parse_numbers
from cointel_bt.feeds._files.price_columns import Leg, rival_closes

#: The symbol of a table that neither names one nor has a file name.
UNNAMED = "close"
_MAX_SYMBOLS = 50_000
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|prn|parquet|pq|xlsx|xlsm|gz|bz2|xz|zip))+$", re.I)


@dataclass(frozen=True)
class Reading:
    """How a table was read, and what it holds.

    Attributes:
        name: The path, or "DataFrame".
        form: The kind of file, in words.
        dates: The names of the columns that gave the times.
        spelling: How the dates are written.
        decimal: The decimal mark, where prices were text.
        undated: How many rows had a price but no date.
    """

    name: str
    form: str
    histories: list[History]
    dates: tuple[str, ...]
    spelling: str
    symbol_column: str | None
    decimal: str | None
    unused: tuple[str, ...]
    undated: int
    notes: tuple[str, ...]


def read_table(source: Any, hints: Hints) -> Reading:
    """Read a path, DataFrame or Series. Its errors start with the name of the source."""
    if isinstance(source, pd.Series):
        source = source.to_frame(UNNAMED if source.name is None else source.name)
    is_frame = isinstance(source, pd.DataFrame)
    if not is_frame and not isinstance(source, str | os.PathLike):
        raise SettingError(
            f"Cannot read prices from a {type(source).__name__}. Give a path, DataFrame or Series."
        )
    name = "DataFrame" if is_frame else os.path.expanduser(source)
    if not is_frame and not os.path.exists(name):
        raise missing_file(Path(name))
    try:
        if is_frame:
            return _Reader(frame_grid(source), name, UNNAMED, hints).read()
        with open_grid(Path(name), hints) as grid:
            return _Reader(grid, name, _SUFFIXES.sub("", Path(name).name) or UNNAMED, hints).read()
    except DataError as error:
        raise DataError(f"{name}: {error}") from error.__cause__


class _Reader:
    """One pass over a grid, gathering concerns on the way."""

    def __init__(self, grid: Grid, name: str, symbol: str, hints: Hints) -> None:
        self._grid, self._name, self._symbol, self._hints = grid, name, symbol, hints
        self._header: Header = read_header(grid)
        self._layout: Layout = choose_layout(self._header.columns, hints)
        positions, width = list(self._layout.columns), len(self._header.columns)
        self._cells: Columns = grid.fetch(positions, self._header.first, width)
        self._style = self._find_style()
        self._notes: list[str] = []
        self._mark: str | None = None
        self._undated = 0

    def read(self) -> Reading:
        histories: list[History] = []
        for clock, legs in self._layout.blocks:
            stamps = self._stamps(clock)
            priced = np.zeros(len(stamps.local), bool)
            for leg in legs:
                close, opens, leg = self._prices(leg, stamps)
                priced |= np.isfinite(close.values)
                histories += self._histories(leg, stamps, close, opens)
            self._account_for_rows(np.isnat(stamps.local), priced)
        used, symbols = self._layout.columns, self._layout.symbols
        unused = [c for c in self._header.columns if c.position not in used and c.kind != "blank"]
        return Reading(
            self._name,
            self._grid.form,
            self._checked(histories),
            tuple(column.title for clock, _ in self._layout.blocks for column in clock.columns),
            stamps.spelling,
            symbols.title if symbols else None,
            self._mark,
            tuple(dict.fromkeys(column.title for column in unused)),
            self._undated,
            tuple(f"{self._name}: {note}" for note in dict.fromkeys(self._notes)),
        )

    def _find_style(self) -> Style:
        times = [column for clock, _ in self._layout.blocks for column in clock.columns]
        others = [c for c in self._header.columns[:40] if c not in times and c.kind != "date"]
        continental = (
            self._grid.continental
            or any(is_foreign(column.name) for column in self._header.columns)
            or bool(re.match(r"\d\d?\.\d\d?\.\d", times[0].cells[0]))
        )
        shown = marks_shown(cell for column in others for cell in column.cells[:100])
        return Style(self._hints.mark, shown, continental)

    def _stamps(self, clock: Clock) -> Stamps:
        parts = [self._cells.pop(column.position) for column in clock.date]
        if len(parts) > 1:
            parts = [pc.binary_join_element_wise(*(pc.cast(p, pa.string()) for p in parts), "-")]
        time = self._cells[clock.time.position] if clock.time else None
        stamps = parse_stamps(parts[0], time, self._hints.date_order)
        self._notes += stamps.notes
        return stamps

    def _numbers(self, column: Column, dated: Bools) -> Numbers:
        cells = self._cells.pop(column.position)
        if pa.types.is_temporal(cells.type):
            raise DataError(f"Column {column.title!r} holds dates. Name a column of prices.")
        if dated.all():
            return parse_numbers(cells, column.title, self._style)
        # A total in a footer says nothing about how the prices are written.
        numbers = parse_numbers(cells.filter(dated), column.title, self._style)
        values, unreadable = np.empty(len(dated)), np.zeros(len(dated), bool)
        values[dated], unreadable[dated] = numbers.values, numbers.unreadable
        values[~dated] = parse_numbers(cells.filter(~dated), "", Style(numbers.mark or ".")).values
        return replace(numbers, values=values, unreadable=unreadable)

    def _prices(self, leg: Leg, stamps: Stamps) -> tuple[Numbers, Floats | None, Leg]:
        """A leg's closes, its opens on the same scale, and the columns that they came from."""
        dated = ~np.isnat(stamps.local)
        close = self._numbers(leg.close, dated)
        self._mark = self._mark or close.mark
        self._notes += [leg.doubt] if leg.doubt else []
        for twin in leg.twins:
            if not np.array_equal(self._numbers(twin, dated).values, close.values, equal_nan=True):
                raise rival_closes([leg.close, *leg.twins])
        if leg.open is None:
            return close, None, leg
        opens = self._numbers(leg.open, dated)
        if leg.by_shape and _is_reversed(leg, opens.values, close.values, stamps):
            return opens, close.values, replace(leg, close=leg.open, open=leg.close)
        if leg.raw is None:
            return close, opens.values, leg
        with np.errstate(all="ignore"):
            return close, opens.values * (close.values / self._numbers(leg.raw, dated).values), leg

    def _histories(
        self, leg: Leg, stamps: Stamps, close: Numbers, opens: Floats | None
    ) -> Iterator[History]:
        if close.unreadable.sum() > np.isfinite(close.values).sum() and not leg.symbol:
            raise DataError(
                f"Column {leg.close.title!r} holds text such as {close.example!r}, not prices. "
                f"Mend it, or name another with {option('close_column', 'NAME')}."
            )
        for symbol, rows in self._rows_by_symbol(leg, stamps):
            history = build_history(
                symbol,
                stamps.take(rows),
                close.values[rows],
                None if opens is None else opens[rows],
                (close.unreadable[rows], close.example),
                self._hints.timezone,
            )
            yield replace(history, columns=(leg.close.title, leg.open.title if leg.open else None))

    def _rows_by_symbol(self, leg: Leg, stamps: Stamps) -> Iterator[tuple[str, Any]]:
        column, dated = self._layout.symbols, ~np.isnat(stamps.local)
        if column is None:
            yield leg.symbol or self._symbol, slice(None) if dated.all() else dated
            return
        cells = pc.utf8_trim_whitespace(pc.cast(self._cells[column.position], pa.string()))
        cells = pc.fill_null(cells, "").filter(dated)
        names = pc.unique(cells)
        if len(names) > _MAX_SYMBOLS:
            raise DataError(f"It has more than the limit of {_MAX_SYMBOLS:,} symbols. Keep fewer.")
        codes = pc.index_in(cells, names).to_numpy()
        rows = np.flatnonzero(dated)[np.argsort(codes, kind="stable")]
        groups = np.split(rows, np.cumsum(np.bincount(codes))[:-1])
        if len(names) > 1 and min(map(len, groups)) > 1:
            last = last_in_succession([stamps.local[group] for group in groups])
            if last is not None and names[last].as_py():
                self._notes.append(
                    f"Its {len(names):,} symbols follow one another, as after a change of name or "
                    f"contract, and were joined as {names[last]}. No price was adjusted for that."
                )
                names, groups = names[last : last + 1], [np.flatnonzero(dated)]
        is_one_of_many = len(self._layout.blocks[0][1]) > 1
        for name, group in zip(names.to_pylist(), groups, strict=False):
            if not name and len(names) > 1:
                self._notes.append(f"Rows with no {column.title!r} were left out: {len(group):,}.")
            else:
                yield f"{name} {leg.symbol}" if is_one_of_many else name or self._symbol, group

    def _account_for_rows(self, undated: Bools, priced: Bools) -> None:
        """Titles, footers and empty rows go quietly. Anything that holds a price does not."""
        short, long = ([row for row in rows if not undated[row]] for rows in self._grid.uneven)
        if long:
            raise DataError(
                f"{self._place(long[0])} has more cells than the table has columns. If a number "
                "there holds the delimiter, as 1,234.5 does, put it in quotes."
            )
        if short := [row for row in short if priced[row]]:
            self._notes.append(
                f"{self._place(short[0])} has fewer cells than the others ({len(short):,} such in "
                "all). Check that it is not cut short."
            )
        lost = np.flatnonzero(undated & priced)
        if len(lost) > max(10, (priced & ~undated).sum() / 4) or undated.all():
            raise DataError(
                f"{self._place(int(lost[:1].sum()))} and {max(len(lost) - 1, 0):,} more have a "
                "price but no readable date. Write dates as 2024-01-31, or name their column "
                f"with {option('date_column', 'NAME')}."
            )
        if len(lost):
            self._undated += len(lost)
            more = f", as were {len(lost) - 1:,} more" if len(lost) > 1 else ""
            self._notes.append(
                f"{self._place(lost[0])} has no readable date and was left out{more}."
            )

    def _place(self, row: int) -> str:
        if self._grid.form in ("DataFrame", "Parquet"):
            return f"Row {row + 1:,}"
        return f"Row {self._header.first + row + 1:,}"

    def _checked(self, histories: list[History]) -> list[History]:
        """The histories that hold prices, under distinct symbols."""
        filled = [history for history in histories if history.usable.any()]
        if not filled:
            raise DataError(
                f"Column {histories[0].columns[0]!r} holds no prices. "
                f"Export it again, or name another with {option('close_column', 'NAME')}."
            )
        if empty := [history.symbol for history in histories if not history.usable.any()]:
            self._notes.append(f"No prices for {', '.join(empty[:10])}{'...' * (len(empty) > 10)}.")
        symbols = pd.Index([history.symbol for history in filled])
        if symbols.has_duplicates:
            name = symbols[symbols.duplicated()][0]
            raise DataError(f"Two columns are called {name!r}. Rename or remove one.")
        spelled = pd.Index([fold(symbol).strip(" .") for symbol in symbols])
        if len(alike := symbols[spelled.duplicated(keep=False)]):
            self._notes.append(
                f"{', '.join(map(repr, alike[:6]))} were read as different symbols. "
                "If they are one, spell them alike."
            )
        foreign = [symbol for symbol in symbols if not symbol.isascii() and symbol != self._symbol]
        if foreign and self._grid.guessed_encoding:
            self._notes.append(
                f"It is not UTF-8, and was read as {self._grid.guessed_encoding}. If "
                f"{foreign[0]!r} is misspelled, give {option('encoding', 'NAME')}."
            )
        return filled


def _is_reversed(leg: Leg, opens: Floats, close: Floats, stamps: Stamps) -> bool:
    """Whether the supposed open is the close: a bar opens near where the one before it closed."""
    assert leg.open is not None
    known = np.flatnonzero(~np.isnat(stamps.local) & np.isfinite(opens + close))[:5000]
    steps = np.diff(stamps.local[known]).astype(np.int64)
    if (steps < 0).sum() > (steps > 0).sum():
        known = known[::-1]
    first, second = opens[known], close[known]
    as_given, swapped = np.abs(first[1:] - second[:-1]), np.abs(second[1:] - first[:-1])
    votes = np.sign(as_given - swapped)
    # Three standard deviations of a fair coin.
    if abs(votes.sum()) > 3 * np.sqrt(np.abs(votes).sum()):
        return bool(votes.sum() > 0)
    if leg.close.position - leg.open.position == 3:
        return False
    raise rival_closes([leg.open, leg.close])
