"""The closes that a scan tests, from any kind of universe."""

import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats, Times
from cointel_bt.errors import DataError
from cointel_bt.feeds import Universe, load_universe
from cointel_bt.feeds._alignment.calendar import traded
from cointel_bt.feeds._alignment.merging import read_source
from cointel_bt.feeds._alignment.span import Span
from cointel_bt.feeds._bars import mended, take
from cointel_bt.feeds._files.formats.folders import is_collection, read_list
from cointel_bt.feeds._files.hints import Hints
from cointel_bt.feeds._load import closes_of
from cointel_bt.research._arguments import parts_of

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_FOR_YAHOO = ("interval", "offline", "refresh")


class Closes(NamedTuple):
    """``values`` has shape (symbols, bars), and NaN where there is no price that counts."""

    symbols: tuple[str, ...]
    times: Times
    values: Floats
    #: Each symbol's group, with "" for none. ``None`` where no groups were given.
    groups: list[str] | None


def read_closes(
    source: Any, span: Span, members: Any, groups: Any, *, top: int | None, **options: Any
) -> Closes:
    """The closes within the span, of each symbol while it is a member."""
    parts = parts_of(source)
    universe = _one_table(parts[0], span, options) if len(parts) == 1 and top is None else None
    if universe is None:
        chosen = {"members": members, "groups": groups, "start": span.start, "end": span.end}
        universe = load_universe(*parts, top=top, **chosen, **options)
    elif (
        len(universe) and len(universe.symbols) > 1 and (members is not None or groups is not None)
    ):
        universe = load_universe(
            universe,
            members=members,
            groups=groups,
            date_order=options.get("date_order"),
            encoding=options.get("encoding"),
        )
    rows = span.rows(universe.times)
    symbols, times, closes = universe.symbols, universe.times[rows], universe.close[rows]
    if universe.members is not None:
        counts = universe.members.mask(times, symbols) & (closes > 0)
        bars, kept = counts.any(axis=1), counts.any(axis=0)
        symbols = tuple(symbols[at] for at in np.flatnonzero(kept))
        times, closes = times[bars], np.where(counts, closes, np.nan)[np.ix_(bars, kept)]
    named = [universe.groups.get(symbol, "") for symbol in symbols] if universe.groups else None
    return Closes(symbols, times, np.ascontiguousarray(closes.T), named)


def is_one_file(source: Any, encoding: str | None) -> bool:
    """Whether this is a file that holds prices itself, and is no list or archive of others."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = os.path.expanduser(source)
    return os.path.isfile(path) and not is_collection(path) and not read_list(path, encoding)


def is_workbook(path: str | os.PathLike[str]) -> bool:
    """Whether the file is named as one that may have many sheets."""
    return os.fspath(path).lower().endswith(_WORKBOOKS)


def _one_table(source: Any, span: Span, options: dict[str, Any]) -> Universe | None:
    """A single table, if that is what the source is.

    ``load_universe`` would leave out the columns that cannot be traded, whereas a scan lists every
    pair of a table, and says of each why it could not be tested.
    """
    in_memory = isinstance(source, pd.DataFrame | pd.Series)
    if options.keys() & _FOR_YAHOO or not (
        in_memory or is_one_file(source, options.get("encoding"))
    ):
        return None
    hints = Hints(**{name: value for name, value in options.items() if name != "progress"})
    try:
        reading = read_source(source, hints)
    except DataError:
        if not in_memory and is_workbook(source):
            # It may have a sheet for each symbol.
            return None
        raise
    bars = closes_of(replace(reading, histories=[traded(one) for one in reading.histories]))
    return Universe(**mended(take(bars, span.rows(bars.times))))
