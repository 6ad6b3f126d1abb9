"""Parsing the chosen columns of a table into dates and numbers."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cointel_bt._checks import Bools, Floats
from cointel_bt.errors import DataError
from cointel_bt.feeds._files.cells.dates import Timestamps, parse_timestamps
from cointel_bt.feeds._files.cells.numbers import (
    MISSING,
    Numbers,
    Style,
    parse_numbers,
    parse_volumes,
)
from cointel_bt.feeds._files.columns.adjustment import ADJUSTED_BY, Adjustment, in_units
from cointel_bt.feeds._files.columns.header import Column
from cointel_bt.feeds._files.columns.layout import TimeColumns
from cointel_bt.feeds._files.columns.lookalikes import seems_to_hold
from cointel_bt.feeds._files.columns.plan import Plan
from cointel_bt.feeds._files.columns.price_columns import Leg, rival_closes
from cointel_bt.feeds._files.grid import Columns
from cointel_bt.feeds._files.hints import Hints, NoPricesError, listed, option
from cointel_bt.feeds._files.rows import Rows

# A formula keeps a code's zeros from a spreadsheet, and pandas writes ids with gaps as floats.
_WRAPPED_CODE = re.compile(r'^="(.*)"$|^([0-9]+)\.0$')


class Parser:
    """One pass over a grid, gathering concerns on the way.

    Attributes:
        mark: The decimal mark, where prices were text.
        undated: How many rows had a price but no date.
        left_out: Where ``is_lenient``, the columns that could not be parsed, and why.
    """

    def __init__(self, plan: Plan, hints: Hints, is_lenient: bool) -> None:
        self._grid, self._header, self._style = plan.grid, plan.header, plan.style
        self._hints, self._is_lenient, self.layout = hints, is_lenient, plan.layout
        positions, width = list(self.layout.columns), len(self._header.columns)
        self._cells: Columns = self._grid.fetch(positions, self._header.first, width)
        self.notes: list[str] = []
        self.left_out: list[tuple[str, str]] = []
        self.mark: str | None = None
        self.undated = 0

    @property
    def unused(self) -> tuple[str, ...]:
        """The names of the columns that are filled but were not read."""
        used = replace(self.layout, codes=None, adjustment=self._applied).columns
        others = (c for c in self._header.columns if c.position not in used and c.kind != "blank")
        return tuple(dict.fromkeys(column.title for column in others))

    @property
    def _applied(self) -> Adjustment:
        return replace(self.layout.adjustment, suspects=())

    def parse(self) -> list[Rows]:
        """The dated rows of each column of closes."""
        found: list[tuple[Leg, Rows]] = []
        for timing, legs in self.layout.blocks:
            stamps = self._stamps(timing)
            dated = ~np.isnat(stamps.local)
            rows = slice(None) if dated.all() else dated
            own = stamps.take(rows)
            labels = self._labels(own, dated)
            priced = np.zeros(len(dated), bool)
            for leg in legs:
                try:
                    close, others, leg = self._prices(leg, stamps)
                except DataError as error:
                    self.left_out.append((leg.symbol, str(error)))
                    if not self._is_lenient or len(self.left_out) > len(legs) / 2:
                        raise
                    continue
                priced |= np.isfinite(close.values)
                parsed = Rows(
                    "" if labels and len(legs) == 1 else leg.symbol,
                    own,
                    {name: one[rows] for name, one in {"close": close.values, **others}.items()},
                    close.unreadable[rows],
                    close.example,
                    (leg.close.title, leg.open.title if leg.open else None),
                    labels,
                )
                found.append((leg, self._converted(parsed, dated)))
            self._account_for_rows(~dated, priced)
        return self._that_look_like_prices(found)

    def _text(self, column: Column, dated: Bools) -> pa.ChunkedArray:
        cells = pc.utf8_trim_whitespace(pc.cast(self._cells[column.position], pa.string()))
        cells = pc.fill_null(cells, "").filter(dated)
        if any(map(_WRAPPED_CODE.match, column.cells)):
            return pc.replace_substring_regex(cells, _WRAPPED_CODE.pattern, r"\1\2")
        return cells

    def _labels(self, stamps: Timestamps, dated: Bools) -> dict[str, pa.ChunkedArray]:
        layout, labels = self.layout, {}
        if layout.codes and _tells_apart(self._text(layout.codes, dated), stamps):
            self.layout = layout = replace(layout, symbols=layout.codes)
        if layout.ids:
            parts = [self._text(column, dated) for column in layout.ids]
            is_missing = pc.is_in(parts[0], pa.array(sorted(MISSING)))
            labels["id"] = pc.if_else(is_missing, "", pc.binary_join_element_wise(*parts, "-"))
        if layout.series:
            labels["series"] = self._text(layout.series, dated)
        if layout.symbols:
            labels["symbol"] = self._text(layout.symbols, dated)
        elif labels:
            labels["symbol"] = pa.chunked_array([pa.repeat("", int(dated.sum()))])
        return labels

    def _converted(self, rows: Rows, dated: Bools) -> Rows:
        """Prices in their proper units, with the columns that will adjust them."""
        adjustment = self.layout.adjustment
        for column in adjustment.suspects:
            values = self._factors(column, dated)
            if len(np.unique(values[values > 0])) > 1:
                self.notes.append(
                    f"Column {column.title!r} looks like an adjustment factor, and changes, but "
                    f"was not applied to {rows.columns[0]!r}: vendors mean different things by "
                    "it. If the closes are not adjusted, add a column named 'Adj Close'."
                )
        if adjustment.vendor is None:
            return rows
        fields = {
            name: values if name == "volume" else in_units(values, adjustment.vendor)
            for name, values in rows.fields.items()
        }
        columns = dict(adjustment.columns)
        flag = columns.pop("delisting_flag", None)
        found = {name: self._factors(column, dated) for name, column in columns.items()}
        if "percent_returns" in found:
            found["returns"] = found.pop("percent_returns") / 100
        if flag:
            is_delisting = pc.equal(self._text(flag, dated), "Y").to_numpy()
            found["delisting"] = np.where(is_delisting, found["returns"], np.nan)
            fields["close"] = np.where(is_delisting, np.nan, fields["close"])
        used = " and ".join(column.title for column in columns.values())
        title = rows.columns[0] + (ADJUSTED_BY + used) * bool(used)
        return replace(rows, fields=fields, columns=(title, rows.columns[1]), adjustments=found)

    def _factors(self, column: Column, dated: Bools) -> Floats:
        """Letters among these numbers are codes for a missing one."""
        cells = self._cells[column.position].filter(dated)
        return parse_numbers(cells, column.title, self._settled_style).values

    @property
    def _settled_style(self) -> Style:
        """For the columns beside a close, whose decimal mark is known by then."""
        return replace(self._style, elsewhere=self._style.elsewhere or frozenset(self.mark or "."))

    def _that_look_like_prices(self, found: list[tuple[Leg, Rows]]) -> list[Rows]:
        """Leave out the columns that were taken for prices by a guess, and are plainly not."""
        kinds = {
            rows: kind
            for leg, rows in found
            if leg.is_guess and (kind := _other_kind(leg.close.name, rows))
        }
        kept = [rows for _, rows in found if rows not in kinds]
        if not kinds:
            return kept
        titles = defaultdict(list)
        for rows, kind in kinds.items():
            titles[kind].append(repr(rows.columns[0]))
        seem = "; ".join(f"{kind} in {listed(names, 5)}" for kind, names in titles.items())
        if len(kept) < max(2, len(found) / 5):
            raise (DataError if kept else NoPricesError)(
                f"It seems to hold {seem}, not a column of prices for each symbol. If a column "
                f"does hold the close, name it with {option('close_column', 'NAME')}."
            )
        self.notes.append(f"Columns that do not behave like prices were left out: {seem}.")
        return kept

    def _stamps(self, timing: TimeColumns) -> Timestamps:
        parts = [self._cells.pop(column.position) for column in timing.date]
        if len(parts) > 1:
            parts = [pc.binary_join_element_wise(*(pc.cast(p, pa.string()) for p in parts), "-")]
        time = self._cells[timing.time.position] if timing.time else None
        stamps = parse_timestamps(parts[0], time, self._hints.date_order)
        self.notes += stamps.notes
        return stamps

    def _numbers(self, column: Column, dated: Bools) -> Numbers:
        cells = self._cells.pop(column.position)
        if pa.types.is_temporal(cells.type):
            raise DataError(f"Column {column.title!r} holds dates. Name a column of prices.")
        if dated.all():
            return parse_numbers(cells, column.title, self._style)
        # A total in a footer says nothing about how the prices are written.
        numbers = parse_numbers(cells.filter(dated), column.title, self._style)
        values, unreadable = np.empty(len(dated)), np.zeros(len(dated), bool)
        values[dated], unreadable[dated] = numbers.values, numbers.unreadable
        values[~dated] = parse_numbers(cells.filter(~dated), "", Style(numbers.mark or ".")).values
        return replace(numbers, values=values, unreadable=unreadable)

    def _prices(self, leg: Leg, stamps: Timestamps) -> tuple[Numbers, dict[str, Floats], Leg]:
        """A leg's closes, its other fields, and the columns that they came from."""
        dated = ~np.isnat(stamps.local)
        close = self._numbers(leg.close, dated)
        if close.unreadable.sum() > np.isfinite(close.values).sum() and not leg.symbol:
            raise NoPricesError(
                f"Column {leg.close.title!r} holds text such as {close.example!r}, not prices. "
                f"Mend it, or name another with {option('close_column', 'NAME')}."
            )
        self.mark = self.mark or close.mark
        self.notes += [leg.warning] if leg.warning else []
        for rival in leg.rivals:
            if not np.array_equal(self._numbers(rival, dated).values, close.values, equal_nan=True):
                raise rival_closes([leg.close, *leg.rivals])
        others = {}
        if leg.volume:
            cells = self._cells.pop(leg.volume.column.position)
            others["volume"] = parse_volumes(cells, self._settled_style) * leg.volume.unit
        if leg.raw:
            raw = self._numbers(leg.raw, dated).values
            others["unadjusted"] = np.where(raw == 0, np.nan, raw)
        if leg.open is None:
            return close, others, leg
        opens = self._numbers(leg.open, dated)
        if leg.by_shape and _is_reversed(leg, opens.values, close.values, stamps):
            close, opens, leg = opens, close, replace(leg, close=leg.open, open=leg.close)
        scale = close.values / others["unadjusted"] if leg.is_open_raw else 1.0
        return close, others | {"open": opens.values * scale}, leg

    def _account_for_rows(self, undated: Bools, priced: Bools) -> None:
        """Titles, footers and empty rows go quietly. Anything that holds a price does not."""
        short, long = ([row for row in rows if not undated[row]] for rows in self._grid.uneven)
        if long:
            raise DataError(
                f"{self._place(long[0])} has more cells than the table has columns. If a number "
                "there holds the delimiter, as 1,234.5 does, put it in quotes."
            )
        if short := [row for row in short if priced[row]]:
            self.notes.append(
                f"{self._place(short[0])} has fewer cells than the others ({len(short):,} such in "
                "all). Check that it is not cut short."
            )
        lost = np.flatnonzero(undated & priced)
        if len(lost) > max(10, (priced & ~undated).sum() / 4) or undated.all():
            raise DataError(
                f"{self._place(int(lost[:1].sum()))} and {max(len(lost) - 1, 0):,} more have a "
                "price but no readable date. Write dates as 2024-01-31, or name their column "
                f"with {option('date_column', 'NAME')}."
            )
        if len(lost):
            self.undated += len(lost)
            more = f", as were {len(lost) - 1:,} more" if len(lost) > 1 else ""
            self.notes.append(
                f"{self._place(lost[0])} has no readable date and was left out{more}."
            )

    def _place(self, row: int) -> str:
        if self._grid.form in ("DataFrame", "Parquet", "Feather"):
            return f"Row {row + 1:,}"
        return f"Row {self._header.first + row + 1:,}"


def _tells_apart(codes: pa.ChunkedArray, stamps: Timestamps) -> bool:
    """Whether dates repeat, and no longer do within each code."""
    rows = pd.DataFrame({"time": stamps.local, "code": pc.index_in(codes, pc.unique(codes))})
    repeats = rows["time"].duplicated().sum()
    is_shared = rows["code"].nunique() <= len(rows) / 2 or rows["time"].nunique() == 1
    return bool(is_shared and repeats > max(len(rows) / 10, 10 * rows.duplicated().sum()))


def _other_kind(name: str, rows: Rows) -> str | None:
    """What a column seems to hold instead of prices. In a long table, the first symbol shows it."""
    if "symbol" not in rows.labels or not len(rows.close):
        return seems_to_hold(name, rows.close)
    symbols = rows.labels["symbol"]
    return seems_to_hold(name, rows.close[pc.equal(symbols, symbols[0]).to_numpy()])


def _is_reversed(leg: Leg, opens: Floats, close: Floats, stamps: Timestamps) -> bool:
    """Whether the supposed open is the close: a bar opens near where the one before it closed."""
    assert leg.open is not None
    known = np.flatnonzero(~np.isnat(stamps.local) & (opens > 0) & (close > 0))[:5000]
    steps = np.diff(stamps.local[known]).astype(np.int64)
    if (steps < 0).sum() > (steps > 0).sum():
        known = known[::-1]
    first, second = opens[known], close[known]
    as_given, swapped = np.abs(first[1:] - second[:-1]), np.abs(second[1:] - first[:-1])
    votes = np.sign(as_given - swapped)
    # A sign test: the majority has to exceed three standard deviations of chance.
    if abs(votes.sum()) > 3 * np.sqrt(np.abs(votes).sum()):
        return bool(votes.sum() > 0)
    if leg.close.position - leg.open.position == 3:
        return False
    raise rival_closes([leg.open, leg.close])
