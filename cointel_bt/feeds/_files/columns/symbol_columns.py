"""Finding the columns that say whose price each row of a long table holds."""

import re
from collections import Counter

from cointel_bt.feeds._files.cells.date_spellings import is_calendar_word
from cointel_bt.feeds._files.column_names import Role, key, role_of
from cointel_bt.feeds._files.columns.header import Column
from cointel_bt.feeds._files.vendors import SHARE_SERIES, names_for

_NAMES_SYMBOLS = re.compile(r"ticker|symbol|name|stock|asset|instrument|index|commodity|brand")
_NAMES_CODES = re.compile(r".*code|..+.cd|(instrument|security|stock|asset)?id")
_NAMES_SECURITIES = re.compile(r"cusip|sedol|bond|issuer|security|description|.name")
_CODE = re.compile(r'\w+|="\w+"')
_IDS = [names.split("+") for names in names_for("ids")]
_SERIES = names_for("series")


def symbol_columns(
    columns: list[Column], when: list[tuple[str, ...]]
) -> tuple[Column | None, tuple[Column, ...]]:
    """The column of symbols and those of a permanent id. ``when`` has each sampled row's time."""
    if any(column.symbol for column in columns):
        return None, ()
    # Under a name as short as ISIN, numbers may be the prices of a ticker.
    by_key = {
        key(c.name): c for c in columns if len(c.name) > 4 or c.kind != "number" or _is_whole(c)
    }
    given = (tuple(by_key[name] for name in names) for names in _IDS if set(names) <= by_key.keys())
    if not (ids := next(given, ())):
        return _symbol_column(columns, when), ()
    others = [column for column in columns if column not in ids]
    tickers = [column for column in others if role_of(column.name) is Role.SYMBOL]
    found = _symbol_column(columns, when)
    is_label = found is not None and role_of(found.name) is Role.LABEL
    return next(iter(tickers), found if is_label else ids[0] if len(ids) == 1 else None), ids


def _is_whole(column: Column) -> bool:
    return all(cell.isalnum() for cell in column.cells if cell)


def describes_securities(columns: list[Column], when: list[tuple[str, ...]]) -> bool:
    """Whether each row is another security, with a date of its own such as that of its issue."""
    if len(when) < 3 or 2 * max(Counter(when).values()) >= len(when):
        return False
    # The terms of a bond have several dates. Beside prices, only a name shows what a row is.
    has_terms = any(column.kind == "date" for column in columns)
    return any(
        len(set(column.cells) - {""}) > 0.95 * len(when)
        for column in columns
        if column.kind == "text" and (has_terms or _names_securities(column))
    )


def _names_securities(column: Column) -> bool:
    is_named = role_of(column.name) in (Role.SYMBOL, Role.LABEL) and len(column.name) > 3
    return is_named or bool(_NAMES_SECURITIES.search(key(column.name)))


def series_column(columns: list[Column]) -> Column | None:
    """The column of an exchange's series. One of that name may also hold the symbols."""
    has_symbols = any(role_of(column.name) is Role.SYMBOL for column in columns)
    for column in columns:
        if key(column.name) in _SERIES and column.kind == "text":
            is_short = max(map(len, column.cells)) <= 2
            if is_short and (
                has_symbols or "EQ" in column.cells or set(column.cells) <= SHARE_SERIES
            ):
                return column
    return None


def code_column(columns: list[Column]) -> Column | None:
    """A column of whole numbers that could be the codes of symbols, by its name or its zeros."""
    for column in columns:
        if column.kind == "number" and all(map(str.isdigit, column.cells)):
            is_padded = any(len(cell) > 3 and cell[0] == "0" for cell in column.cells)
            if is_padded or _NAMES_CODES.fullmatch(key(column.name)):
                return column
    return None


def _symbol_column(columns: list[Column], when: list[tuple[str, ...]]) -> Column | None:
    """The column that tells apart rows with the same date, or names the table's one symbol."""
    texts = [column for column in columns if column.kind == "text"]
    # Codes can be numbers, but TIC and SYM are also tickers.
    coded = [c for c in columns if c.kind == "number" and all(map(str.isdigit, c.cells))]
    # Under a name that cannot be a ticker, codes may be a mixture such as 7203, 130A and NA.
    mixed = [c for c in columns if len(key(c.name)) > 4 and any(map(_CODE.fullmatch, c.cells))]
    named = [c for c in texts + coded + mixed if role_of(c.name) is Role.SYMBOL]
    texts = [c for c in texts if len(set(c.cells)) < 2 or not all(map(is_calendar_word, c.cells))]
    named += [c for c in texts if role_of(c.name) is Role.LABEL]
    named += [c for c in texts if _NAMES_SYMBOLS.search(key(c.name))]
    if len(set(when)) < len(when):
        named += [c for c in coded if role_of(c.name) is Role.LABEL or key(c.name).endswith("code")]
    # The sample of a long table may show only its first symbol.
    steady = [c for c in texts if all(c.cells) and role_of(c.name) is None and not c.name]
    if len(set(when)) < 0.75 * len(when):
        apart = [
            c for c in named + texts if len(set(zip(when, c.cells, strict=True))) > 0.95 * len(when)
        ]
        return next(iter(apart + named), None)
    lasting = [c for c in named + steady if len(set(c.cells)) <= max(2, len(when) // 2)]
    return next(iter(lasting), None)
