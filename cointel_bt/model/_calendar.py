"""Between timestamps and years: bars per year, and a calendar for simulated bars."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cointel_bt._checks import Floats, Times
from cointel_bt.errors import SettingError

DAY = 86_400
WEEK = 7 * DAY
YEAR = 365.25 * DAY
TRADING_DAYS = 252.0
#: Seconds. A longer pause in a market's prices is a halt.
LONGEST_HOLIDAY = 2 * WEEK

_CONVENTIONAL = (1, 4, 12, 52, 252, 365)
_FIRST_DAY = np.datetime64("2000-01-03")
_LAST_DAY = np.datetime64("9999-01-01")
# Holidays alone move the number of bars in a year by less than this share.
_SAME_CALENDAR = 0.05


class Inferred(float):
    """Bars per year that nobody stated, so that later dates may overrule them."""


def infer_bars_per_year(times: Times) -> float:
    """Bars per year, from a stretch of timestamps; 252 if there is only one."""
    return Inferred(_bars_per_year(_seconds(times)))


def traded_bars_per_year(bars_per_year: float | None, times: Times) -> float:
    """The bars in a year by which the annual figures of a run over ``times`` are scaled."""
    return float(bars_per_year_between(bars_per_year, times, 0, len(times) - 1))


def bars_per_year_between(
    bars_per_year: float | None, times: Times, first: ArrayLike, last: ArrayLike
) -> Floats:
    """The bars in a year over each stretch of ``times``, from row ``first`` to row ``last``.

    A number that was stated stands. So does one inferred from earlier bars, unless the stretch is
    on another calendar or has a long halt: then it is the stretch's own bars over its years.
    """
    given, bars = bars_per_year or TRADING_DAYS, np.subtract(last, first)
    if not isinstance(given, Inferred):
        return np.full(bars.shape, float(given))
    seconds = _seconds(times)
    span = seconds[np.asarray(last)] - seconds[np.asarray(first)]
    fits = np.abs(span - bars / given * YEAR) <= np.maximum(_SAME_CALENDAR * span, LONGEST_HOLIDAY)
    return np.where(fits, given, bars * YEAR / np.maximum(span, 1))


def _seconds(times: Times) -> NDArray[np.int64]:
    return np.asarray(times, "datetime64[s]").astype(np.int64)


def _bars_per_year(seconds: NDArray[np.int64]) -> float:
    if len(seconds) < 2:
        return TRADING_DAYS
    seconds = seconds - seconds[0]
    gaps = np.diff(seconds)
    step = float(np.median(gaps))
    if step < 0.8 * DAY and seconds[-1] < WEEK:
        # Too short to hold a weekend. Nightly pauses mean an exchange; none, a market never shut.
        nights = gaps[(gaps > 4 * step) & (gaps > DAY / 6)]
        if not len(nights):
            return float(round(YEAR / step))
        return float(round(((-int(nights.min())) % DAY / step + 1) * TRADING_DAYS))
    weeks = int(seconds[-1] // WEEK)
    if weeks and step < 2 * DAY:
        # Whole weeks, so that it matters not on which weekday the stretch ends.
        rate = np.count_nonzero(seconds < weeks * WEEK) * YEAR / (weeks * WEEK)
    else:
        rate = len(gaps) * YEAR / seconds[-1]
    near = [count for count in _CONVENTIONAL if abs(rate / count - 1) < 0.02]
    return float(near[0] if near else round(rate, 0 if rate > 10 else 3))


def simulated_times(bars: int, bars_per_year: float) -> Times:
    """Timestamps from 2000-01-03 on, from which ``bars_per_year`` is inferred again."""
    if bars / bars_per_year > (_LAST_DAY - _FIRST_DAY).astype(int) / 366:
        raise SettingError(
            f"{bars:,} bars at {bars_per_year:g} a year run past the year 9999. "
            "Give fewer bars, or more bars per year."
        )
    index = np.arange(bars)
    if bars_per_year == TRADING_DAYS:
        # Every 29th weekday is a holiday, which leaves 252 a year.
        return np.busday_offset(_FIRST_DAY, index + index // 28).astype("datetime64[s]")
    if bars_per_year <= 366:
        seconds = np.floor(index * max(1.0, round(365.25 / bars_per_year, 2))) * DAY
    else:
        seconds = np.floor(index * YEAR / bars_per_year)
    return _FIRST_DAY + seconds.astype("timedelta64[s]")
