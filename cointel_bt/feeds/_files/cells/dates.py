"""Columns of dates and times.

A long column has few distinct dates and few distinct times of day, so each stamp is cut in two
and only the distinct halves are parsed in Python.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cointel_bt._checks import Floats, Times
from cointel_bt.errors import DataError
from cointel_bt.feeds._files.cells.date_spellings import (
    CERTAIN,
    PACKED_DATE,
    REWRITES,
    clock_reading,
    day_readings,
)
from cointel_bt.feeds._files.cells.numbers import Style, parse_numbers
from cointel_bt.feeds._files.hints import option
from cointel_bt.model._calendar import DAY

Offsets: TypeAlias = NDArray[np.int32]

_SERIAL_OF_1970 = 25_569
#: The resolution in seconds of an epoch time that was rounded to six digits.
_ROUNDED = 10_000
_NUMBER = re.compile(r"-?\d+([.,]\d*)?([eE][-+]?\d+)?")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?(Z|[-+]\d\d:\d\d)?")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first", "ym": "year, month"}


@dataclass(frozen=True)
class Timestamps:
    """Times as written (NaT where unreadable), with their offsets from UTC where stated."""

    local: Times
    offsets: Offsets | None = None
    spelling: str = "stored as dates"
    notes: tuple[str, ...] = ()

    def take(self, rows: NDArray[Any] | slice) -> "Timestamps":
        """The stamps of some rows."""
        offsets = None if self.offsets is None else self.offsets[rows]
        return replace(self, local=self.local[rows], offsets=offsets)


def parse_timestamps(
    dates: pa.ChunkedArray,
    clock: pa.ChunkedArray | None = None,
    order: str | None = None,
    is_sorted: bool = True,
) -> Timestamps:
    """Read a column of dates, and the column with their times of day if there is one.

    Where ``is_sorted``, the reading that puts the rows in order is preferred.
    """
    if pa.types.is_temporal(dates.type):
        stamps = _from_typed(dates)
    else:
        text = pc.utf8_trim_whitespace(dates) if pa.types.is_string(dates.type) else dates
        found = _from_iso(text) or _from_counts(text)
        stamps = found or _from_text(_as_text(text), order, is_sorted)
    if clock is None:
        return stamps
    seconds, offsets = _clock_values(*_distinct(_as_text(clock)), alone=True)
    days = stamps.local.astype("datetime64[D]").astype("datetime64[s]")
    offsets = stamps.offsets if offsets is None else offsets
    return replace(stamps, local=days + seconds.astype("timedelta64[s]"), offsets=offsets)


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.fill_null(pc.cast(column, pa.string()), "")


def _from_typed(dates: pa.ChunkedArray) -> Timestamps:
    if pa.types.is_date(dates.type):
        dates = pc.cast(dates, pa.timestamp("ms"))
    index = pd.DatetimeIndex(dates.to_pandas())
    local = index.tz_localize(None).to_numpy().astype("datetime64[s]")
    if index.tz is None:
        return Timestamps(local)
    utc = index.tz_convert(None).to_numpy().astype("datetime64[s]")
    return Timestamps(local, (local - utc).astype(np.int32))


def _from_iso(column: pa.ChunkedArray) -> Timestamps | None:
    """The spellings that Arrow reads fastest: 2024-01-31, with or without a time, and 20240131."""
    if not pa.types.is_string(column.type) or not len(column) or column.null_count:
        return None
    first, seconds, offsets = column[0].as_py(), None, None
    if PACKED_DATE.fullmatch(first):
        for at in (6, 4):
            column = pc.utf8_replace_slice(column, at, at, "-")
    elif _ISO_STAMP.fullmatch(first):
        raw = pc.cast(column, pa.binary())
        tails, rows = _distinct(pc.binary_slice(raw, 10, 99))
        if not all(_ISO_STAMP.fullmatch(first[:10] + one) for one in tails):
            return None
        seconds, offsets = _clock_values([one[1:] for one in tails], rows, alone=False)
        column = pc.cast(pc.binary_slice(raw, 0, 10), pa.string(), safe=False)
    elif not _ISO_DATE.fullmatch(first):
        return None
    try:
        days = pc.cast(column, pa.date32()).to_numpy()
    except pa.ArrowInvalid:
        return None
    if days.min() < np.datetime64("1600-01-01"):
        return None
    local = days.astype("datetime64[s]")
    local = local if seconds is None else local + seconds.astype("timedelta64[s]")
    return Timestamps(local, offsets, "written unambiguously")


def _sample_cells(column: pa.ChunkedArray) -> list[str]:
    """A few hundred cells from all over a column."""
    rows = np.linspace(0, len(column) - 1, min(len(column), 300)).astype(int)
    return [cell for cell in _as_text(column.take(rows)).to_pylist() if cell]


def _from_counts(column: pa.ChunkedArray) -> Timestamps | None:
    """Spreadsheet serials or epoch times, if that is what the column holds."""
    sample = _sample_cells(column)
    numbers = [cell for cell in sample if _NUMBER.fullmatch(cell)]
    if 2 * len(numbers) <= len(sample):
        return None
    size = np.median([abs(float(cell.replace(",", "."))) for cell in numbers])
    packed = all(any(re.match(rule, cell) for rule, _ in REWRITES[:2]) for cell in numbers)
    if (
        packed
        or 1e5 <= size < 4e7
        or all(len(cell) in (6, 8) and cell.isdigit() for cell in numbers)
    ):
        return None
    mark = "," if any("," in cell for cell in numbers) else "."
    values = parse_numbers(column, "", Style(mark)).values
    if size < 1e5:
        serials = np.where((values > 366) & (values < 1e5), values, np.nan)
        return Timestamps(
            _to_times(np.round((serials - _SERIAL_OF_1970) * DAY)), None, "serial dates"
        )
    if np.nanmin(values) >= 0:
        # Programs write 0 for a time that they do not have.
        values[values < 1e5] = np.nan
    # Binance and others changed their unit midway, so each value's size gives its own unit. Times
    # near 1970 are small in any unit, so then the largest value gives the unit of all.
    sizes = np.abs(values) if np.nanmin(values) >= 1e9 else np.nanmax(np.abs(values))
    unit = np.array([1, 1e3, 1e6, 1e9])[np.searchsorted([1e10, 1e13, 1e16], sizes)]
    seconds, notes = _unround(np.floor(values / unit + 1e-6))
    offsets = np.zeros(len(seconds), np.int32)
    return Timestamps(_to_times(seconds), offsets, "epoch times, read as UTC", notes)


def _unround(seconds: Floats) -> tuple[Floats, tuple[str, ...]]:
    """A spreadsheet saves an epoch as 1.70407E+12, which can put midnight in the day before."""
    known = seconds[np.isfinite(seconds)]
    if (known[:1000] % _ROUNDED).any() or len(np.unique(known)) < 3 or not (known % 3600).any():
        return seconds, ()
    cause = "Its epoch times were rounded to six digits, as a spreadsheet does"
    if np.median(np.diff(np.unique(known))) < DAY - _ROUNDED:
        raise DataError(f"{cause}, so the times of day are lost. Use the file as it was exported.")
    return seconds + _ROUNDED / 2, (f"{cause}. Those near midnight were taken as midnight.",)


def _to_times(seconds: Floats) -> Times:
    return np.where(np.abs(seconds) < 2.5e11, seconds, np.nan).astype("datetime64[s]")


def _from_text(text: pa.ChunkedArray, order: str | None, is_sorted: bool) -> Timestamps:
    sample = _sample_cells(text)
    for pattern, replacement in (*REWRITES, (r"^(\d{6}|\d{8})(?:\.0+|\.0e\+0)$", r"\1")):
        if any(map(re.compile(pattern).match, sample)):
            text = pc.replace_substring_regex(text, pattern, replacement)
    halves = [_cut_before_time(chunk) for chunk in text.chunks]
    heads, head_rows = _distinct(pa.chunked_array([head for head, _ in halves], pa.string()))
    tails, tail_rows = _distinct(pa.chunked_array([tail for _, tail in halves], pa.string()))
    days, spelling, notes = _choose_days(heads, order, is_sorted)
    seconds, offsets = _clock_values(tails, tail_rows, alone=False)
    return Timestamps(_to_times(days[head_rows] * DAY + seconds), offsets, spelling, notes)


def _cut_before_time(text: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each stamp's date and its time, which starts two characters before the first colon."""
    colons = pc.find_substring(text, ":")
    raw = pc.cast(text, pa.binary())
    head, tail = raw, pa.repeat(pa.scalar(b""), len(text))
    for colon in pc.unique(colons).to_pylist():
        if 2 <= colon <= 64:
            here = pc.equal(colons, colon)
            head = pc.if_else(here, pc.binary_slice(raw, 0, colon - 2), head)
            tail = pc.if_else(here, pc.binary_slice(raw, colon - 2, 200), tail)
    return head.view(pa.string()), tail.view(pa.string())


def _distinct(text: pa.ChunkedArray) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct cells in order of appearance, and which of them each row holds."""
    raw = pc.cast(text, pa.binary())
    cells = pc.unique(raw)
    rows = pc.index_in(raw, cells).to_numpy()
    return [cell.decode(errors="replace") for cell in cells.to_pylist()], rows


def _clock_values(
    cells: Sequence[str], rows: NDArray[np.int32], alone: bool
) -> tuple[Floats, Offsets | None]:
    read = [clock_reading(cell) if cell else (0, None) for cell in _with_colons(cells, alone)]
    seconds = np.array([np.nan if one is None else one[0] for one in read], float)
    zones = [one and one[1] for one in read]
    stated = [zone for zone in zones if zone is not None]
    if not stated:
        return seconds[rows], None
    offsets = np.array([stated[0] if zone is None else zone for zone in zones], np.int32)
    return seconds[rows], offsets[rows]


def _with_colons(cells: Sequence[str], alone: bool) -> Sequence[str]:
    """A column of its own may spell half past nine as 930, 093000, 9.30 or a part of a day."""
    if not alone:
        return cells
    cells = [cell.strip() for cell in cells]
    longest = max((len(cell) for cell in cells if cell.isdigit()), default=0)
    width = 2 if longest <= 2 else 4 if longest <= 4 else 6 if longest <= 6 else 9

    def respell(cell: str) -> str:
        if cell.isdigit():
            digits = cell.zfill(width).ljust(6, "0")
            return f"{digits[:2]}:{digits[2:4]}:{digits[4:6]}"
        if re.fullmatch(r"0[.,]\d{3,}(e\+0)?", cell):
            second = round(float(cell.replace(",", ".")) * DAY)
            return f"{second // 3600}:{second // 60 % 60:02}:{second % 60:02}"
        return cell if ":" in cell else cell.replace(".", ":")

    return [respell(cell) for cell in cells]


def _choose_days(
    cells: list[str], order: str | None, is_sorted: bool
) -> tuple[Floats, str, tuple[str, ...]]:
    """Days since 1970 for distinct dates, under the one order that the whole column allows."""
    readings = [day_readings(cell) or {} for cell in cells]
    certain = np.array([reading.get(CERTAIN, np.nan) for reading in readings], float)
    open_rows = [row for row, reading in enumerate(readings) if reading and CERTAIN not in reading]
    if not open_rows:
        return certain, "written unambiguously", ()
    possible = set().union(*readings)
    days = {
        name: np.fmax(certain, [one.get(name, np.nan) for one in readings])
        if name in possible
        else certain
        for name in _ORDER_NAMES
    }
    chosen = order or _settle(days, cells, is_sorted)
    misfits = [cells[row] for row in open_rows if chosen not in readings[row]]
    if misfits:
        raise DataError(
            f"The date {misfits[0].strip()!r} cannot be read {_ORDER_NAMES[chosen]}, as "
            + ("--date-order asks. Give another order." if order else "the others are. Mend it.")
        )
    mended, notes = _unswap(days[chosen], certain) if is_sorted else (days[chosen], ())
    return mended, _ORDER_NAMES[chosen], notes


def _settle(days: dict[str, Floats], cells: list[str], is_sorted: bool) -> str:
    read = {name: np.isfinite(values).sum() for name, values in days.items()}
    left = {name: days[name] for name in days if read[name] == max(read.values())}
    # With two-digit years, the wrong place for the year makes the rows jump back and forth.
    back = {name: _steps_back(values) * is_sorted for name, values in left.items()}
    back["dmy"] = back["mdy"] = min(back.get(name, len(cells)) for name in ("dmy", "mdy"))
    left = {name: values for name, values in left.items() if back[name] <= 3 * min(back.values())}
    first, *rest = left
    rivals = [name for name in rest if not np.array_equal(left[name], left[first], equal_nan=True)]
    named_month = rivals == ["ymd"] and re.search(r"[^\W\d_]{3}", cells[0])
    if not rivals or named_month:
        return first
    # Monthly bars read the wrong way round are twelve days of each January.
    even = [name for name in (first, *rivals) if _is_even(left[name])]
    if len(even) == 1 and read[even[0]] > 12:
        return even[0]
    row = int(np.flatnonzero(np.nan_to_num(left[first] - left[rivals[0]]))[:1].sum())
    one, other = (left[name][row].astype("datetime64[D]") for name in (first, rivals[0]))
    raise DataError(
        f"The date {cells[row].strip()!r} could be {one} ({_ORDER_NAMES[first]}) or {other} "
        f"({_ORDER_NAMES[rivals[0]]}), and no other row settles it. "
        f"Give the order with {option('date_order', 'dmy|mdy|ymd')}."
    )


def _steps_back(days: Floats) -> int:
    steps = np.diff(days[np.isfinite(days)])
    return int(min((steps < 0).sum(), (steps > 0).sum()))


def _is_even(days: Floats) -> bool:
    steps = np.abs(np.diff(days[np.isfinite(days)]))
    return len(steps) > 0 and not _steps_back(days) and bool(steps.max() <= 6 * np.median(steps))


def _unswap(days: Floats, certain: Floats) -> tuple[Floats, tuple[str, ...]]:
    """Undo a spreadsheet that took 03/04 for a date the wrong way round and left 13/04 as text."""
    known = np.isfinite(certain)
    dates = pd.DatetimeIndex(certain[known].astype("datetime64[D]"))
    if not known.any() or not _steps_back(days) or (dates.day > 12).any():
        return days, ()
    swapped = pd.to_datetime({"year": dates.year, "month": dates.day, "day": dates.month})
    mended = days.copy()
    mended[known] = swapped.to_numpy().astype("datetime64[D]").astype(float)
    if _steps_back(mended):
        return days, ()
    return mended, (
        f"A spreadsheet seems to have swapped day and month in {known.sum():,} dates. "
        "They were swapped back, which puts every row in order.",
    )
