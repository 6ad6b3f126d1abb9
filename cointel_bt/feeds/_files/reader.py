"""From a file or DataFrame to the history of each symbol in it."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds._files.column_names import fold
from cointel_bt.feeds._files.columns.plan import Plan, make_plan
from cointel_bt.feeds._files.formats.containers import missing_file, open_grids
from cointel_bt.feeds._files.formats.partitions import partition_symbol
from cointel_bt.feeds._files.grid import Grid, frame_grid
from cointel_bt.feeds._files.hints import Hints, NoPricesError, encoding_doubt, listed, option
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._files.parser import Parser
from cointel_bt.feeds._files.rows import Rows, histories_in, under_one_ticker

#: The symbol of a table that neither names one nor has a file name.
UNNAMED = "close"
_SUFFIXES = re.compile(
    r"(\.(csv|tsv|txt|dat|prn|jsonl?|parquet|pq|feather|arrow|xls[xm]?|gz|bz2|xz|zst|zip))+$", re.I
)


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
        notes: Each starts with the name of its table.
        left_out: The name of each file or symbol that could not be used, and why.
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
    left_out: tuple[tuple[str, str], ...] = ()
    volume_columns: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        """What was left out, and the notes."""
        return [*(f"Left out {name}: {reason}" for name, reason in self.left_out), *self.notes]


@dataclass(frozen=True)
class Table:
    """A table whose cells are parsed, but not yet sorted into histories.

    Attributes:
        reading: Complete but for its histories.
        symbol: What to call a symbol that the table does not name.
        guessed_encoding: The legacy code page that was assumed, if one was.
    """

    reading: Reading
    symbol: str
    rows: list[Rows]
    guessed_encoding: str | None = None


def file_symbol(path: str) -> str:
    """A file's name without its folder and extensions, unless a folder is named for its symbol."""
    return partition_symbol(path) or _SUFFIXES.sub("", os.path.basename(path)) or UNNAMED


def read_table(source: Any, hints: Hints) -> Reading:
    """Read a path, DataFrame or Series. Its errors start with the name of the source."""
    if isinstance(source, pd.DataFrame | pd.Series):
        name, symbol = "DataFrame", UNNAMED
    elif isinstance(source, str | os.PathLike):
        name = os.path.expanduser(source)
        source, symbol = Path(name), file_symbol(name)
        if not os.path.exists(name):
            raise missing_file(source)
    else:
        raise SettingError(
            f"Cannot read prices from a {type(source).__name__}. Give a path, DataFrame or Series."
        )
    try:
        with grids_of(source, hints) as grids:
            return _only_reading(grids, name, symbol, hints)
    except DataError as error:
        raise DataError(f"{name}: {error}") from error.__cause__


@contextlib.contextmanager
def grids_of(source: Any, hints: Hints) -> Iterator[Iterable[Grid]]:
    """The tables in a file, a member of an archive, a DataFrame or a Series."""
    if isinstance(source, pd.Series):
        source = source.to_frame(UNNAMED if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        yield [frame_grid(source)]
    else:
        with open_grids(source, hints) as grids:
            yield grids


def _only_reading(grids: Iterable[Grid], name: str, symbol: str, hints: Hints) -> Reading:
    """Read the one table, or the one sheet that holds prices."""
    outcomes: list[tuple[int, str, Reading | DataError]] = []
    for grid in grids:
        outcome: Reading | DataError
        try:
            outcome = to_reading(parse_table(make_plan(grid, hints), name, symbol, hints), hints)
        except DataError as error:
            outcome = error
        claim = 0 if grid.is_notes else 1 if isinstance(outcome, NoPricesError) else 2
        outcomes.append((claim, grid.sheet or "", outcome))
    if not outcomes:
        raise DataError("It is empty. Download or export it again.")
    if len(priced := [sheet for claim, sheet, _ in outcomes if claim == 2]) > 1:
        raise DataError(
            f"Several sheets hold prices: {listed(priced, 20)}. "
            f"Pick one with {option('sheet', 'NAME')}."
        )
    best = max(outcomes, key=lambda one: one[0])[2]
    if isinstance(best, DataError):
        raise best
    return best


def parse_table(
    plan: Plan, name: str, symbol: str, hints: Hints, is_lenient: bool = False
) -> Table:
    """Parse a grid's cells. Where ``is_lenient``, a bad column is left out and not refused."""
    grid, parser = plan.grid, Parser(plan, hints, is_lenient)
    rows = [under_one_ticker(one, symbol, parser.notes) for one in parser.parse()]
    layout = parser.layout
    reading = Reading(
        name,
        grid.form,
        [],
        tuple(column.title for timing, _ in layout.blocks for column in timing.columns),
        rows[-1].stamps.spelling,
        layout.symbols.title if layout.symbols else None,
        parser.mark,
        parser.unused,
        parser.undated,
        tuple(f"{name}: {note}" for note in dict.fromkeys(parser.notes)),
        tuple((f"{symbol} in {name}", reason) for symbol, reason in parser.left_out),
        tuple(dict.fromkeys(leg.volume.column.title for leg in layout.legs if leg.volume)),
    )
    return Table(reading, symbol, rows, grid.guessed_encoding)


def to_reading(table: Table, hints: Hints, is_lenient: bool = False) -> Reading:
    """Sort a table's rows into histories. Where ``is_lenient``, a bad symbol is left out."""
    notes: list[str] = []
    found = [
        one
        for rows in table.rows
        for one in histories_in(rows, table.symbol, hints.timezone, notes)
    ]
    histories = [one for one in found if isinstance(one, History)]
    failed = [one for one in found if isinstance(one, tuple)]
    if failed and not (is_lenient and histories):
        raise failed[0][1]
    histories = _with_prices(histories, table.rows[0].columns[0], notes)
    symbols = [history.symbol for history in histories]
    if not is_lenient and len(set(symbols)) < len(symbols):
        name = next(symbol for symbol in symbols if symbols.count(symbol) > 1)
        raise DataError(f"Two columns are called {name!r}. Rename or remove one.")
    notes += _spelling_notes(list(dict.fromkeys(symbols)), table)
    reading = table.reading
    return replace(
        reading,
        histories=histories,
        notes=reading.notes + tuple(f"{reading.name}: {note}" for note in dict.fromkeys(notes)),
        left_out=reading.left_out + tuple((symbol, str(error)) for symbol, error in failed),
    )


def _with_prices(histories: list[History], column: str, notes: list[str]) -> list[History]:
    filled = [history for history in histories if history.usable.any()]
    if not filled:
        raise NoPricesError(
            f"Column {column!r} holds no prices. "
            f"Export it again, or name another with {option('close_column', 'NAME')}."
        )
    if len(filled) < len(histories):
        empty = [history.symbol for history in histories if not history.usable.any()]
        notes.append(f"No prices for {listed(empty)}.")
    return filled


def _spelling_notes(symbols: list[str], table: Table) -> Iterator[str]:
    spelled = [fold(symbol).strip(" .") for symbol in symbols]
    if len(set(spelled)) < len(spelled):
        alike = pd.Index(symbols)[pd.Index(spelled).duplicated(keep=False)]
        yield (
            f"{', '.join(map(repr, alike[:6]))} were read as different symbols. "
            "If they are one, spell them alike."
        )
    foreign = [symbol for symbol in symbols if not symbol.isascii() and symbol != table.symbol]
    if foreign and table.guessed_encoding:
        yield encoding_doubt(table.guessed_encoding, foreign[0])
