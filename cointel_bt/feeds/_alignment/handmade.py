"""Checks on a ``Pair``, a ``Universe`` or a ``Membership`` that a user may have made by hand."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats, Times
from cointel_bt._text import stamp
from cointel_bt.errors import DataError
from cointel_bt.feeds._alignment.calendar import histories_of
from cointel_bt.feeds._bars import FIELDS, is_price
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._files.opens import off_scale, with_fitting_opens
from cointel_bt.feeds._pair import Dropped, Pair
from cointel_bt.feeds._universe import FOREVER, Membership, Universe
from cointel_bt.trading._market import without_trades

Prices = TypeVar("Prices", Pair, Universe)


def well_formed(prices: Prices) -> Prices:
    """The prices in the types and shapes that ``Bars`` states: the same object, if they were."""
    kind = type(prices).__name__
    symbols, times = _names(prices.symbols, kind), _times(prices.times, f"The {kind}'s times")
    if len(symbols) < 2 or (isinstance(prices, Pair) and len(symbols) > 2):
        wanted = "two" if isinstance(prices, Pair) else "two or more"
        raise DataError(f"The {kind}'s symbols are {symbols[:5]}. Give {wanted}.")
    for symbol in pd.Index(symbols)[pd.Index(symbols).duplicated()][:1]:
        raise DataError(f"The {kind} has two columns called {symbol!r}. Rename or remove one.")
    if not len(times) or np.isnat(times).any():
        raise DataError(f"The {kind} has no bars, or one without a time. Give a time for each bar.")
    for row in np.flatnonzero(times[1:] <= times[:-1])[:1]:
        raise DataError(
            f"The {kind} has {stamp(times[row + 1])} after {stamp(times[row])}. Give each bar's "
            "time once, oldest first, and a second or more apart."
        )
    fields: dict[str, Any] = {"symbols": symbols, "times": times, "notes": tuple(prices.notes)}
    shape = (len(times), len(symbols))
    for name in FIELDS:
        given = getattr(prices, name)
        values = fields[name] = None if given is None else _numbers(given, f"The {kind}'s {name}")
        if values is not None and values.shape == shape:
            continue
        fault = f"The {kind}'s {name} has the shape {np.shape(given)}, not {shape}: bars by symbols"
        if name == "close" or (name == "open" and given is not None):
            raise DataError(f"{fault}. Give a row for each time and a column for each symbol.")
        # Programs that cut the closes and opens with dataclasses.replace may know of no more.
        fields[name] = fields["close"] if name == "open" else None
        if given is not None:
            fields["notes"] += (f"{fault}. It is left out; cut it like the closes to keep it.",)
    if prices.open is prices.close:
        fields["open"] = fields["close"]
    if (volume := fields["volume"]) is not None and ((volume < 0) | np.isinf(volume)).any():
        raise DataError(f"The {kind} has a negative or infinite volume. Give NaN where not known.")
    return _with(prices, fields)


def needs_aligning(prices: Pair | Universe) -> bool:
    """Whether well-formed prices hold a value that loading would have left out or mended."""
    priced = is_price(prices.close)
    if prices.volume is not None and not prices.volume.all():
        priced &= ~without_trades(prices.volume)
    for values in (prices.open, prices.unadjusted):
        if values is not None and values is not prices.close:
            priced &= is_price(values)
    if not (priced if isinstance(prices, Pair) else priced | np.isnan(prices.close)).all():
        return True
    columns = zip(prices.open.T, prices.close.T, strict=True)
    return prices.has_opens and any(off_scale(*column).any() for column in columns)


def as_if_read(prices: Pair | Universe) -> list[History]:
    """The histories that a table of these prices would have given."""
    histories = []
    for one in histories_of(prices):
        infinite = np.isinf(one.close)
        rejected = (Dropped(one.symbol, "infinite close", one.times[infinite]),)
        finite = replace(one, close=np.where(infinite, np.nan, one.close), rejected=rejected)
        histories.append(with_fitting_opens(finite if infinite.any() else one))
    return histories


def checked_members(members: Membership) -> Membership:
    """The spells in the types that ``Membership`` states: the same object, if they were."""
    symbols = _names(members.symbols, "Membership")
    start = _times(members.start, "The Membership's starts")
    end = _times(members.end, "The Membership's ends")
    if not len(symbols) == len(start) == len(end):
        raise DataError(
            f"The Membership has {len(symbols):,} symbols, {len(start):,} starts and "
            f"{len(end):,} ends. Give one of each for every spell."
        )
    if np.isnat(start).any():
        raise DataError("A spell of the Membership has no start. Give a date, however early.")
    if np.isnat(end).any():
        end = np.where(np.isnat(end), FOREVER, end)
    if np.asarray(members.end).dtype == "datetime64[D]":
        # A date includes its whole day, as in a file of members.
        end = end.astype("datetime64[D]") + np.timedelta64(1, "D") - np.timedelta64(1, "s")
    for spell in np.flatnonzero(start > end)[:1]:
        raise DataError(
            f"In the Membership, {symbols[spell]} starts on {stamp(start[spell])}, after its end "
            f"on {stamp(end[spell])}. Mend that spell."
        )
    return _with(members, {"symbols": symbols, "start": start, "end": end})


def _with(original: Any, fields: dict[str, Any]) -> Any:
    is_same = all(getattr(original, name) is value for name, value in fields.items())
    return original if is_same else replace(original, **fields)


def _names(symbols: Any, kind: str) -> tuple[str, ...]:
    if isinstance(symbols, str) or not np.iterable(symbols):
        raise DataError(f"The {kind}'s symbols are {symbols!r}. Give a list of names.")
    if isinstance(symbols, tuple) and all(type(symbol) is str for symbol in symbols):
        return symbols
    return tuple(map(str, symbols))


def _times(given: Any, what: str) -> Times:
    """In seconds. Times with a zone become dates if all are at midnight there, and else UTC."""
    try:
        if np.ndim(given) == 1 and getattr(next(iter(given), None), "tzinfo", None):
            zoned = pd.DatetimeIndex(given)
            is_daily = (zoned == zoned.normalize()).all()
            given = zoned.tz_localize(None) if is_daily else zoned.tz_convert(None)
        times = np.asarray(given)
        if times.dtype == object:
            times = np.where(pd.isna(times), np.array(None), times)
        if times.ndim == 1 and not (len(times) and pd.api.types.is_number(times[0])):
            return times.astype("datetime64[s]", copy=False)
    except (TypeError, ValueError):
        pass
    raise DataError(f"{what} are not a list of dates. Give datetime64 values or a DatetimeIndex.")


def _numbers(given: Any, what: str) -> Floats:
    try:
        return np.ma.filled(np.asanyarray(given, float), np.nan)
    except (TypeError, ValueError):
        raise DataError(f"{what} is no table of numbers. Give NaN where there is none.") from None
