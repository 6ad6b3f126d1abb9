"""Which columns of a table of members or groups hold what: by their names, or else their cells."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from cointel_bt.feeds._files.cells.date_spellings import is_date
from cointel_bt.feeds._files.cells.numbers import MISSING, is_number
from cointel_bt.feeds._files.column_names import Role, key, role_of
from cointel_bt.feeds._files.columns.header import Column

STILL_A_MEMBER = re.compile(r"present|current|now|ongoing|至今|.*9999.*", re.I)
# The best name first.
_NAMES = {
    "start": "start startdate from fromdate begin added dateadded mbrstartdt indate",
    "end": "end enddate ending to todate thru until removed dateremoved mbrenddt outdate",
    "group": "group sector gicssector gsector industry category",
}
#: KO, 7203, SH600000, sh.600000, BRK.B, M&M and AAPL US Equity, but not a company's name.
_CODE = re.compile(r'(=")?\^?(?:[A-Z0-9][A-Z0-9.:/=&_-]*|[a-z.]*\d[a-z0-9.]*)( \w\w( Equity)?)?"?')
_SEPARATOR = re.compile("[,;|、，]")


def is_code(cell: str) -> bool:
    """Whether a cell is spelled like a symbol."""
    return bool(_CODE.fullmatch(cell))


def named(names: list[str], field: str) -> int | None:
    """The position of the column whose name says that it is the "symbol" or another field."""
    keys = [key(name) for name in names]
    if field != "symbol":
        return next((keys.index(name) for name in _NAMES[field].split() if name in keys), None)
    roles = [role_of(name) for name in names]
    found = [at for role in (Role.SYMBOL, Role.LABEL) for at, r in enumerate(roles) if r is role]
    return keys.index("symbol") if "symbol" in keys else next(iter(found), None)


def items_in(cell: str) -> list[str]:
    """The symbols in a list such as ``A,B`` or ``['A', 'B']``, or the one that a cell holds."""
    has_marks = _SEPARATOR.search(cell) or cell.endswith("Equity")
    items = re.split(_SEPARATOR if has_marks else r"\s+", cell.strip("[]{}() "))
    return [item for one in items if (item := one.strip(" '\""))]


def _filled(column: Column) -> list[str]:
    return [cell for cell in column.cells if cell not in MISSING]


def _most(tests: Iterable[object]) -> bool:
    outcomes = list(map(bool, tests))
    return sum(outcomes) > 0.8 * len(outcomes)


def _holds_dates(column: Column) -> bool:
    cells = [cell for cell in _filled(column) if not STILL_A_MEMBER.fullmatch(cell)]
    return _most(map(is_date, cells[:200]))


def _holds_codes(column: Column) -> bool:
    cells = _filled(column)[:200]
    # Row numbers and flags are shorter than any exchange's numeric codes.
    is_count = all(map(str.isdigit, cells)) and _most(len(cell) < 4 for cell in cells)
    is_amount = _most(is_number(cell) and not cell.isdigit() for cell in cells)
    is_other = is_count or is_amount or _holds_dates(column)
    return not is_other and _most(map(is_code, cells))


def symbol_column(columns: list[Column]) -> Column | None:
    """The column named for symbols, or else that of codes. An index's own code is passed over."""
    by_role = {role: [c for c in columns if role_of(c.name) is role] for role in Role}
    codes = sorted(filter(_holds_codes, columns), key=lambda column: -len(set(column.cells)))
    found = [column for column in columns if key(column.name) == "symbol"] + by_role[Role.SYMBOL]
    found += [column for column in by_role[Role.LABEL] if column in codes] + codes
    found += by_role[Role.LABEL]
    return next((column for column in found if len(set(column.cells)) > 1), next(iter(found), None))


def spell_columns(columns: list[Column]) -> list[Column] | None:
    """The starts and ends of spells of membership."""
    start, end = (named([column.name for column in columns], one) for one in ("start", "end"))
    if start is not None and end is not None:
        return [columns[start], columns[end]]
    # A column with one date throughout says when the table was made.
    dated = list(filter(_holds_dates, columns))
    dated = [c for c in dated if len(set(c.cells)) > 1] if len(dated) > 2 else dated
    if len(dated) == 1:
        # No member may have left yet.
        following = [column for column in columns if column.position == dated[0].position + 1]
        dated += [c for c in following if all(map(STILL_A_MEMBER.fullmatch, _filled(c)))]
    return dated if len(dated) == 2 else None


def lists_by_date(columns: list[Column]) -> dict[str, list[str]] | None:
    """The members on each date, from a list in each row or from a row for each member and date."""
    dated = [column for column in columns if _holds_dates(column)]
    if len(dated) != 1:
        return None
    lists = [column for column in columns if column not in dated and _holds_lists(column)]
    symbols = lists[0] if lists else symbol_column([c for c in columns if c not in dated])
    if symbols is None or len(lists) > 1:
        return None
    found: dict[str, list[str]] = defaultdict(list)
    for date, cell in zip(dated[0].cells, symbols.cells, strict=True):
        found[date] += items_in(cell) if lists else [cell] * bool(cell)
    # A table of additions and removals also has a date and a symbol, but few symbols recur.
    kept = [len(set(a) & set(b)) / max(len(b), 1) for a, b in pairwise(found.values())]
    return found if lists or 2 * sum(kept) >= len(kept) > 0 else None


def _holds_lists(column: Column) -> bool:
    lists = [items_in(cell) for cell in _filled(column)[:20]]
    is_plural = key(column.name) in ("tickers", "symbols", "members", "constituents")
    has_codes = _most(is_code(item) for items in lists for item in items)
    has_marks = any(_SEPARATOR.search(cell) or cell[:1] == "[" for cell in column.cells[:20])
    return any(len(items) > 1 for items in lists) and (is_plural or (has_codes and has_marks))


def group_columns(columns: list[Column]) -> list[Column]:
    """The column named for groups, or else those whose cells recur, the likeliest first."""
    if (at := named([column.name for column in columns], "group")) is not None:
        return [columns[at]]
    others = [c for c in columns if c.name and not role_of(c.name) and not _holds_dates(c)]
    counts = {column: len(set(_filled(column))) for column in others}
    # In a handful of rows, each may have a group of its own.
    is_plain = len(columns) == 1 and len(columns[0].cells) < 10
    found = [c for c in others if 1 < counts[c] <= len(_filled(c)) * (1 if is_plain else 0.8)]
    found = [c for c in found if not any(is_number(cell) and "." in cell for cell in c.cells[:50])]
    return sorted(found, key=lambda c: (all(map(is_number, _filled(c))), -counts[c]))
