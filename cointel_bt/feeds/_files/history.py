"""One symbol's bars in time order, before they meet another's."""

from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cointel_bt._checks import Bools, Floats, Times
from cointel_bt._text import stamp
from cointel_bt.errors import DataError
from cointel_bt.feeds._bars import FIELDS
from cointel_bt.feeds._files.cells.dates import Timestamps
from cointel_bt.feeds._files.columns.adjustment import adjust
from cointel_bt.feeds._files.hints import option
from cointel_bt.feeds._pair import Dropped
from cointel_bt.model._calendar import DAY

OUT_OF_ORDER = "its rows were out of order, and were sorted by date."
# Daily stamps move by an hour with summer time, and by a few more on half days.
_SHORTEST_DAY = 20 * 3600
_CALENDAR_BARS = ((4, "1 day"), (10, "1 week"), (20, "2 weeks"), (45, "1 month"), (135, "3 months"))
_MARKET_ZONES = """America/New_York America/Chicago America/Denver America/Los_Angeles Europe/London
    Europe/Berlin Europe/Athens Australia/Sydney Pacific/Auckland America/Sao_Paulo"""


@dataclass(frozen=True, eq=False)
class History:
    """The rows of one symbol, oldest first, one for each time.

    Attributes:
        times: ``datetime64[s]``: local dates for daily bars, UTC for intraday bars with a zone.
        close: NaN where a row has none. Zero and negative closes are still there.
        open: On the scale of ``close``.
        zone: The zone in which intraday times were written, if they had one.
        columns: The names of the columns that the close and open came from.
        rejected: Rows that repeat a time, or whose close is unreadable.
        volume, unadjusted: As in ``Bars``.
    """

    symbol: str
    times: Times
    close: Floats
    open: Floats | None = None
    zone: tzinfo | None = None
    columns: tuple[str, str | None] = ("", None)
    rejected: tuple[Dropped, ...] = ()
    notes: tuple[str, ...] = ()
    volume: Floats | None = None
    unadjusted: Floats | None = None

    @property
    def usable(self) -> Bools:
        """The rows whose close is a number other than zero."""
        return np.isfinite(self.close) & (self.close != 0)

    @property
    def dropped(self) -> tuple[Dropped, ...]:
        """The rows that give no close, by reason."""
        blank = self.times[np.isnan(self.close)]
        for aside in self.rejected:
            blank = np.setdiff1d(blank, aside.times) if "unreadable" in aside.reason else blank
        found = (("no close", blank), ("zero close", self.times[self.close == 0]))
        return (*(Dropped(self.symbol, *one) for one in found if len(one[1])), *self.rejected)

    def take(self, rows: Any) -> "History":
        """Those rows alone, given as a slice, a mask or positions."""
        arrays = {name: getattr(self, name) for name in ("times", *FIELDS)}
        kept = {name: values[rows] for name, values in arrays.items() if values is not None}
        return replace(self, **kept)

    def renamed(self, symbol: str) -> "History":
        """The same bars under another symbol."""
        rejected = tuple(replace(one, symbol=symbol) for one in self.rejected)
        return replace(self, symbol=symbol, rejected=rejected)


def or_unknown(values: Floats | None, length: int) -> Floats:
    """A field's values, or NaN for each row of a table that lacks the field."""
    return np.full(length, np.nan) if values is None else values


def bar_size(times: Times) -> str | None:
    """The usual time between bars, in words. None if there is only one."""
    gaps = np.diff(times).astype(np.int64)
    if not len(gaps):
        return None
    if (middle := np.quantile(gaps, 0.5, method="lower")) >= _SHORTEST_DAY:
        longer = "6 months" if middle < 270 * DAY else "1 year"
        return next((name for days, name in _CALENDAR_BARS if middle <= days * DAY), longer)
    sizes, counts = np.unique(gaps[gaps < _SHORTEST_DAY], return_counts=True)
    seconds = int(sizes[counts.argmax()])
    length, unit = next(
        u for u in ((3600, "hour"), (60, "minute"), (1, "second")) if not seconds % u[0]
    )
    return f"{seconds // length} {unit}{'s' * (seconds > length)}"


def is_intraday(times: Times) -> bool:
    """Whether any bar has a time of day."""
    return bool((times.astype(np.int64) % DAY).any())


def build_history(
    symbol: str,
    stamps: Timestamps,
    fields: dict[str, Floats],
    unreadable: tuple[Bools, str],
    zone_name: str | None,
    adjustments: dict[str, Floats],
) -> History:
    """Put dated rows in order, on one clock, with one row for each time, and adjust them."""
    close = fields["close"]
    times, zone, notes = _bar_times(stamps, np.isfinite(close), zone_name)
    steps = np.diff(times).astype(np.int64)
    rows = np.arange(len(times))
    if (steps < 0).sum() > (steps > 0).sum():
        rows, steps = rows[::-1], -steps
    if (steps < 0).any():
        notes += (OUT_OF_ORDER,)
    if (steps <= 0).any():
        # Of rows with the same time, the earliest that has a close comes first.
        rows = rows[np.lexsort((np.isnan(close[rows]) | (close[rows] == 0), times[rows]))]
    times, close = times[rows], close[rows]
    fresh = np.concatenate([[True], times[1:] != times[:-1]])[: len(times)]
    rejected = _repeats(symbol, times, close, fresh)
    if (garbled := unreadable[0][rows] & fresh).any():
        rejected += (
            Dropped(symbol, f"unreadable close such as {unreadable[1]!r}", times[garbled]),
        )
    rows = rows[fresh]
    kept: dict[str, Any] = {name: values[rows] for name, values in fields.items()}
    history = History(symbol, times[fresh], **kept, zone=zone, rejected=rejected, notes=notes)
    if not adjustments:
        return history
    own = {name: values[rows] for name, values in adjustments.items()}
    close, opens, doubts = adjust(history.times, history.close, history.open, own)
    return replace(history, close=close, open=opens, unadjusted=history.close, notes=notes + doubts)


def _repeats(symbol: str, times: Times, close: Floats, fresh: Bools) -> tuple[Dropped, ...]:
    if fresh.all():
        return ()
    kept = close[fresh][np.cumsum(fresh) - 1]
    repeats = ~fresh & np.isfinite(close)
    differs = repeats & (close != kept)
    if differs.sum() > max(10, len(times) / 4):
        raise DataError(
            f"{differs.sum():,} of the {len(times):,} rows of {symbol} are duplicates of a "
            f"date, with other prices, first on {stamp(times[differs][0])}. If they are several "
            f"symbols, name their column with {option('symbol_column', 'NAME')}. If they are "
            "ticks, resample them to bars of a second or more."
        )
    found = (
        ("duplicate date with a different close from the first", times[differs]),
        ("duplicate date", times[repeats & ~differs]),
    )
    return tuple(Dropped(symbol, *one) for one in found if len(one[1]))


def _bar_times(
    stamps: Timestamps, priced: Bools, name: str | None
) -> tuple[Times, tzinfo | None, tuple[str, ...]]:
    local, offsets = stamps.local, stamps.offsets
    gaps = np.diff(np.sort(local[priced], kind="stable")).astype(np.int64)
    gaps = gaps[gaps > 0]
    if len(gaps) and 2 * (gaps < _SHORTEST_DAY).sum() > len(gaps):
        if offsets is not None:
            utc = local - offsets.astype("timedelta64[s]")
            return utc, _written_zone(utc, local), ()
        return (_localised(local, name), ZoneInfo(name), ()) if name else (local, None, ())
    is_utc = offsets is not None and not offsets.any()
    if is_utc and name:
        local = _wall_times(local, ZoneInfo(name))
    dates = local.astype("datetime64[D]").astype("datetime64[s]")
    if is_utc and not name and _is_a_day_early(local):
        advice = f"If its market is east of Greenwich, give {option('timezone', 'ZONE')}."
        return dates, None, (f"its UTC dates run from Sunday to Thursday. {advice}",)
    return dates, None, ()


def _is_a_day_early(utc: Times) -> bool:
    index = pd.DatetimeIndex(utc)
    days = np.bincount(index.day_of_week[index.hour >= 11], minlength=7)
    return bool(days[6] >= 2 and days[4] <= days[6] / 10)


def _wall_times(utc: Times, zone: tzinfo) -> Times:
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()


def _written_zone(utc: Times, local: Times) -> tzinfo:
    """A zone in which the times read as they were written, or else UTC."""
    offsets = (local - utc).astype(np.int64)
    if (offsets == offsets[0]).all() and abs(offsets[0]) < DAY:
        return timezone(timedelta(seconds=int(offsets[0])))
    step = max(1, len(utc) // 20_000)
    zones = map(ZoneInfo, _MARKET_ZONES.split())
    fitting = (one for one in zones if np.array_equal(_wall_times(utc[::step], one), local[::step]))
    return next(fitting, UTC)


def _localised(local: Times, name: str) -> Times:
    """Wall-clock times as UTC. Of the hour that comes twice, the earlier rows are summer time."""
    index = pd.DatetimeIndex(local)
    summer = ~index.duplicated(keep="first" if local[0] <= local[-1] else "last")
    zoned = index.tz_localize(name, ambiguous=summer, nonexistent="shift_forward")
    return zoned.tz_convert(None).to_numpy()
