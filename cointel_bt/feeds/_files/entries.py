"""The tables in each of many files, read with what the files before it have shown."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from cointel_bt.errors import DataError
from cointel_bt.feeds._files.column_names import Role, key, role_of
from cointel_bt.feeds._files.columns.plan import Plan, make_plan
from cointel_bt.feeds._files.formats.containers import missing_file, small_content
from cointel_bt.feeds._files.formats.folders import Entry
from cointel_bt.feeds._files.formats.partitions import path_date, with_date
from cointel_bt.feeds._files.grid import Grid
from cointel_bt.feeds._files.hints import Hints
from cointel_bt.feeds._files.known_layouts import MAX_BYTES, Shortcut, shortcut_after
from cointel_bt.feeds._files.reader import Table, file_symbol, grids_of, parse_table
from cointel_bt.feeds._files.symbol_tables import kind_of

#: What a wide table is called where each field has a file or sheet of its own.
_OTHER_FIELD = re.compile(
    r"(px|adj)?(open|high|low|volume|return|amount|turnover|marketcap|vwap)s?"
)
_MAX_SHORTCUTS = 8


class EntryReader:
    """Reads the entries of one source, and adds to ``left_out`` each unusable table, with why.

    Attributes:
        volumes: Wide tables whose numbers are the volumes of the symbols in others.
    """

    def __init__(
        self, hints: Hints, entries: Sequence[Entry], left_out: list[tuple[str, str]]
    ) -> None:
        self._hints, self._is_alone, self._left_out = hints, len(entries) == 1, left_out
        # A lone dated name among others is that of a snapshot, such as a screener's list.
        self._are_dated = 2 * sum(bool(path_date(one.name)) for one in entries) > len(entries)
        self.volumes: list[Table] = []
        self._shortcuts: list[Shortcut] = []
        # Of the files without a header, by their width: those that were not found to be bars, a
        # plan for each order of columns in the others, and how many files had that order.
        self._unclear: dict[int, list[Entry]] = defaultdict(list)
        self._plans: dict[tuple[int, object], Plan] = {}
        self._votes: Counter[tuple[int, object]] = Counter()

    def read(self, entry: Entry) -> list[Table]:
        """The table in a file, or one for each sheet. It may be put off until :meth:`finish`."""
        content = None if self._is_alone else small_content(entry.content, MAX_BYTES)
        symbol = file_symbol(entry.name)
        for shortcut in self._shortcuts if content else ():
            if table := shortcut.read(content or b"", entry.name, symbol, self._hints):
                return [table]
        return self._tables(entry, content, may_wait=not self._is_alone)

    def finish(self) -> Iterator[tuple[Entry, list[Table]]]:
        """Files with no header whose own rows leave their layout open take that of most others."""
        for width, entries in self._unclear.items():
            votes = {order: count for order, count in self._votes.items() if order[0] == width}
            best = max(votes, key=votes.__getitem__, default=None)
            needed = max(0.9 * sum(votes.values()), len(entries) / 2)
            plan = self._plans[best] if best and votes[best] >= needed else None
            for entry in entries:
                yield entry, self._tables(entry, None, may_wait=False, lent=plan)

    def _tables(
        self, entry: Entry, content: bytes | None, may_wait: bool, lent: Plan | None = None
    ) -> list[Table]:
        tables: list[Table] = []
        try:
            if isinstance(entry.content, Path) and not os.path.exists(entry.content):
                raise missing_file(entry.content)
            with grids_of(entry.content, self._hints) as grids:
                for grid in grids:
                    tables += self._table(entry, grid, content, may_wait, lent)
        except DataError as error:
            self._left_out.append((entry.name, str(error)))
        # A workbook with one sheet of prices goes by its own name.
        return [replace(tables[0], symbol=file_symbol(entry.name))] if len(tables) == 1 else tables

    def _table(
        self, entry: Entry, grid: Grid, content: bytes | None, may_wait: bool, lent: Plan | None
    ) -> list[Table]:
        name = entry.name if grid.sheet is None else f"{entry.name}, sheet {grid.sheet!r}"
        symbol = grid.sheet or file_symbol(entry.name)
        may_wait = may_wait and _is_bare(grid)
        try:
            if kind := kind_of(grid):
                raise DataError(f"It lists {kind}, not prices. To use it, give --{kind}.")
            if lent:
                plan = replace(lent, grid=grid)
            else:
                date = path_date(entry.name) if self._are_dated else None
                plan = make_plan(with_date(grid, date), self._hints)
            is_chosen = self._is_alone and grid.sheet == self._hints.sheet
            if len(plan.layout.legs) > 1 and not is_chosen and _OTHER_FIELD.fullmatch(key(symbol)):
                self.volumes.append(self._volumes(plan, name, symbol))
                return []
            table = parse_table(plan, name, symbol, self._hints, is_lenient=True)
        except DataError as error:
            if may_wait:
                self._unclear[len(grid.top[0])].append(entry)
            else:
                self._left_out.append((name, str(error)))
            return []
        if may_wait and len(plan.layout.legs) > 1:
            self._unclear[len(grid.top[0])].append(entry)
            return []
        if may_wait and table.rows[0].columns[1]:
            order = (len(grid.top[0]), table.rows[0].columns)
            self._votes[order] += 1
            self._plans.setdefault(order, _settled(plan, table))
        elif content and plan.grid is grid:
            self._learn(plan, table, content)
        return [table]

    def _volumes(self, plan: Plan, name: str, symbol: str) -> Table:
        if role_of(symbol.removesuffix("s")) is not Role.VOLUME:
            raise DataError("By its name it holds no closes. If it does, rename it.")
        blocks = [
            (timing, [replace(leg, is_guess=False) for leg in legs])
            for timing, legs in plan.layout.blocks
        ]
        plan = replace(plan, layout=replace(plan.layout, blocks=blocks))
        return parse_table(plan, name, symbol, self._hints, is_lenient=True)

    def _learn(self, plan: Plan, table: Table, content: bytes) -> None:
        if len(self._shortcuts) < _MAX_SHORTCUTS:
            shortcut = shortcut_after(plan, table, content)
            if shortcut and shortcut.read(content, "", "", self._hints):
                self._shortcuts.append(shortcut)


def _is_bare(grid: Grid) -> bool:
    """Whether a file starts with its data, having no header."""
    first = grid.top[0] if grid.top and grid.sheet is None else []
    return len(first) > 4 and all(re.search(r"\d", cell) for cell in first)


def _settled(plan: Plan, table: Table) -> Plan:
    """A plan for bars that were told by their shape, with the open and close as they turned out."""
    timing, (leg,) = plan.layout.blocks[0]
    if leg.open and leg.open.title == table.rows[0].columns[0]:
        leg = replace(leg, close=leg.open, open=leg.close)
    legs = [replace(leg, by_shape=False, is_guess=False)]
    return replace(plan, layout=replace(plan.layout, blocks=[(timing, legs)]))
