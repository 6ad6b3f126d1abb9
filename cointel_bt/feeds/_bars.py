"""The one model of a market's bars. A ``Pair`` and a ``Universe`` are views of it."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from cointel_bt._checks import Bools, Floats, Times

#: The arrays of shape (bars, symbols).
FIELDS = ("close", "open", "volume", "unadjusted")


@dataclass(frozen=True, eq=False)
class Bars:
    """Symbols on one calendar, oldest bar first. Arrays have the shape (bars, symbols).

    Attributes:
        symbols: The columns.
        times: ``datetime64[s]``: local dates for daily bars, UTC for zoned intraday bars.
        close: Positive, or NaN where there is no price. Adjusted, if the source's is.
        open: On the scale of ``close``, and equal to it where there is no usable open.
        volume: Shares traded; NaN where that is not known. ``None`` if the source has none.
        unadjusted: The close as it was quoted, so that ``volume`` times it is the value traded.
            ``None`` if the source has only one kind of close.
    """

    symbols: tuple[str, ...]
    times: Times
    close: Floats
    open: Floats
    _: KW_ONLY
    volume: Floats | None = None
    unadjusted: Floats | None = None

    def __len__(self) -> int:
        return len(self.times)

    @property
    def has_opens(self) -> bool:
        """Whether fills can differ from closes."""
        return self.open is not self.close and not np.array_equal(self.open, self.close, True)

    def to_frame(self) -> pd.DataFrame:
        """The closes, a column a symbol."""
        index = pd.DatetimeIndex(self.times, name="date")
        return pd.DataFrame(self.close, index=index, columns=list(self.symbols))


def is_price(values: Floats) -> Bools:
    """Which values are positive and finite."""
    return (values > 0) & (values < np.inf)


def mended(bars: Bars) -> dict[str, Any]:
    """The fields of a ``Pair`` or a ``Universe``, from bars as their sources gave them.

    The arrays are mended in place, since a market's are large.
    """
    close = bars.close
    close[~is_price(close)] = np.nan
    fields = {"symbols": bars.symbols, "times": bars.times, "close": close, "volume": bars.volume}
    for name in ("open", "unadjusted"):
        if (values := getattr(bars, name)) is not None:
            differs = is_price(values) & (values != close) & (close > 0)
            np.copyto(values, close, where=~differs)
            fields[name] = values if differs.any() else close
    return fields


AnyBars = TypeVar("AnyBars", bound=Bars)


def take(bars: AnyBars, rows: Any = slice(None), columns: Any = slice(None)) -> AnyBars:
    """Those rows and columns of every array. Each is a slice, a mask or positions."""
    arrays: dict[str, Any] = {
        name: np.ascontiguousarray(values[rows][:, columns])
        for name in FIELDS
        if (values := getattr(bars, name)) is not None
    }
    if bars.open is bars.close:
        arrays["open"] = arrays["close"]
    symbols = tuple(np.array(bars.symbols, object)[columns])
    return replace(bars, symbols=symbols, times=bars.times[rows], **arrays)
