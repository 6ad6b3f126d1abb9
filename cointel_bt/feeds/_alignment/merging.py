"""Reading many tables as one, and leaving out those that cannot be used."""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, starmap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cointel_bt._checks import Floats
from cointel_bt.errors import DataError
from cointel_bt.feeds._bars import FIELDS
from cointel_bt.feeds._files.column_names import Role, role_of
from cointel_bt.feeds._files.columns.adjustment import ADJUSTED_BY
from cointel_bt.feeds._files.entries import EntryReader
from cointel_bt.feeds._files.formats.containers import Archives
from cointel_bt.feeds._files.formats.folders import Entry, entries_in, is_collection
from cointel_bt.feeds._files.hints import MAX_PRICES_IN_ALL, Hints, listed
from cointel_bt.feeds._files.history import History, bar_size, is_intraday, or_unknown
from cointel_bt.feeds._files.reader import (
    Reading,
    Table,
    file_symbol,
    read_table,
    to_reading,
)
from cointel_bt.feeds._files.rows import stack

_PERIOD = re.compile(r"(?<=.)[-_ ](19|20)\d\d([-_]?(\d\d|Q\d)){0,2}$")
#: Two exports of the same prices may be rounded differently.
_SAME_PRICE = 1e-4
_SEAM = (
    "its adjusted closes were joined from several tables. If those were exported on different "
    "days, there is a false jump between them."
)


@dataclass
class Collected:
    """The tables read so far, and what was left out: its name, and why."""

    readings: list[Reading] = field(default_factory=list)
    left_out: list[tuple[str, str]] = field(default_factory=list)


def read_source(
    source: Any, hints: Hints, progress: Callable[[int, int], None] | None = None
) -> Reading:
    """One table, or all those in a folder, an archive or a pattern."""
    path = os.path.expanduser(source) if isinstance(source, str | os.PathLike) else None
    if path is None or not is_collection(path):
        return read_table(source, hints)
    with contextlib.closing(Archives()) as archives:
        entries = entries_in(path, archives)
        report = None if progress is None else lambda done, _: progress(done, len(entries))
        return read_entries(entries, path, hints, report)


def read_entries(
    entries: Sequence[Entry],
    name: str,
    hints: Hints,
    after_each: Callable[[int, list[History]], None] | None = None,
) -> Reading:
    """One history for each symbol in any entry. ``after_each`` gets the count and new histories."""
    found = Collected()
    # A long table cut into days or years is put together again before it is split by security,
    # since ids and returns carry over from one part to the next.
    parts: dict[tuple[object, ...], list[Table]] = defaultdict(list)
    reader, held = EntryReader(hints, entries, found.left_out), 0

    def take(entry: Entry, tables: list[Table]) -> None:
        nonlocal held
        held += sum(len(rows.close) for table in tables for rows in table.rows)
        if held > MAX_PRICES_IN_ALL:
            raise DataError(
                f"{name} is too large: the limit is {MAX_PRICES_IN_ALL:,} prices. Give fewer."
            )
        for table in tables:
            if entry.symbol is None and _may_be_a_part(table):
                parts[*table.rows[0].layout, _is_timed(table)].append(table)
            else:
                _add(table, entry.symbol, hints, found)

    for done, entry in enumerate(entries, 1):
        count = len(found.readings)
        take(entry, reader.read(entry))
        if after_each:
            after_each(done, [one for new in found.readings[count:] for one in new.histories])
    for entry, tables in reader.finish():
        take(entry, tables)
    while parts:
        _add(_stacked(parts.pop(next(iter(parts)))), None, hints, found)
    if not found.readings:
        volumes_alone = [
            (one.reading.name, "It holds volumes, not closes.") for one in reader.volumes
        ]
        raise nothing_read(name, found.left_out + volumes_alone)
    volumes = Collected(left_out=found.left_out)
    for table in reader.volumes:
        _add(table, None, hints, volumes)
    return _with_volumes(_combined(found, name), volumes.readings)


def _with_volumes(prices: Reading, tables: list[Reading]) -> Reading:
    """Give each symbol its column of the tables that hold nothing but volumes."""
    columns = {one.symbol: one for table in tables for one in table.histories}
    histories = []
    for history in prices.histories:
        if history.volume is None and (own := columns.get(history.symbol)):
            volume = pd.Series(own.close, own.times).reindex(history.times).to_numpy()
            history = replace(history, volume=np.where(volume >= 0, volume, np.nan))
        histories.append(history)
    names = prices.volume_columns + tuple(table.name for table in tables)
    return replace(prices, histories=histories, volume_columns=names)


def nothing_read(name: str, left_out: Sequence[tuple[str, str]]) -> DataError:
    """The error for a source of which no part can be used."""
    first, reason = left_out[0]
    if len(left_out) == 1:
        return DataError(f"{first}: {reason}")
    return DataError(f"None of the {len(left_out):,} tables in {name} is usable. {first}: {reason}")


def _may_be_a_part(table: Table) -> bool:
    rows, *others = table.rows
    if others or not rows.labels:
        return False
    return (
        "id" in rows.labels or bool(rows.adjustments) or len(pc.unique(rows.labels["symbol"])) > 1
    )


def _is_timed(table: Table) -> bool:
    return is_intraday(table.rows[0].stamps.local)


def _stacked(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    first = tables[0].reading
    reading = replace(
        first,
        name=f"{first.name} and {len(tables) - 1:,} more",
        undated=sum(table.reading.undated for table in tables),
        notes=tuple(note for table in tables for note in table.reading.notes),
    )
    return Table(reading, tables[0].symbol, [stack([table.rows[0] for table in tables])])


def _add(table: Table, symbol: str | None, hints: Hints, found: Collected) -> None:
    try:
        reading = to_reading(table, hints, is_lenient=True)
        if symbol is not None and len(reading.histories) > 1:
            raise DataError(f"It holds {len(reading.histories):,} symbols. Give one for each key.")
    except DataError as error:
        found.left_out.append((table.reading.name, str(error)))
        return
    if symbol is not None:
        reading = replace(reading, histories=[reading.histories[0].renamed(symbol)])
    found.readings.append(reading)
    found.left_out += reading.left_out


def _combined(found: Collected, name: str) -> Reading:
    readings = found.readings
    by_symbol: dict[str, list[tuple[str, History]]] = defaultdict(list)
    for source, history in _without_periods(list(_told_apart(readings))):
        by_symbol[history.symbol].append((source, history))
    histories = [_merged(parts, found.left_out) for parts in by_symbol.values()]
    forms = list(dict.fromkeys(one.form.partition(", sheet")[0] for one in readings))
    return Reading(
        name,
        readings[0].form if len(readings) == 1 else f"{len(readings):,} tables: {listed(forms, 3)}",
        histories,
        tuple(dict.fromkeys(date for one in readings for date in one.dates)),
        listed(list(dict.fromkeys(one.spelling for one in readings))),
        next((one.symbol_column for one in readings if one.symbol_column), None),
        readings[0].decimal,
        tuple(dict.fromkeys(column for one in readings for column in one.unused)),
        sum(one.undated for one in readings),
        tuple(note for one in readings for note in one.notes),
        tuple(found.left_out),
        tuple(dict.fromkeys(column for one in readings for column in one.volume_columns)),
    )


def _told_apart(readings: list[Reading]) -> Iterator[tuple[str, History]]:
    """Files with other prices under one heading, such as Close or NYSE, go by their paths."""
    alike: dict[str, list[Reading]] = defaultdict(list)
    for reading in readings:
        if len(reading.histories) == 1 and role_of(reading.symbol_column or "") is not Role.SYMBOL:
            alike[reading.histories[0].symbol].append(reading)
    symbols: dict[History, str] = {}
    for symbol, group in alike.items():
        histories = [reading.histories[0] for reading in group]
        names = [file_symbol(reading.name.partition(", sheet ")[0]) for reading in group]
        is_all = len(group) == len(readings)
        if is_all and len(set(names)) == 1:
            names = [Path(reading.name).absolute().parent.name for reading in group]
        is_heading = is_all or (len(group) > 2 and symbol not in names)
        if is_heading and len(set(names)) > 1 and any(starmap(_conflict, pairwise(histories))):
            symbols |= zip(histories, names, strict=True)
    for reading in readings:
        for one in reading.histories:
            yield reading.name, one.renamed(symbols[one]) if one in symbols else one


def without_period(symbol: str) -> str:
    """A file's symbol without the year or month that ends it, as in KO_2024."""
    return _PERIOD.sub("", symbol)


def _without_periods(pool: list[tuple[str, History]]) -> list[tuple[str, History]]:
    """KO_2023.csv and KO_2024.csv are one symbol, unless they overlap, as futures contracts do."""
    families: dict[str, list[History]] = defaultdict(list)
    for name, history in pool:
        if history.symbol == file_symbol(name) != without_period(history.symbol):
            families[without_period(history.symbol)].append(history)
    if all(len(family) == 1 for family in families.values()):
        return pool
    symbols: dict[History, str] = {}
    for symbol, family in families.items():
        spans = np.array(sorted((one.times[0], one.times[-1]) for one in family))
        if (spans[1:, 0] >= spans[:-1, 1]).all():
            symbols |= dict.fromkeys(family, symbol)
    return [(name, one.renamed(symbols[one]) if one in symbols else one) for name, one in pool]


def _merged(parts: list[tuple[str, History]], left_out: list[tuple[str, str]]) -> History:
    """A symbol's bars from all its tables. The first table prevails."""
    (first, history), *others = parts
    for source, other in others:
        if conflict := _conflict(history, other):
            reason = f"Its name is repeated from {first}, {conflict}. Rename or remove one."
            left_out.append((f"{other.symbol} in {source}", reason))
        else:
            history = _joined(history, other)
    return history


def _conflict(one: History, other: History) -> str:
    times = [history.times[history.usable] for history in (one, other)]
    sizes = {bar_size(own) for own in times} if min(map(len, times)) > 3 else set()
    if len(sizes) > 1 or is_intraday(times[0]) != is_intraday(times[1]):
        return "with another bar size"
    _, here, there = np.intersect1d(times[0], times[1], True, return_indices=True)
    same = np.isclose(one.close[one.usable][here], other.close[other.usable][there], _SAME_PRICE, 0)
    # The last bar of an earlier download may have been unfinished.
    return "with other prices for the same dates" if (~same).sum() > (len(same) > 1) else ""


def _field(history: History, name: str) -> Floats:
    """The close stands in for a price that a table lacks."""
    if (values := getattr(history, name)) is None and name != "volume":
        return history.close
    return or_unknown(values, len(history.close))


def _joined(one: History, other: History) -> History:
    times = np.concatenate([one.times, other.times])
    order = np.lexsort((~np.concatenate([one.usable, other.usable]), times))
    rows = order[np.concatenate([[True], np.diff(times[order]).astype(np.int64) > 0])]
    is_adjusted = role_of(one.columns[0]) is Role.ADJUSTED or ADJUSTED_BY in one.columns[0]
    has_seam = is_adjusted and len(rows) == len(times)
    fields: dict[str, Any] = {
        name: np.concatenate([_field(one, name), _field(other, name)])[rows]
        for name in FIELDS
        if getattr(one, name) is not None or getattr(other, name) is not None
    }
    return replace(
        one,
        **fields,
        times=times[rows],
        rejected=one.rejected + other.rejected,
        notes=tuple(dict.fromkeys(one.notes + other.notes + (_SEAM,) * has_seam)),
    )
