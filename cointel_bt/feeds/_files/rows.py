"""The parsed rows of one column of closes, and the history of each symbol among them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from cointel_bt._checks import Bools, Floats
from cointel_bt.errors import DataError
from cointel_bt.feeds._files.cells.dates import Timestamps
from cointel_bt.feeds._files.history import OUT_OF_ORDER, History, build_history, or_unknown
from cointel_bt.feeds._files.identity import latest_ticker, split_by_security
from cointel_bt.feeds._files.opens import with_fitting_opens


@dataclass(frozen=True, eq=False)
class Rows:
    """The dated rows of one column of closes, in the order of the table.

    Attributes:
        symbol: Empty where the column's name is not that of a symbol.
        fields: The "close" and, where given, the other arrays of a ``History``.
        unreadable: The rows whose close is neither a number nor missing.
        example: One such close.
        columns: The names of the columns that the close and open came from.
        labels: In a long table, each row's "symbol", and its "id" and "series" where given.
        adjustments: The columns that adjust the close, by their field in ``Vendor``.
        is_stacked: Whether the rows come from several tables, so that no order is expected.
    """

    symbol: str
    stamps: Timestamps
    fields: dict[str, Floats]
    unreadable: Bools
    example: str
    columns: tuple[str, str | None]
    labels: dict[str, pa.ChunkedArray] = field(default_factory=dict)
    adjustments: dict[str, Floats] = field(default_factory=dict)
    is_stacked: bool = False

    @property
    def close(self) -> Floats:
        """The closes."""
        return self.fields["close"]

    @property
    def layout(self) -> tuple[object, ...]:
        """Equal for rows that can be stacked."""
        is_zoned = self.stamps.offsets is not None
        return (self.symbol, self.columns, is_zoned, *self.labels, *self.adjustments)


def stack(parts: Sequence[Rows]) -> Rows:
    """The rows of several tables with one layout, as if they were one table."""
    first = parts[0]
    if len(parts) == 1:
        return first
    offsets = [part.stamps.offsets for part in parts if part.stamps.offsets is not None]
    names = dict.fromkeys(name for part in parts for name in part.fields)
    local = np.concatenate([part.stamps.local for part in parts])
    return replace(
        first,
        is_stacked=True,
        stamps=Timestamps(local, np.concatenate(offsets) if offsets else None),
        fields={
            name: np.concatenate([or_unknown(p.fields.get(name), len(p.close)) for p in parts])
            for name in names
        },
        unreadable=np.concatenate([part.unreadable for part in parts]),
        example=next((part.example for part in parts if part.example), ""),
        labels={
            name: pa.chunked_array([c for p in parts for c in p.labels[name].chunks], pa.string())
            for name in first.labels
        },
        adjustments={
            name: np.concatenate([part.adjustments[name] for part in parts])
            for name in first.adjustments
        },
    )


def under_one_ticker(rows: Rows, file_symbol: str, notes: list[str]) -> Rows:
    """A table that follows one company through its changes of ticker, all under the latest."""
    if "symbol" not in rows.labels or "id" in rows.labels:
        return rows
    if not (name := latest_ticker(rows.labels["symbol"], rows.stamps.local, file_symbol, notes)):
        return rows
    symbols = pa.chunked_array([pa.repeat(name, len(rows.close))])
    return replace(rows, labels=rows.labels | {"symbol": symbols})


def histories_in(
    rows: Rows, default: str, zone: str | None, notes: list[str]
) -> Iterator[History | tuple[str, DataError]]:
    """Each symbol's history, or its name and why it has none. ``default`` names a lone symbol."""
    groups = split_by_security(rows.labels, rows.stamps.local, notes)
    for name, group in groups:
        symbol = f"{name} {rows.symbol}".strip() or default
        try:
            history = build_history(
                symbol,
                rows.stamps.take(group),
                {field: values[group] for field, values in rows.fields.items()},
                (rows.unreadable[group], rows.example),
                zone,
                {kind: values[group] for kind, values in rows.adjustments.items()},
            )
        except DataError as error:
            yield symbol, error
        else:
            kept = (note for note in history.notes if note != OUT_OF_ORDER or not rows.is_stacked)
            yield with_fitting_opens(replace(history, columns=rows.columns, notes=tuple(kept)))
