"""The public ways to a universe: its prices, its members and its groups."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cointel_bt._checks import check_count
from cointel_bt._files import is_path
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds._alignment.handmade import checked_members
from cointel_bt.feeds._alignment.merging import nothing_read, read_entries, without_period
from cointel_bt.feeds._alignment.selection import Selection, with_groups
from cointel_bt.feeds._alignment.span import Span
from cointel_bt.feeds._alignment.spellings import match_spellings
from cointel_bt.feeds._alignment.universe import MAX_SYMBOLS, assemble, check_source_size, select
from cointel_bt.feeds._files.formats.containers import Archives, missing_file
from cointel_bt.feeds._files.formats.folders import Entry, entries_in, is_pattern, read_list
from cointel_bt.feeds._files.hints import Hints, listed
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._files.reader import file_symbol
from cointel_bt.feeds._files.symbol_tables import groups_from, members_from
from cointel_bt.feeds._universe import Membership, Universe
from cointel_bt.feeds._warnings import warn_caller
from cointel_bt.feeds._yahoo.source import is_symbol, yahoo_histories

Progress: TypeAlias = Callable[[int, int], None]
_Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame

#: After so many files of one symbol each, the others are expected to be such files too.
_FILES_SAMPLED = 20


def load_universe(
    *source: Any,
    members: _Table | Membership | None = None,
    groups: _Table | Mapping[str, str] | None = None,
    top: int | None = None,
    symbols: Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    interval: str = "1d",
    offline: bool = False,
    refresh: bool = False,
    progress: Progress | None = None,
    **reading: str | None,
) -> Universe:
    """Load many symbols onto one calendar, with their gaps left as they are.

    A file, sheet or symbol that cannot be used is named in a warning and left out.

    Args:
        source: Files, folders, zip archives, workbooks or glob patterns; Yahoo symbols; a text
            file that lists files or symbols; a DataFrame; a dict of a DataFrame or Series for each
            symbol; or a :class:`Universe`.
        members: When each symbol may be held, as for :func:`read_members`. By default, always.
        groups: Each symbol's sector, as for :func:`read_groups`. By default, none.
        top: Make the members the so many most traded symbols, chosen each month from the three
            months before, and among ``members`` if given. Symbols that are never chosen are
            dropped. It needs volumes.
        symbols: The symbols to keep, in this order. By default, all.
        start: The first date or time to keep. By default, the first there is.
        end: The last. A date includes its whole day.
        interval: Yahoo's bar size: 1d (the default), 1wk, 1mo, 1h, 30m, 15m, 5m, 2m or 1m.
        offline: Use cached Yahoo prices, however old, and never the network.
        refresh: Download from Yahoo, whatever is cached.
        progress: Called after each file or download, with the number done and the number in all.
        reading: The options of :func:`read_prices`. They apply to every file.

    Raises:
        DataError: Fewer than two symbols can be used, or there are more than 5,000 symbols or
            40 million symbols times bars. With ``top`` or ``members``, only members count.

    Warns:
        DataWarning: Once for each of ``Universe.warnings``, but for those of a Universe given.

    Example:
        >>> import pandas as pd
        >>> from cointel_bt.feeds import load_universe
        >>> days = pd.bdate_range("2024-01-01", periods=3)
        >>> prices = {"KO": pd.Series([60, 61, 62], days), "PEP": pd.Series([170, 171], days[1:])}
        >>> load_universe(prices).close.tolist()
        [[60.0, nan], [61.0, 170.0], [62.0, 171.0]]
    """
    span, hints = Span.parse(start, end), Hints(**reading)
    if isinstance(symbols, str):
        raise SettingError(f"symbols is {symbols!r}. Give a list of two symbols or more.")
    if top is not None:
        check_count("top", top, 2, MAX_SYMBOLS)
    wanted = None if symbols is None else list(dict.fromkeys(map(str, symbols)))
    # These are read first, so that a mistake in them does not wait for thousands of files.
    membership = None if members is None else checked_members(members_from(members, hints))
    selection = Selection(span, wanted, membership, top)
    sectors = None if groups is None else groups_from(groups, hints)
    parts = _parts(source, hints)
    is_yahoo = len(parts) > 1 and all(is_symbol(one) and not os.path.isdir(one) for one in parts)
    if not is_yahoo and (interval != "1d" or offline or refresh):
        given = "--offline" if offline else "--refresh" if refresh else "--interval"
        raise SettingError(f"{given} is only for Yahoo symbols. Leave it out.")
    known: tuple[str, ...] = ()
    if len(parts) == 1 and isinstance(parts[0], Universe):
        _refuse_hints(reading, "a Universe")
        universe, known = select(parts[0], selection), parts[0].notes
    elif is_yahoo:
        _refuse_hints(reading, "Yahoo's prices")
        universe = _from_yahoo(parts, selection, (interval, offline, refresh), progress)
    else:
        tables = [one for one in (members, groups) if isinstance(one, str | os.PathLike)]
        universe = _from_tables(parts, tables, selection, hints, progress)
    if sectors is not None:
        universe = with_groups(universe, sectors)
    warn_caller(note for note in universe.notes if note not in known)
    return universe


def universe_feeds(*source: Any, **options: Any) -> tuple[Any, ...]:
    """A Backtrader feed for each symbol.

    A ``PortfolioStrategy`` on these feeds knows their members and groups.

    Args:
        *source: Files, folders, Yahoo symbols, a table or a ``Universe``.
        **options: Those of :func:`load_universe`, such as ``members`` and ``groups``.
    """
    from cointel_bt.feeds._backtrader import to_feeds

    return to_feeds(load_universe(*source, **options))


def read_members(
    source: _Table | Membership, *, date_order: str | None = None, encoding: str | None = None
) -> Membership:
    """Read when each symbol belongs to a universe, such as an index.

    Args:
        source: A file or DataFrame with the columns symbol, start and end. Both dates are
            included, and an empty end means "still a member". A symbol may have many rows, and
            one with none is never a member. Or else a table of the members on each of some
            dates, of which each list holds until the next.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``. By default the dates have to show it.
        encoding: The code page of a file that is not Unicode. By default it is guessed.

    Raises:
        DataError: A column is missing, a date is unreadable, or a spell ends before it starts.

    Example:
        >>> import pandas as pd
        >>> from cointel_bt.feeds import read_members
        >>> table = pd.DataFrame({"symbol": ["KO"], "start": ["2015-01-02"], "end": [None]})
        >>> read_members(table).symbols
        ('KO',)
    """
    return checked_members(members_from(source, Hints(date_order=date_order, encoding=encoding)))


def read_groups(
    source: _Table | Mapping[str, str], *, encoding: str | None = None
) -> dict[str, str]:
    """Read each symbol's sector or other group.

    Args:
        source: A file or DataFrame with the columns symbol and group (or sector), or a mapping.
        encoding: The code page of a file that is not Unicode. By default it is guessed.

    Raises:
        DataError: A column is missing, or a symbol is in two groups.

    Example:
        >>> import pandas as pd
        >>> from cointel_bt.feeds import read_groups
        >>> read_groups(pd.DataFrame({"symbol": [7203], "sector": ["Cars"]}))
        {'7203': 'Cars'}
    """
    return groups_from(source, Hints(encoding=encoding))


def _parts(source: Sequence[Any], hints: Hints) -> list[Any]:
    """The sources, with a Python list or a file that is a list replaced by its items."""
    parts = [p for one in source for p in (one if isinstance(one, list | tuple) else [one])]
    if not parts:
        raise SettingError("There is no source. Give files of prices, a folder, or Yahoo symbols.")
    items: list[Any] = []
    for part in parts:
        if is_symbol(part) and not os.path.isdir(part):
            items.append(part)
        elif is_path(part) and (found := read_list(os.path.expanduser(part), hints.encoding)):
            items += found
        else:
            # A list that a shell's glob swept up with the prices starts no download.
            return parts
    return items


def _refuse_hints(reading: Mapping[str, str | None], source: str) -> None:
    for name, value in reading.items():
        # These two may be meant for the members or a list.
        if value is not None and name not in ("date_order", "encoding"):
            raise SettingError(
                f"--{name.replace('_', '-')} is for files, not {source}. Leave it out."
            )


def _from_yahoo(
    parts: list[str],
    selection: Selection,
    options: tuple[str, bool, bool],
    progress: Progress | None,
) -> Universe:
    names = list(dict.fromkeys(part.upper() for part in parts))
    if selection.symbols is not None:
        wanted = match_spellings(selection.symbols, names).values()
        names = [name for name in names if name in wanted]
    check_source_size(len(names), 1, selection)
    histories, source, notes, left_out = yahoo_histories(names, selection.span, *options, progress)
    return assemble(histories, selection, source, notes, left_out)


def _from_tables(
    parts: list[Any],
    other_tables: list[Any],
    selection: Selection,
    hints: Hints,
    progress: Progress | None,
) -> Universe:
    names = [os.fspath(one) if is_path(one) else type(one).__name__ for one in parts]
    name = listed(list(dict.fromkeys(names)), 3)
    left_out: list[tuple[str, str]] = []
    with contextlib.closing(Archives()) as archives:
        entries = []
        for number, part in enumerate(parts, 1):
            try:
                entries += _entries(part, number, archives)
            except DataError as error:
                if len(parts) == 1:
                    raise
                left_out.append((names[number - 1], str(error)))
        entries = _without(entries, other_tables)
        if not entries:
            raise nothing_read(name, left_out or [(name, "It holds no prices. Give some.")])
        reading = read_entries(entries, name, hints, _SizeWatch(entries, selection, progress))
    left_out += reading.left_out
    return assemble(reading.histories, selection, name, reading.notes, left_out)


def _entries(part: Any, number: int, archives: Archives) -> list[Entry]:
    if isinstance(part, pd.DataFrame | pd.Series):
        return [Entry(type(part).__name__ + f" {number}" * (number > 1), part)]
    if isinstance(part, Mapping):
        return [_keyed(str(symbol), value) for symbol, value in part.items()]
    if not is_path(part):
        raise SettingError(
            f"Cannot read a universe from a {type(part).__name__} here. Give paths, Yahoo symbols, "
            "DataFrames, a dict of them, or one Universe alone."
        )
    path = os.path.expanduser(part)
    if not os.path.exists(path) and not is_pattern(path):
        advice = "Check the path or, for Yahoo, give two symbols or more and no file."
        raise missing_file(Path(path), advice) if is_symbol(path) else missing_file(Path(path))
    return entries_in(path, archives)


def _keyed(symbol: str, value: Any) -> Entry:
    if not is_path(value) and not isinstance(value, pd.DataFrame | pd.Series):
        raise SettingError(
            f"The prices of {symbol} are a {type(value).__name__}. Give a Series or a DataFrame, "
            "with dates."
        )
    if isinstance(value, pd.Series):
        value = value.rename("close")
    return Entry(symbol, Path(value).expanduser() if is_path(value) else value, symbol)


def _without(entries: list[Entry], paths: list[Any]) -> list[Entry]:
    """Each file once, and not the members or groups, which may lie among the prices."""
    seen = {os.path.realpath(os.path.expanduser(path)) for path in paths}
    kept = []
    for entry in entries:
        is_file = isinstance(entry.content, Path) and entry.symbol is None
        if not is_file or (path := os.path.realpath(entry.content)) not in seen:
            kept.append(entry)
            seen |= {path} if is_file else set()
    return kept


class _SizeWatch:
    """Reports progress, and refuses too many files after reading only the first few."""

    def __init__(
        self, entries: list[Entry], selection: Selection, progress: Progress | None
    ) -> None:
        self._entries, self._selection, self._progress = entries, selection, progress
        self._bars: dict[str, int] = {}

    def __call__(self, done: int, histories: list[History]) -> None:
        if self._progress:
            self._progress(done, len(self._entries))
        if self._selection.symbols is not None or done > _FILES_SAMPLED:
            return
        for one in histories:
            self._bars[one.symbol] = int(
                (one.close[self._selection.span.rows(one.times)] > 0).sum()
            )
        if done == len(self._bars) == _FILES_SAMPLED:
            names = {without_period(one.symbol or file_symbol(one.name)) for one in self._entries}
            bars = list(self._bars.values())
            # Symbols with no bar in the span do not count.
            share = np.count_nonzero(bars) / len(bars)
            check_source_size(int(len(names) * share), int(np.median(bars)), self._selection)
