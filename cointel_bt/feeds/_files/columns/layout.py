"""Choosing the columns that hold the dates, the symbols and each symbol's prices."""

import re
from bisect import bisect
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from cointel_bt._text import suggest
from cointel_bt.errors import DataError
from cointel_bt.feeds._files.cells.date_spellings import clock_reading, is_counted_date
from cointel_bt.feeds._files.column_names import CLOSES, Role, key, role_of, split_name
from cointel_bt.feeds._files.columns.adjustment import Adjustment, find_adjustment
from cointel_bt.feeds._files.columns.header import DATE_PARTS, Column
from cointel_bt.feeds._files.columns.price_columns import Leg, find_legs
from cointel_bt.feeds._files.columns.symbol_columns import (
    code_column,
    describes_securities,
    series_column,
    symbol_columns,
)
from cointel_bt.feeds._files.hints import Hints, NoPricesError, option

_MIDNIGHT = re.compile(r"[ T](0?0:00(:00)?|12:00(:00)? AM)(?![:\d])")
_BARE_TIME = re.compile(r"\d{1,9}|0[.,]\d+(e\+0)?|[012]?\d(\.[0-5]\d){1,2}")


@dataclass(frozen=True)
class TimeColumns:
    """The columns that say when: one date or its year, month and day, and perhaps a time."""

    date: tuple[Column, ...]
    time: Column | None = None

    @property
    def columns(self) -> tuple[Column, ...]:
        """All of them, the time last."""
        return (*self.date, self.time) if self.time else self.date


@dataclass(frozen=True)
class Layout:
    """Which columns to read.

    Attributes:
        blocks: Legs with the columns that date them. Tables side by side each have their own.
        symbols: The column that names each row's symbol, in a long table.
        ids: The columns that together hold each row's permanent id.
        series: The column that tells ordinary shares from other securities of one symbol.
        codes: A column that names the symbols if, beyond the sample, dates turn out to repeat.
        adjustment: How to convert the closes.
    """

    blocks: list[tuple[TimeColumns, list[Leg]]]
    symbols: Column | None = None
    ids: tuple[Column, ...] = ()
    series: Column | None = None
    codes: Column | None = None
    adjustment: Adjustment = field(default_factory=Adjustment)

    @property
    def legs(self) -> list[Leg]:
        """Those of every block."""
        return [leg for _, legs in self.blocks for leg in legs]

    @property
    def columns(self) -> dict[int, Column]:
        """Every column that is needed, by position."""
        used = [self.symbols, *self.ids, self.series, self.codes]
        used += [*self.adjustment.columns.values(), *self.adjustment.suspects]
        for timing, legs in self.blocks:
            used += [*timing.columns, *(column for leg in legs for column in leg.columns)]
        return {column.position: column for column in used if column}


def choose_layout(columns: list[Column], hints: Hints) -> Layout:
    """Decide what each column is, from its name and its first cells."""
    columns = _told_apart(columns)
    timing = _main_time_columns(columns, hints)
    rest = [column for column in columns if column not in timing.columns]
    chosen = find_columns(rest, hints.symbol_column)[0] if hints.symbol_column else None
    series = series_column([column for column in rest if column is not chosen])
    rest = [column for column in rest if column is not series]
    when = list(zip(*(column.cells for column in timing.columns), strict=True))
    symbols, ids = (chosen, ()) if chosen else symbol_columns(rest, when)
    prices = [
        column
        for column in rest
        if column not in (symbols, *ids)
        and column.kind != "date"
        and not (role_of(column.name) in (Role.DATE, Role.TIME) and _is_counted(column))
    ]
    close = find_columns(prices, hints.close_column) if hints.close_column else None
    has_close = close or any(split_name(column.name)[1] in CLOSES[:2] for column in prices)
    if not has_close and describes_securities(rest, when):
        raise NoPricesError(
            "It seems to describe securities, a row for each, and not their prices. If a column "
            f"does hold the close, name it with {option('close_column', 'NAME')}."
        )
    legs = find_legs(prices, close, bool(symbols or ids), columns)
    if len(legs) > 1:
        if symbols or ids or hints.date_column:
            return Layout([(timing, legs)], symbols, ids, series)
        return Layout(_side_by_side(columns, timing, legs))
    others = [column for column in prices if column not in legs[0].columns]
    codes = None if symbols or ids else code_column(others)
    adjustment = find_adjustment(legs[0].close, columns, is_chosen=bool(close))
    return Layout([(timing, legs)], symbols, ids, series, codes, adjustment)


def find_columns(columns: list[Column], name: str) -> list[Column]:
    """The columns that a user means by a name, or by a position counted from 1."""
    wanted = str(name)
    found = (
        [column for column in columns if column.name == wanted]
        or [column for column in columns if key(column.name) == key(wanted) != ""]
        or [column for column in columns if str(column.position + 1) == wanted]
    )
    if not found:
        known = dict.fromkeys(column.name or str(column.position + 1) for column in columns)
        raise DataError(f"It has no such column as {wanted!r}. {suggest(wanted, known)}")
    return found


def _told_apart(columns: list[Column]) -> list[Column]:
    """Tables side by side with the same headings, or none, go by their labels or their places."""
    dates = [column for column in columns if column.kind == "date"]
    starts = [column.position for column in dates if column.name == dates[0].name]
    if len(starts) < 2 or any(column.symbol for column in columns):
        return columns
    symbols = [f"table {number}" for number in range(len(starts) + 1)]
    for side in (-1, 1):
        labels = [columns[at + side] for at in starts if 0 <= at + side < len(columns)]
        texts = [set(column.cells) - {""} for column in labels if column.kind == "text"]
        if all(len(own) == 1 for own in texts) and len(set().union(*texts)) == len(starts):
            symbols[1:] = map(min, texts)
            columns = _without_labels(columns, labels)
            break
    tables = {bisect(starts, c.position) for c in columns if role_of(c.name) in CLOSES}
    if len(tables) < len(starts):
        return columns
    return [replace(c, symbol=symbols[bisect(starts, c.position)]) for c in columns]


def _without_labels(columns: list[Column], labels: list[Column]) -> list[Column]:
    """Without a header, the one column of numbers for each label holds its closes."""
    numbers = [column for column in columns if column.kind == "number"]
    closes = numbers if len(numbers) == len(labels) and not any(c.name for c in numbers) else []
    changed = {c: replace(c, name="", kind="blank") for c in labels}
    changed |= {c: replace(c, name="close") for c in closes}
    return [changed.get(column, column) for column in columns]


def _main_time_columns(columns: list[Column], hints: Hints) -> TimeColumns:
    if hints.date_column:
        return _with_time(find_columns(columns, hints.date_column)[0], columns)
    written = [column for column in columns if column.kind == "date"]
    counted = [column for column in columns if _is_counted(column)]
    by_key = {key(column.name): column for column in columns}
    for candidates in (
        [column for column in written if role_of(column.name) is Role.DATE],
        [column for column in counted if role_of(column.name) is Role.DATE],
        [column for column in written + counted if role_of(column.name) is Role.TIME],
        # Not the expiry of a contract, which stays the same from row to row.
        [column for column in written if len(set(column.cells)) > 1] or written,
        [column for column in counted if _counts_time(column, columns)],
    ):
        if candidates:
            return _with_time(_finest(candidates, counted), columns)
    if all(part in by_key for part in DATE_PARTS):
        parts = tuple(by_key[part] for part in DATE_PARTS)
        return replace(_with_time(parts[-1], columns), date=parts)
    raise NoPricesError(
        f"No column holds dates (it has {', '.join(column.title for column in columns[:12])}). "
        f"Add dates such as 2024-01-31, or name their column with {option('date_column', 'NAME')}."
    )


def _finest(candidates: list[Column], counted: list[Column]) -> Column:
    """The first, unless it gives only the day of bars that another column times."""
    timed = [column for column in counted if role_of(column.name) in (Role.DATE, Role.TIME)]
    finest = max(candidates + timed, key=lambda column: len(set(column.cells)))
    return finest if len(set(finest.cells)) > 2 * len(set(candidates[0].cells)) else candidates[0]


def _is_counted(column: Column) -> bool:
    if column.kind != "number":
        return False
    filled = [cell for cell in column.cells if cell]
    filled = filled[:: max(1, len(filled) // 10)]
    if 2 * sum(map(is_counted_date, filled)) <= len(filled):
        return False
    # Under this name, 93000 is half past nine.
    return role_of(column.name) is not Role.TIME or max(map(len, column.cells)) not in (5, 6)


def _counts_time(column: Column, columns: list[Column]) -> bool:
    """Whether numbers under no telling name run steadily enough to be dates, not prices."""
    before = [other for other in columns[: column.position] if other.kind == "number"]
    is_placed = column.name == "t" or all(map(_is_counter, before))
    if split_name(column.name)[1] in (Role.CLOSE, Role.PRICE) or not is_placed:
        return False
    values = [float(cell.replace(",", ".")) for cell in column.cells if is_counted_date(cell)]
    steps = np.diff(values)
    is_steady = min((steps < 0).sum(), (steps > 0).sum()) <= len(steps) // 20
    return bool(is_steady) and (not column.name or len(steps) >= 10 or min(values) > 1e8)


def _is_counter(column: Column) -> bool:
    return all(cell.isdigit() for cell in column.cells) and not _is_counted(column)


def _with_time(date: Column, columns: list[Column]) -> TimeColumns:
    """A date column, with the column that holds its times of day."""
    if any(":" in cell and not _MIDNIGHT.search(cell) for cell in date.cells):
        return TimeColumns((date,))
    after = columns[date.position + 1 :]
    for column in after + columns[: date.position]:
        is_named = role_of(column.name) is Role.TIME
        if not is_named and column not in after[:1]:
            continue
        filled = [cell for cell in column.cells if cell]
        if 2 * sum(":" in cell and clock_reading(cell) is not None for cell in filled) > len(
            filled
        ):
            return TimeColumns((date,), column)
        is_bare = not column.name and len(after) > 4 and _is_packed_time(filled, date)
        is_short = all(map(_BARE_TIME.fullmatch, filled))
        if column.kind == "number" and ((is_named and is_short) or is_bare):
            return TimeColumns((date,), column)
    return TimeColumns((date,))


def _is_packed_time(cells: list[str], date: Column) -> bool:
    """Whether every cell could be a bar's time without colons, as 930 and 093000 are."""
    # With one bar a day, numbers that change are prices.
    if len(set(date.cells)) == len(date.cells) and len(set(cells)) > 1:
        return False
    pattern = r"0+|([01]?\d|2[0-3])?[0-5]?\d(00)?"
    return all(re.fullmatch(pattern, cell) for cell in cells)


def _side_by_side(
    columns: list[Column], timing: TimeColumns, legs: list[Leg]
) -> list[tuple[TimeColumns, list[Leg]]]:
    """Give each leg the dates that stand between it and the leg before, if any do."""
    starts = [
        column
        for column in columns
        if column not in timing.columns
        and (column.kind == "date" or (_is_counted(column) and role_of(column.name) is Role.DATE))
    ]
    blocks: dict[int, list[Leg]] = defaultdict(list)
    current, previous = -1, len(columns)
    for leg in sorted(legs, key=lambda leg: leg.close.position):
        between = [one.position for one in starts if previous < one.position < leg.close.position]
        current, previous = (between or [current])[0], leg.close.position
        blocks[current].append(leg)
    if len(blocks) == 1:
        return [(timing, legs)]
    return [
        (timing if start < 0 else _with_time(columns[start], columns), members)
        for start, members in blocks.items()
    ]
