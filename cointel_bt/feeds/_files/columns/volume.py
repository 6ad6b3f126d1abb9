"""Finding the column that counts the shares traded, and not their value or the trades."""

import re
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pyarrow as pa

from cointel_bt._checks import Floats
from cointel_bt.feeds._files.cells.numbers import Style, parse_volumes
from cointel_bt.feeds._files.column_names import CURRENCIES, Role, key, role_of, split_name, words
from cointel_bt.feeds._files.columns.header import Column, sampled
from cointel_bt.feeds._files.vendors import VENDORS

_IN_MONEY = re.compile(rf"\b({CURRENCIES.lower()}|rs|value|dollars?)\b")
_MONEY_SIGN = re.compile("[$€£¥₹元円]")
_UNITS = (
    (re.compile(r"万手"), 1e6),
    (re.compile(r"手"), 1e2),
    (re.compile(r"万"), 1e4),
    (re.compile(r"千|\b(000s?|1000s?|thousands?|k)\b"), 1e3),
    (re.compile(r"\b(millions?|mio|mn|m)\b"), 1e6),
)
#: MetaTrader writes its dates so, and counts changes of the quote where others count shares.
_METATRADER_DATE = re.compile(r"\d{4}\.\d\d\.\d\d")
_BOARD_LOT = 100


@dataclass(frozen=True)
class Volume:
    """A column of volumes, and how many shares each of its units stands for."""

    column: Column
    unit: float = 1.0


def named_volume(columns: list[Column], is_adjusted: bool, table: list[Column]) -> Volume | None:
    """Of one symbol's columns named as volumes, the one on the scale of its quoted close.

    ``is_adjusted`` says that the table has only an adjusted close.
    """
    shares = [column for column in columns if not _is_money_or_volatility(column)]
    adjusted = [column for column in shares if "adj" in key(column.name)]
    plain = [column for column in shares if column not in adjusted]
    if not (found := adjusted + plain if is_adjusted else plain):
        return None
    column = next((one for one in found if one.kind != "blank"), found[0])
    in_name = (unit for pattern, unit in _UNITS if pattern.search(_remark(column)))
    keys = {key(one.name) for one in table}
    in_lots = any(not keys.isdisjoint(one.in_lots.split()) for one in VENDORS)
    return Volume(column, next(in_name, _BOARD_LOT if in_lots else 1.0))


def _remark(column: Column) -> str:
    """A name without its symbol, so that the ticker M is not taken for millions."""
    return words(column.name.replace(split_name(column.name)[0], "", 1))


def _is_money_or_volatility(column: Column) -> bool:
    if _IN_MONEY.search(_remark(column)) or _MONEY_SIGN.search(column.name):
        return True
    if column.name.lower() != "vol":
        return False
    values = _amounts(column)
    return not (values > 200).any() and bool((values % 1 > 0).any())


def lone_volume(
    named: Volume | None, close: Column, others: list[Column], table: list[Column], has_bars: bool
) -> Volume | None:
    """The volume in a table of one symbol's bars, where its other columns can settle doubts."""
    if named:
        values = [c for c in others if role_of(c.name) is Role.TURNOVER and named.unit == 1]
        in_lots = any(_is_worth(named.column, close, value, _BOARD_LOT) for value in values)
        return Volume(named.column, _BOARD_LOT) if in_lots else named
    # Exchanges of coins give two volumes: one in coins, and one in what was paid for them.
    both = [column for column in others if "volume" in key(column.name)][:4]
    for shares, value in permutations(both, 2):
        if _is_worth(shares, close, value, 1) and not _is_worth(value, close, shares, 1):
            return Volume(shares)
    return _unnamed_volume(others[0], table) if has_bars and others and not close.name else None


def needs_cells(columns: list[Column]) -> bool:
    """Whether the names of one symbol's spare columns leave its volume in doubt."""
    names = [column.name.lower() for column in columns]
    roles = [role_of(column.name) for column in columns]
    if Role.VOLUME in roles:
        return "vol" in names or Role.TURNOVER in roles
    return sum("volume" in key(name) for name in names) > 1


def _unnamed_volume(column: Column, table: list[Column]) -> Volume | None:
    """Without a header, the column beside the four prices holds the volume, if it leaps about."""
    if any(_METATRADER_DATE.match(one.cells[0]) for one in table):
        return None
    values = _amounts(column)
    values = values[values > 0]
    if len(values) > 1 and np.median(np.abs(np.diff(np.log(values)))) > 0.05:
        return Volume(column)
    # Steady whole numbers are flags if they are small, and epoch times if they are huge.
    is_count = not (values % 1).any() and ((values >= 100) & (values < 1e9)).all()
    return Volume(column) if is_count else None


def _is_worth(shares: Column, close: Column, value: Column, unit: float) -> bool:
    """Whether a column holds the value of so many units at about the close."""
    with np.errstate(all="ignore"):
        ratios = _amounts(value) / (_amounts(shares) * unit * sampled([close])[:, 0])
    ratios = ratios[np.isfinite(ratios)]
    return bool(len(ratios) and 0.8 < np.median(ratios) < 1.25)


def _amounts(column: Column) -> Floats:
    return parse_volumes(pa.chunked_array([column.cells], pa.string()), Style())
