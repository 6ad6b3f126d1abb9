"""Finding each symbol's close and open among the columns of numbers."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import permutations
from typing import TypeAlias

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.errors import DataError
from cointel_bt.feeds._files.column_names import (
    CLOSES,
    NOT_PRICES,
    UNADJUSTED,
    Role,
    could_be_ticker,
    key,
    role_of,
    split_name,
)
from cointel_bt.feeds._files.columns.header import Column, sampled
from cointel_bt.feeds._files.columns.lookalikes import high_and_low
from cointel_bt.feeds._files.columns.volume import Volume, lone_volume, named_volume, needs_cells
from cointel_bt.feeds._files.hints import NoPricesError, option
from cointel_bt.feeds._files.vendors import VENDORS, names_for

Fields: TypeAlias = dict[Role | None, list[Column]]

_LETTERS = {"o": Role.OPEN, "h": Role.RANGE, "l": Role.RANGE, "c": Role.CLOSE}
_RETURNS = frozenset(("return", *names_for("returns"), *names_for("percent_returns")))
_TOTAL_RETURNS = frozenset(names_for("total_returns"))
_VENDORS_PRICES = frozenset(names_for("price"))
_VENDORS_OTHERS = {
    name for one in ("volume", "other", "returns", "divisor") for name in names_for(one)
}
_SIDES = ("bid", "ask", "mid", "offer")
_SIDE_FIELD = re.compile(r"(bid|ask|mid)(?:[ _.]|(?=...))(open|high|low|close|[ohlc])", re.I)


@dataclass(frozen=True)
class Leg:
    """The columns of one symbol.

    Attributes:
        symbol: Empty where the table does not name it.
        raw: The unadjusted close, beside an adjusted one.
        rivals: Columns with as good a claim to be the close. They must hold the same prices.
        by_shape: Whether the open and close were found by their place between high and low,
            so that it remains to check which is which.
        bounds: That high and low.
        is_guess: Whether no name says that the column holds prices, so that they must look it.
        warning: What to warn of.
        is_open_raw: Whether the open is on the scale of ``raw``, and has to be adjusted.
        is_sampled: Whether the cells, and not just the names, had a say in choosing the volume.
    """

    symbol: str
    close: Column
    open: Column | None = None
    raw: Column | None = None
    rivals: tuple[Column, ...] = ()
    by_shape: bool = False
    bounds: tuple[Column, ...] = ()
    is_guess: bool = False
    warning: str = ""
    is_open_raw: bool = False
    volume: Volume | None = None
    is_sampled: bool = False

    @property
    def columns(self) -> list[Column]:
        """Every column that is needed."""
        volume = self.volume.column if self.volume else None
        return [c for c in (self.close, self.open, self.raw, volume, *self.rivals) if c]


def rival_closes(columns: list[Column]) -> DataError:
    """The error for columns that could each be the close."""
    listed = " or ".join(f"{c.name!r} (column {c.position + 1})" for c in columns[:6])
    return DataError(
        f"The close could be {listed}. Pick one by name or number with "
        f"{option('close_column', 'NAME')}."
    )


def find_legs(
    columns: list[Column], close: list[Column] | None, is_long: bool, table: list[Column]
) -> list[Leg]:
    """The legs in some of a table's columns, given those that the user named as the close."""
    groups = _group(columns)
    legs = _named_by_user(groups, close) if close else _priced_legs(columns, groups, is_long)
    taken = {column for leg in legs for column in (*leg.columns, *leg.bounds)}
    found = []
    for leg in legs:
        named = groups[leg.symbol][Role.VOLUME] or groups[""][Role.VOLUME] * (len(legs) == 1)
        is_adjusted = leg.raw is None and split_name(leg.close.name)[1] is Role.ADJUSTED
        volume = named_volume([one for one in named if one not in taken], is_adjusted, table)
        is_sampled = False
        if len(legs) == 1:
            others = [one for one in columns if one not in taken and _is_numeric(one)]
            volume = lone_volume(volume, leg.raw or leg.close, others, table, bool(leg.bounds))
            is_sampled = needs_cells(others)
        found.append(replace(leg, volume=volume, is_sampled=is_sampled))
    return found


def _priced_legs(columns: list[Column], groups: dict[str, Fields], is_long: bool) -> list[Leg]:
    numbers = [column for column in columns if _is_numeric(column)]
    unknown = [c for c in groups[""][None] if _is_numeric(c) and key(c.name) not in _TOTAL_RETURNS]
    chosen = list(dict.fromkeys(column.symbol for column in columns if column.symbol))
    if not chosen:
        is_single = _has_vendors_price(groups[""], is_long)
        is_single = is_single or _names_one_symbol(groups[""], [] if is_long else unknown)
        chosen = [""] if is_single else _affixed_symbols(groups, unknown)
    legs = [leg for symbol in chosen if (leg := _leg(symbol, groups[symbol]))]
    if legs and all(key(leg.symbol) in _SIDES for leg in legs):
        if len(legs) > 1:
            raise rival_closes([leg.close for leg in legs])
        return [replace(legs[0], symbol="")]
    return legs or [replace(leg, is_guess=True) for leg in _unnamed_legs(numbers, is_long)]


def _is_numeric(column: Column) -> bool:
    """A named column that is empty at the top may be a symbol that starts later."""
    is_late = column.kind == "blank" and bool(column.name)
    return is_late or (column.kind == "number" and not _is_row_number(column))


def _group(columns: list[Column]) -> dict[str, Fields]:
    """Columns by symbol and role."""
    groups: dict[str, Fields] = defaultdict(lambda: defaultdict(list))
    # O, H, L and C are all tickers as well.
    lettered = len(columns) <= 12 and set(_LETTERS) <= {column.name.lower() for column in columns}
    for column in columns:
        symbol, role = split_name(column.name)
        if column.symbol:
            symbol, role = column.symbol, role_of(column.name)
        elif side := _SIDE_FIELD.fullmatch(column.name):
            symbol, role = side[1], _LETTERS[side[2][0].lower()]
        if lettered:
            role = (_LETTERS | {"v": Role.VOLUME}).get(column.name.lower(), role)
        groups[symbol][role].append(column)
    return groups


def _has_vendors_price(fields: Fields, is_long: bool) -> bool:
    """PRC could be a ticker, but not in a long table or beside RET or SHROUT."""
    names = [column.name for column in fields[Role.PRICE] if key(column.name) in _VENDORS_PRICES]
    others = [column for role in (None, *NOT_PRICES) for column in fields[role]]
    has_fields = any(key(column.name) in _VENDORS_OTHERS for column in others)
    has_fields = has_fields and len(fields[None]) < 10
    return any(is_long or has_fields or not could_be_ticker(name) for name in names)


def _names_one_symbol(fields: Fields, unknown: list[Column]) -> bool:
    """Whether a plain name such as Close or Price is a field, and not one ticker among others."""
    if fields[Role.ADJUSTED] or fields[Role.CLOSE]:
        return True
    others = [c for role in (Role.OPEN, Role.RANGE, *NOT_PRICES) for c in fields[role]]
    closes = fields[Role.PRICE] + fields[Role.VALUE]
    is_spelled_out = any(not could_be_ticker(column.name) for column in closes + others)
    if closes and len(bars := fields[Role.OPEN] + fields[Role.RANGE]) > 2:
        # SON, LOW and MAX are tickers, and Value can be the turnover. Then the levels differ.
        values = _sample([closes[0], *bars[:3]])
        return not len(values) or bool(np.median(np.ptp(np.log(values), axis=1)) < np.log(2))
    if not is_spelled_out:
        return bool(closes) and not unknown and not fields[Role.QUOTE]
    return bool(closes) and len(unknown) <= 4 * len(others)


def _affixed_symbols(groups: dict[str, Fields], unknown: list[Column]) -> list[str]:
    """The symbols in names such as KO.Close, unless those are just some names in a wide table."""
    symbols = [one for one in list(groups) if one and any(groups[one][role] for role in CLOSES)]
    closing = [one for one in symbols if groups[one][Role.CLOSE] or groups[one][Role.ADJUSTED]]
    has_bars = any(groups[one][Role.OPEN] or groups[one][Role.RANGE] for one in symbols)
    if has_bars or len(closing) > 1:
        return closing or symbols
    has_plain = any(groups[""][role] for role in CLOSES)
    has_others = any(groups[one][Role.OPEN] for one in list(groups) if one and one not in symbols)
    return [] if unknown or has_plain or has_others else symbols


def _leg(symbol: str, fields: Fields, close: Column | None = None) -> Leg | None:
    ranked = [fields[role] for role in CLOSES if fields[role]]
    # A column that is empty at the top gives way to one that is not.
    ranked.sort(key=lambda columns: all(column.kind == "blank" for column in columns))
    if close is None and not ranked:
        return None
    close, *rivals = [close] if close else _preferred(_filled_first(ranked[0]))
    opens = next(iter(fields[Role.OPEN]), None)
    if close not in fields[Role.ADJUSTED]:
        quoted = (c for c in fields[Role.PRICE] if key(c.name).endswith(UNADJUSTED))
        raw = next(quoted, None) if close in fields[Role.CLOSE] else None
        return Leg(symbol, close, opens, raw, tuple(rivals), is_guess=close in fields[Role.VALUE])
    raw = next(iter(fields[Role.CLOSE] + fields[Role.PRICE]), None)
    if fields[Role.ADJUSTED_OPEN]:
        return Leg(symbol, close, fields[Role.ADJUSTED_OPEN][0], raw, tuple(rivals))
    # An open that cannot be scaled to the adjusted close is worse than none.
    return Leg(symbol, close, opens if raw else None, raw, tuple(rivals), is_open_raw=True)


def _filled_first(columns: list[Column]) -> list[Column]:
    return [column for column in columns if column.kind != "blank"] or columns


def _preferred(columns: list[Column]) -> list[Column]:
    """Of one vendor's rival closes, the one that it lists first."""
    keys = [key(column.name) for column in columns]
    for vendor in VENDORS if len(set(keys)) == len(keys) > 1 else ():
        if set(keys) <= set(names := f"{vendor.adjusted} {vendor.price}".split()):
            return [min(columns, key=lambda column: names.index(key(column.name)))]
    return columns


def _named_by_user(groups: dict[str, Fields], closes: list[Column]) -> list[Leg]:
    legs = []
    for symbol, fields in groups.items():
        mine = [c for members in fields.values() for c in members if c in closes]
        if len(mine) > 1:
            raise rival_closes(mine)
        if mine and (leg := _leg(symbol, fields, mine[0])):
            is_close = any(mine[0] in fields[role] for role in CLOSES)
            name = "" if key(symbol) in _SIDES else symbol
            # The opens beside some other column need not be its own.
            legs.append(
                replace(leg, symbol=name, is_guess=False) if is_close else Leg(name, mine[0])
            )
    return legs


def _is_row_number(column: Column) -> bool:
    if column.name and key(column.name) not in ("x", "n", "nr", "sno", "srno"):
        return False
    numbers = [int(cell) for cell in column.cells if cell.isascii() and cell.isdigit()]
    is_whole = len(numbers) == len(column.cells) > 1
    return is_whole and column.position == 0 and set(np.diff(numbers)) <= {1, -1}


def _could_be_price(column: Column) -> bool:
    if key(column.name) == "index":
        return not all(map(str.isdigit, column.cells)) or column.position > 0
    if role_of(column.name) in NOT_PRICES:
        return could_be_ticker(column.name)
    # "Brent Average Price" and "World Net Return" are symbols, unlike "KO Volume" and "KO Return".
    symbol, role = split_name(column.name)
    is_signed = any(cell.startswith("-") for cell in column.cells)
    return role not in NOT_PRICES or not symbol or ("return" in key(column.name) and not is_signed)


def _unnamed_legs(numbers: list[Column], is_long: bool) -> list[Leg]:
    """Where no name says "close": one symbol's bars, or a column for each symbol."""
    prices = [column for column in numbers if _could_be_price(column)]
    returns = [c for c in numbers if key(c.name) in _RETURNS]
    if returns and (is_long or not prices):
        raise NoPricesError(
            f"Column {returns[0].title!r} holds returns, not prices, and no column is named as the "
            f"close. Export the price too, or name it with {option('close_column', 'NAME')}."
        )
    if not prices:
        raise NoPricesError(
            "No column holds prices. Add a column of closes, or name it with "
            f"{option('close_column', 'NAME')}."
        )
    is_named = any(column.name for column in prices)
    # A volume may come before the prices.
    for start in (0, 1) if not is_named or len(prices) <= 8 else ():
        if leg := _by_shape(prices[start:], is_named):
            return [leg]
    _check_are_symbols(prices, is_long)
    if len(prices) == 1 and (is_long or not is_named or role_of(prices[0].name) is Role.QUOTE):
        return [Leg("", prices[0])]
    if is_named:
        # A few cells under no name are someone's sums beside the table.
        return [Leg(c.title, c) for c in prices if c.name or 2 * c.cells.count("") < len(c.cells)]
    warning = (
        "It has no header, so each column of numbers was taken as a symbol. "
        f"If only one is a close, pick it with {option('close_column', 'NUMBER')}."
    )
    return [Leg(column.title, column, warning=warning) for column in prices]


def _check_are_symbols(prices: list[Column], is_long: bool) -> None:
    """Refuse the fields of one symbol that lack a close, lest each be taken for a symbol."""
    bars = [column for column in prices if role_of(column.name) in (Role.OPEN, Role.RANGE)]
    quotes = [column for column in prices if role_of(column.name) is Role.QUOTE]

    def are_fields(columns: list[Column]) -> bool:
        is_spelled_out = not all(could_be_ticker(column.name) for column in columns)
        return 2 * len(columns) > len(prices) or (is_spelled_out and len(prices) < 12)

    if bars and (is_long or are_fields(bars)):
        raise DataError(
            f"No column is named as the close (it has {', '.join(c.title for c in prices[:12])}). "
            f"Name it with {option('close_column', 'NAME')}."
        )
    if len(prices) > 1 and (is_long or are_fields(quotes)):
        raise rival_closes(prices)
    filled = [column for column in prices if column.kind == "number"]
    are_tickers = all(c.name.isupper() and could_be_ticker(c.name) for c in filled)
    if 2 < len(filled) <= 20 and not are_tickers and (found := high_and_low(_sample(filled))):
        high, low = (filled[at].title for at in found)
        raise DataError(
            f"Its columns seem to be the fields of one symbol, with {high!r} as the high and "
            f"{low!r} as the low. Name the close with {option('close_column', 'NAME')}."
        )


def _sample(columns: list[Column]) -> Floats:
    """The sampled rows in which all these columns have a positive number."""
    values = sampled(columns)
    return values[(values > 0).all(axis=1)]


def _by_shape(columns: list[Column], is_named: bool) -> Leg | None:
    """Four columns of which two always enclose the other two are a high, low, open and close."""
    values = _sample(columns[:4]) if len(columns) >= 4 else np.empty((0, 4))
    if not len(values):
        return None
    top, bottom = values.max(axis=1), values.min(axis=1)
    for high, low in ((1, 2), *permutations(range(4), 2)):
        encloses = (values[:, high] == top) & (values[:, low] == bottom)
        first, second = (at for at in range(4) if at not in (high, low))
        if encloses.mean() >= 0.95 and _move_as_one(values, first, second, is_named):
            warning = (
                f"No column has a name known as the close, but {columns[0].title!r} to "
                f"{columns[3].title!r} behave like the bars of one symbol and were read so."
            )
            leg = Leg(
                "", columns[second], columns[first], by_shape=True, warning=warning * is_named
            )
            leg = replace(leg, bounds=(columns[high], columns[low]))
            return _with_adjusted(leg, columns[4:5]) if second == 3 else leg
    return None


def _move_as_one(values: Floats, first: int, second: int, is_named: bool) -> bool:
    """Four shares at different price levels are also enclosed, but by a far wider range."""
    logs = np.log(values)
    spread = np.median(np.ptp(logs, axis=1))
    if len(values) < 20:
        return not is_named and bool(spread < 0.3)
    rises = (values[:, second] > values[:, first]).mean()
    is_narrow = spread <= 10 * np.abs(np.diff(logs[:, second])).mean()
    return bool(is_narrow and 0.1 < rises < 0.9) if is_named else bool(is_narrow or spread < 0.05)


def _with_adjusted(leg: Leg, following: list[Column]) -> Leg:
    """An adjusted close is the close times a factor that seldom changes."""
    values = _sample([leg.close, *following])
    if not following or len(values) < 5 or len(set(values[:, 0])) < len(values) / 2:
        return leg
    changes = np.abs(np.diff(np.log(values), axis=0))
    factor_changes = np.abs(np.diff(np.log(values[:, 1] / values[:, 0])))
    if np.median(factor_changes) < 0.05 * np.median(changes[:, 0]):
        return replace(leg, close=following[0], raw=leg.close, by_shape=False, is_open_raw=True)
    return leg
