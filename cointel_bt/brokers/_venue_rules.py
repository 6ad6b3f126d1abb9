"""Rules that several adapters apply alike: lots, real money, doubt, and when a bar is finished."""

import math
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cointel_bt.brokers._venue import BAR_COLUMNS, INTERVALS, InDoubtError, Order, RefusedError

NEW_YORK = ZoneInfo("America/New_York")
#: A vendor needs a moment to fold a bar's last trades into it.
BAR_DELAY = timedelta(seconds=5)
#: The closing auction prints late, and Alpaca's free plan withholds the last 15 minutes.
DAY_DELAY = timedelta(minutes=16)
_REGULAR_DAY = timedelta(hours=6, minutes=30)

#: Each trading day's regular open and close, as aware times.
Sessions: TypeAlias = Mapping[date, tuple[datetime, datetime]]


def exact_size(order: Order, lot: float) -> Decimal:
    """An order's unsigned size without float dust. One that is off the lot is refused."""
    lots = abs(order.quantity) / lot
    if round(lots) == 0 or not math.isclose(lots, round(lots), rel_tol=1e-12, abs_tol=1e-6):
        raise RefusedError(
            f"{abs(order.quantity):.12g} {order.symbol} is not a multiple of the lot, {lot:g}. "
            "Round the order to whole lots."
        )
    return round(lots) * Decimal(str(lot))


def real_money_refusal(venue: str, account: str) -> RefusedError:
    """The error for an account that holds real money when nobody asked for that."""
    return RefusedError(
        f"The {venue} account {account} is not a paper account. Use a paper account, or ask "
        "for real money explicitly (--real-money)."
    )


def doubt(order: Order, cause: object) -> InDoubtError:
    """The error for an order whose fate is unknown."""
    return InDoubtError(
        f"{cause} Order {order.client_id} for {order.symbol} may have been placed, "
        "so it is looked up before anything else is sent."
    )


def stock_interval(interval: str) -> str:
    """The bars to ask a stock broker for. Its own hours start at 9:00 or 10:00, not at the open."""
    return "30m" if interval == "1h" else interval


def trading_days(interval: str, count: int) -> int:
    """Enough US trading days for so many bars, with room for today and for early closes."""
    a_day = math.ceil(_REGULAR_DAY / INTERVALS[interval])
    return math.ceil(1.02 * count / a_day) + 2


def bar_table(starts: Sequence[Any], rows: Sequence[Sequence[float | None]]) -> pd.DataFrame:
    """Bars from rows of ``BAR_COLUMNS``, and their dates or naive starts in UTC."""
    index = pd.DatetimeIndex(np.array(starts, "datetime64[s]"))
    return pd.DataFrame(np.array(rows, float).reshape(-1, len(BAR_COLUMNS)), index, BAR_COLUMNS)


def finished(bars: pd.DataFrame, interval: str, sessions: Sessions, now: datetime) -> pd.DataFrame:
    """Of a stock's bars, oldest first, those that are over. Days not in ``sessions`` are full."""
    if interval != "1d":
        bars = bars.tz_localize("UTC")
        days = set(bars.index.tz_convert(NEW_YORK).date)
        return _finished_intraday(bars, interval, {day: _hours(day, sessions) for day in days}, now)
    today = now.astimezone(NEW_YORK).date()
    over = _hours(today, sessions)[1] + DAY_DELAY <= now
    return bars.iloc[: bars.index.values.searchsorted(np.datetime64(today + timedelta(over)))]


def _hours(day: date, sessions: Sessions) -> tuple[datetime, datetime]:
    opens = datetime.combine(day, time(9, 30), NEW_YORK)
    return sessions.get(day) or (opens, opens + _REGULAR_DAY)


def _finished_intraday(
    bars: pd.DataFrame, interval: str, sessions: Sessions, now: datetime
) -> pd.DataFrame:
    """Gather bars with aware starts into finished ones of regular hours, counted from the open."""
    if bars.empty:
        return bars.tz_localize(None)
    bars = bars.sort_index()
    hours = pd.DataFrame(list(sessions.values()), index=list(sessions), columns=["from", "to"])
    hours = hours.reindex(bars.index.tz_convert(NEW_YORK).date)
    opens, closes = (pd.DatetimeIndex(pd.to_datetime(hours[end], utc=True)) for end in hours)
    length = pd.Timedelta(INTERVALS[interval])
    starts = opens + (bars.index - opens).floor(length)
    settled = now - BAR_DELAY
    keep = (bars.index >= opens) & (bars.index < closes)
    keep &= (starts + length <= settled) | (closes <= settled)
    parts = bars[keep].groupby(starts[keep].tz_localize(None))
    whole = parts.agg({"open": "first", "close": "last", "unadjusted": "last"})
    return whole.assign(volume=parts["volume"].sum(min_count=1))
