"""The one alignment: histories laid out side by side, on the times when they have prices."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cointel_bt._checks import Floats, Indices, Times
from cointel_bt.feeds._bars import FIELDS, Bars
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._pair import Dropped
from cointel_bt.trading._market import without_trades

NO_TRADES = "no trades (volume 0)"


def traded(history: History) -> History:
    """The history with no close on its bars without trades, which are listed as rejected."""
    if history.volume is None or history.volume.all():
        return history
    idle = without_trades(history.volume) & (history.close > 0)
    if not idle.any():
        return history
    rejected = (*history.rejected, Dropped(history.symbol, NO_TRADES, history.times[idle]))
    return replace(history, close=np.where(idle, np.nan, history.close), rejected=rejected)


def union(all_times: Iterable[Times]) -> Times:
    """Every time that is in any of these sorted arrays."""
    times = np.empty(0, "datetime64[s]")
    for own in all_times:
        if not len(times):
            times = own
        # Most symbols add no time to those before them, which is cheaper to check than to merge.
        elif len(own[_places(own, times)[0]]) < len(own):
            # A stable sort merges two sorted runs many times faster than np.union1d.
            merged = np.sort(np.append(times, own).view(np.int64), kind="stable")
            times = merged[np.append(True, merged[1:] != merged[:-1])].view("datetime64[s]")
    return times


def lay_out(histories: Sequence[History], times: Times) -> Bars:
    """The histories at these times, with NaN where one has no value. Nothing is mended yet."""
    places = [_places(one.times, times) for one in histories]

    def table(columns: Iterable[Floats | None]) -> Floats:
        values = np.full((len(histories), len(times)), np.nan)
        for laid, column, (own, rows) in zip(values, columns, places, strict=True):
            if column is not None:
                laid[rows] = column[own]
        return np.ascontiguousarray(values.T)

    close = opened = table(one.close for one in histories)
    volume = unadjusted = None
    if any(one.open is not None for one in histories):
        opened = table(one.open for one in histories)
    if any(one.volume is not None for one in histories):
        volume = table(one.volume for one in histories)
    if any(one.unadjusted is not None for one in histories):
        unadjusted = table(
            one.close if one.unadjusted is None else one.unadjusted for one in histories
        )
    symbols = tuple(one.symbol for one in histories)
    return Bars(symbols, times, close, opened, volume=volume, unadjusted=unadjusted)


def histories_of(bars: Bars) -> list[History]:
    """The reverse of :func:`lay_out`: a history for each column."""
    tables = {name: values for name in FIELDS if (values := getattr(bars, name)) is not None}
    return [
        History(symbol, bars.times, **{name: values[:, column] for name, values in tables.items()})
        for column, symbol in enumerate(bars.symbols)
    ]


def _places(own: Times, times: Times) -> tuple[slice | Indices, slice | Indices]:
    """Where the times that two sorted arrays share are in each."""
    ours, all_times = own.view(np.int64), times.view(np.int64)
    first = int(all_times.searchsorted(ours[0])) if len(ours) else 0
    if np.array_equal(ours, all_times[first : first + len(ours)]):
        return slice(None), slice(first, first + len(ours))
    rows = all_times.searchsorted(ours)
    found = np.flatnonzero(rows < len(all_times))
    found = found[all_times[rows[found]] == ours[found]]
    return found, rows[found]
