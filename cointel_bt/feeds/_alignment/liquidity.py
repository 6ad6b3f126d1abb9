"""How much of a symbol changes hands, in the currency of its prices."""

import numpy as np

from cointel_bt._checks import Floats, Times
from cointel_bt.feeds._bars import Bars
from cointel_bt.feeds._files.history import History, is_intraday
from cointel_bt.model._calendar import DAY

#: A symbol is thin while its typical value traded a day is less than this.
THIN_VALUE = 1e6
#: Liquidity is judged by the bars of so long a time.
LOOKBACK = np.timedelta64(91 * DAY, "s")


def value_traded(bars: Bars | History) -> Floats | None:
    """The volume times the close as it was quoted. ``None`` if no volume is above zero."""
    if bars.volume is None or not (bars.volume > 0).any():
        return None
    quoted = bars.close if bars.unadjusted is None else bars.unadjusted
    return bars.volume * np.where(quoted > 0, quoted, bars.close)


def daily_value(bars: Bars) -> Floats | None:
    """The typical value traded a day up to and with each bar, of shape (bars, symbols).

    It is NaN where a symbol has shown no volume of late, and ``None`` if none ever does.
    """
    if (value := value_traded(bars)) is None:
        return None
    after = np.arange(1, len(bars) + 1)
    first = bars.times.searchsorted(bars.times - LOOKBACK, "right")
    return typical_value(value, first, after) * bars_a_day(bars.times)


def typical_value(value: Floats, first: np.ndarray, after: np.ndarray) -> Floats:
    """The geometric mean of the values above zero in each range of rows, or NaN if it has none.

    Unlike the plain mean, it is hardly moved by a few days of frenzy.
    """
    has_trades = value > 0
    logs = sums_between(np.log(value, out=np.zeros(value.shape), where=has_trades), first, after)
    counts = sums_between(has_trades, first, after)
    counts[counts == 0] = np.nan
    logs /= counts
    return np.exp(logs, out=logs)


def sums_between(values: np.ndarray, first: np.ndarray, after: np.ndarray) -> Floats:
    """The sum of the rows from each ``first`` to just before its ``after``."""
    totals = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=totals[1:])
    sums = totals[after]
    sums -= totals[first]
    return sums


def bars_a_day(times: Times) -> float:
    """How many bars a trading day has: a fifth, for weekly bars."""
    if is_intraday(times):
        return len(times) / len(np.unique(times.astype("datetime64[D]")))
    days = np.median(np.diff(times).astype(np.int64)) / DAY if len(times) > 1 else 1
    return 1.0 if days < 7 else float(7 / 5 / days)
