"""Closes that allow for splits, dividends and delistings, from the columns beside a raw close."""

import re
from dataclasses import dataclass, field

import numpy as np

from cointel_bt._checks import Floats, Times
from cointel_bt.feeds._files.column_names import Role, key, role_of
from cointel_bt.feeds._files.columns.header import Column
from cointel_bt.feeds._files.vendors import VENDORS, Vendor

#: Stands between the name of a close and those of the columns that adjust it.
ADJUSTED_BY = ", adjusted by "
_RETURNS = ("returns", "percent_returns", "total_returns")
_FIELDS = ("divisor", "multiplier", *_RETURNS, "delisting", "delisting_flag")
_FACTOR = re.compile(
    r"factor|^cfacpr|^ajex|^trf[dm]$|cumfacpr|^(adj|adjustment|split)(ratio|coef|fac)|因子|係数"
)
#: A return that differs from the change in price by less than this differs by rounding.
_ROUNDING = 6e-5
#: What is left of a price after a total loss, since a close of zero would count as no close.
_TOTAL_LOSS = 1e-4
_ROWS_COMPARED = 250
_LONGEST_CLOSURE = np.timedelta64(12, "D")


@dataclass(frozen=True)
class Adjustment:
    """How a table's closes have to be converted.

    Attributes:
        vendor: Whose conventions they follow, if known.
        columns: The columns that adjust them, by their field in ``Vendor``.
        suspects: Columns that look like factors, but whose meaning is not known.
    """

    vendor: Vendor | None = None
    columns: dict[str, Column] = field(default_factory=dict)
    suspects: tuple[Column, ...] = ()


def find_adjustment(close: Column, columns: list[Column], is_chosen: bool) -> Adjustment:
    """A close that the user has chosen is put into its proper units, but is not adjusted."""
    by_key = {key(column.name): column for column in columns}
    own = (v for v in VENDORS if key(close.name) in f"{v.close} {v.price}".split())
    marked = (v for v in VENDORS if not by_key.keys().isdisjoint(v.marks.split()))
    vendor = next(own, None) or next(marked, None)
    if is_chosen or role_of(close.name) is Role.ADJUSTED:
        return Adjustment(vendor)
    by_key = {name: column for name, column in by_key.items() if column.kind != "date"}
    found = {}
    for name in _FIELDS if vendor else ():
        if present := [by_key[one] for one in getattr(vendor, name).split() if one in by_key]:
            found[name] = present[0]
    if "multiplier" in found:
        found.pop("percent_returns", None)
    if "returns" not in found:
        found.pop("delisting_flag", None)
    if found.keys() & {"divisor", *_RETURNS}:
        return Adjustment(vendor, found)
    suspects = (column for name, column in by_key.items() if _FACTOR.search(name))
    return Adjustment(
        vendor, found, tuple(c for c in suspects if c not in (close, *found.values()))
    )


def in_units(prices: Floats, vendor: Vendor | None) -> Floats:
    """Prices without a sign that is only a flag, and not in fixed point."""
    if vendor and vendor.is_signed:
        return np.abs(prices)
    if not vendor or not vendor.fixed_point:
        return prices
    # The largest 64-bit integer stands for no price.
    prices = np.where(prices >= 2.0**63, np.nan, prices)
    known = np.abs(prices[np.isfinite(prices) & (prices != 0)])
    if not len(known) or (known % 1).any() or np.median(known) < vendor.fixed_point / 1000:
        return prices
    return prices / vendor.fixed_point


def adjust(
    times: Times, close: Floats, opens: Floats | None, columns: dict[str, Floats]
) -> tuple[Floats, Floats | None, tuple[str, ...]]:
    """One symbol's adjusted closes and opens, oldest first, and what to warn of.

    Returns are compounded forward from the first close, so that no bar depends on a later one.
    """
    scale = np.ones(len(close))
    notes: tuple[str, ...] = ()
    if "divisor" in columns:
        divisor = _carried(columns["divisor"])
        close, opens = close / divisor, None if opens is None else opens / divisor
    if "multiplier" in columns:
        scale *= _carried(columns["multiplier"])
    if columns.keys() & {"returns", "total_returns"}:
        total = columns.get("total_returns")
        returns = columns["returns"] if total is None else _as_fractions(total, close)
        if returns is None or (payouts := _payouts(times, close * scale, returns)) is None:
            notes = ("its returns do not fit its prices, so they were not used to adjust them.",)
        else:
            scale *= payouts
    close = close * scale
    if "delisting" in columns:
        close = _delisted(close, columns["delisting"])
    return close, None if opens is None else opens * scale, notes


def _carried(factor: Floats) -> Floats:
    """A cumulative factor holds until the next is given. Before the first, it is the first."""
    known = np.flatnonzero(factor > 0)
    if not len(known):
        return np.ones(len(factor))
    latest = np.searchsorted(known, np.arange(len(factor)), "right") - 1
    return factor[known[np.maximum(latest, 0)]]


def _as_fractions(values: Floats, close: Floats) -> Floats | None:
    """Returns from fractions, per cent, an index or a running total: whichever fits the closes."""
    with np.errstate(all="ignore"):
        moves, *from_levels = (
            np.append(np.nan, level[1:] / level[:-1] - 1)
            for level in (close, values, 1 + values, 100 + values)
        )
    # Where the close stands still, every unit fits.
    rows = np.flatnonzero(np.isfinite(moves + values) & (moves != 0))[:_ROWS_COMPARED]
    if not len(rows):
        return np.full(len(close), np.nan)
    readings = [values, values / 100, *from_levels]
    misfits = [np.median(np.nan_to_num(np.abs(one - moves)[rows], nan=1)) for one in readings]
    fits = min(misfits) < np.median(np.abs(moves[rows])) / 4
    return readings[int(np.argmin(misfits))] if fits else None


def _payouts(times: Times, close: Floats, returns: Floats) -> Floats | None:
    """The cumulative factor by which returns exceed changes in price. None if they do not fit."""
    priced = np.flatnonzero(close > 0)
    # CRSP writes -66, -77, -88 and -99 for returns that it lacks.
    is_known = returns > -1
    growth = np.cumsum(np.log1p(np.where(is_known, returns, 0)))
    excess = np.diff(growth[priced]) - np.diff(np.log(close[priced]))
    usable = is_known[priced[1:]]
    if len(times) > 1:
        # Where rows were filtered out, a return covers only the last bar of the gap.
        gaps = np.diff(times)
        longest = np.maximum(_LONGEST_CLOSURE, 3 * np.minimum.accumulate(gaps) // 2)
        usable &= np.diff(np.cumsum(np.append(False, gaps > longest))[priced]) == 0
    # Dividends only add, and reverse splits are rare.
    if (excess[usable] < -1e-3).sum() > max(2, usable.sum() / 5):
        return None
    steps = np.zeros(len(close))
    steps[priced[1:]] = np.where(usable & (np.abs(excess) > _ROUNDING), excess, 0)
    return np.exp(np.cumsum(steps))


def _delisted(close: Floats, returns: Floats) -> Floats:
    """The close on the row of a delisting becomes what holders got."""
    priced, rows = np.flatnonzero(close > 0), np.flatnonzero(returns >= -1)
    if not len(priced) or not len(rows):
        return close
    # A merge by id alone repeats the return on every row.
    row = rows[0] if rows[0] >= priced[-1] else rows[-1]
    if row >= priced[-1]:
        close[row] = close[priced[-1]] * max(1 + returns[row], _TOTAL_LOSS)
    return close
