"""The dates that a user asked for."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import Times
from cointel_bt._text import stamp
from cointel_bt.errors import SettingError
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._pair import Dropped

_PERIOD = re.compile(r"\d{4}(-\d\d?){0,2}")


@dataclass(frozen=True)
class Span:
    """The first and last time wanted, both inclusive. None leaves that end open."""

    start: np.datetime64 | None = None
    end: np.datetime64 | None = None

    @classmethod
    def parse(cls, start: Any, end: Any) -> "Span":
        """A day, month or year as the end includes all of it."""
        span = cls(_limit("start", start), _limit("end", end))
        if span.start is not None and span.end is not None and span.start > span.end:
            raise SettingError(f"The start, {start}, is after the end, {end}. Swap them.")
        return span

    def __str__(self) -> str:
        start = "" if self.start is None else f" from {stamp(self.start)}"
        end = "" if self.end is None else f" up to {stamp(self.end).removesuffix(' 23:59:59')}"
        return (start + end).strip()

    def rows(self, times: Times) -> slice:
        """Which of these sorted times lie within the span."""
        first = None if self.start is None else int(np.searchsorted(times, self.start))
        last = None if self.end is None else int(np.searchsorted(times, self.end, "right"))
        return slice(first, last)

    def cut(self, history: History) -> History:
        """The part of a history that lies within the span."""
        if self.start is None and self.end is None:
            return history
        within = history.take(self.rows(history.times))
        return replace(within, rejected=self.within(history.rejected))

    def within(self, dropped: tuple[Dropped, ...]) -> tuple[Dropped, ...]:
        """The dropped bars that lie within the span."""
        cut = (replace(one, times=one.times[self.rows(one.times)]) for one in dropped)
        return tuple(one for one in cut if len(one.times))


def _limit(name: str, value: Any) -> np.datetime64 | None:
    if value is None:
        return None
    is_time = isinstance(value, dt.date | np.datetime64)
    text = stamp(value) if is_time else str(value).strip()
    text = re.sub(r"^(\d{4})[/.]?(\d\d)[/.]?(\d\d)$", r"\1-\2-\3", text)
    try:
        if _PERIOD.fullmatch(text):
            unit = "YMD"[text.count("-")]
            period = np.datetime64("-".join(part.zfill(2) for part in text.split("-")))
            after = (period + np.timedelta64(1, unit)).astype("datetime64[s]")  # type: ignore[call-overload]
            return (
                period.astype("datetime64[s]")
                if name == "start"
                else after - np.timedelta64(1, "s")
            )
        time = pd.Timestamp(value if is_time else dt.datetime.fromisoformat(text))
        return (time.tz_convert(None) if time.tz else time).as_unit("s").to_datetime64()
    except (ValueError, AttributeError):
        raise SettingError(
            f"{name} is {value!r}. Give a date or time such as 2024-01-31 or 2024-01-31T14:30."
        ) from None
