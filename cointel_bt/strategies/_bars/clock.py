"""Reading a Backtrader feed's time, by the rules that a file's dates follow."""

import datetime
import math
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd

from cointel_bt._checks import Indices, Times
from cointel_bt.errors import SettingError
from cointel_bt.feeds._alignment.periods import PERIODS
from cointel_bt.feeds._backtrader import EPOCH_DAY, LegFeed
from cointel_bt.feeds._files.history import bar_size
from cointel_bt.model._calendar import DAY

# So many of a feed's first dates show the size of its bars, and fewer than the least do not.
_SAMPLE, _LEAST = 100, 4
STATED_SIZES = {
    bt.TimeFrame.Days: "1 day",
    bt.TimeFrame.Weeks: "1 week",
    bt.TimeFrame.Months: "1 month",
}


class FeedClock:
    """A daily bar is its local date, whether it is stamped at midnight or at the session's end.

    Attributes:
        size: The time between bars, in words, where it is known before the run.
    """

    def __init__(self, feed: Any, symbol: str) -> None:
        if feed.replaying:
            raise SettingError(
                f"The feed of {symbol} replays unfinished bars. "
                "Use cerebro.resampledata, which delivers closed ones."
            )
        self._line = feed.lines.datetime
        end = feed.p.sessionend
        self._session_end = end.hour * 3600 + end.minute * 60 + end.second + end.microsecond / 1e6
        ours, index = isinstance(feed, LegFeed), _index_of(feed)
        if index is not None and self._session_end > DAY - 1:
            # A table's midnight can round to the default end of the day before.
            self._session_end = math.nan
        coarse = feed._timeframe > bt.TimeFrame.Days and feed._compression == 1
        stated = STATED_SIZES.get(feed._timeframe) if coarse else None
        self.size = None if ours else _size_of(index, self._line) or stated
        # A feed's timeframe is days unless the user says otherwise, so its dates count first.
        intraday = self.size is not None and self.size.rstrip("s").endswith(
            ("hour", "minute", "second")
        )
        self._daily = feed._timeframe >= bt.TimeFrame.Days and not intraday
        self._dated = self._daily and self.size is not None
        if (
            self._dated
            and (priced := _size_of(index, self._line, _priced_rows(feed, index))) in PERIODS
        ):
            # A column of a wide table has blank rows at the stamps that only the others use.
            self.size = priced
        written = getattr(index, "tz", None) or feed._tzinput
        self._zone = written or feed._tz if self._daily else None
        self._converted = written is not None

    @property
    def convention(self) -> tuple[Any, ...]:
        """Feeds that agree in this mean the same time by the same stamp."""
        return self._daily, self._dated, str(self._session_end), str(self._zone), self._converted

    def seconds(self, ahead: int = 0) -> int:
        """Since 1970, with a daily bar at midnight."""
        day, part = divmod(self._line[ahead], 1)
        midnight = int(day - EPOCH_DAY) * DAY
        if not part and self._zone is None:
            return midnight
        part *= DAY
        if not self._daily:
            return midnight + round(part)
        local_day, local_part = divmod(part + self._offset(midnight + part), DAY)
        if self._at_end(local_part):
            return midnight + int(local_day) * DAY
        # Many feeds write the local date as it is, whatever zone they were given.
        if not self._converted and (not part or self._at_end(part)):
            return midnight
        local = midnight + int(local_day) * DAY + round(local_part)
        return local - local % DAY if self._dated or not local % DAY else midnight + round(part)

    def _at_end(self, part: float) -> bool:
        return abs(part - self._session_end) < 0.01

    def _offset(self, seconds: float) -> float:
        if self._zone is None:
            return 0.0
        moment = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(
            seconds=seconds
        )
        return (moment.astimezone(self._zone).utcoffset() or datetime.timedelta()).total_seconds()


def _index_of(feed: Any) -> pd.DatetimeIndex | None:
    """The dates of the table behind a pandas feed, unless its bars are resampled."""
    table = feed.p.dataname
    if not isinstance(table, pd.DataFrame) or feed.resampling:
        return None
    column = getattr(feed.p, "datetime", None)
    dates = table.index if column is None else table.get(column)
    is_dates = dates is not None and pd.api.types.is_datetime64_any_dtype(dates)
    return pd.DatetimeIndex(dates) if is_dates else None


def _priced_rows(feed: Any, index: pd.DatetimeIndex | None) -> Indices:
    """The rows that have a close, among those known before the run."""
    column = getattr(feed, "_colmapping", {}).get("close")
    if index is None or not isinstance(column, int):
        return np.flatnonzero(~np.isnan(feed.lines.close.array))
    return np.flatnonzero(feed.p.dataname.iloc[:, column].notna())


def _size_of(index: pd.DatetimeIndex | None, line: Any, rows: Indices | None = None) -> str | None:
    times: Times
    sample = slice(_SAMPLE) if rows is None else rows[:_SAMPLE]
    if index is not None:
        times = index[sample].tz_localize(None).to_numpy().astype("datetime64[s]")
    else:
        days = np.array(line.array)[sample]
        times = np.round((days - EPOCH_DAY) * DAY).astype(np.int64).astype("datetime64[s]")
    times = np.unique(times)
    return bar_size(times) if len(times) >= _LEAST else None
