"""Two legs on their common bars: what every engine trades."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cointel_bt._checks import Times
from cointel_bt._text import stamp
from cointel_bt.errors import DataError
from cointel_bt.feeds._bars import Bars

_DATES_NAMED = 5


@dataclass(frozen=True)
class Dropped:
    """The bars of one symbol that were left out for one reason."""

    symbol: str
    reason: str
    times: Times

    def __str__(self) -> str:
        count = len(self.times)
        named = ", ".join(stamp(time) for time in self.times[:_DATES_NAMED])
        more = f" and {count - _DATES_NAMED:,} more" if count > _DATES_NAMED else ""
        bars = "1 bar" if count == 1 else f"{count:,} bars"
        return f"{self.symbol}: {self.reason} on {named}{more}; {bars} neither traded nor fitted."


@dataclass(frozen=True, eq=False)
class Pair(Bars):
    """Prices of two symbols at the times when both have a positive close, oldest first.

    Attributes:
        symbols: The legs x and y, in the order given.
        times: ``datetime64[s]``: local dates for daily bars, UTC for zoned intraday bars.
        close: Shape (bars, 2).
        open: Shape (bars, 2). Equal to ``close`` on bars where either leg has no usable open.
        source: Where the prices came from, in words.
        dropped: The bars left out, by symbol and reason.
        notes: Other things about the data that deserve a look.
        volume: Shares traded, of the same shape; NaN where not known. ``None`` without any.
        unadjusted: The close as it was quoted, where the source has that too. Otherwise ``None``.
    """

    symbols: tuple[str, str]
    source: str = ""
    dropped: tuple[Dropped, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Everything that a user should be told about these prices."""
        return (*self.notes, *map(str, self.dropped))


def align(
    closes: pd.DataFrame,
    opens: pd.DataFrame | None = None,
    source: str = "",
    notes: Iterable[str] = (),
) -> Pair:
    """Keep the rows where both columns have a positive close, and account for the others.

    The index is naive, sorted and unique; ``opens`` has the same index and columns.
    """
    x, y = map(str, closes.columns)
    times = closes.index.to_numpy().astype("datetime64[s]")
    if (times[1:] <= times[:-1]).any():
        raise DataError(
            f"The bars of {x} and {y} are less than a second apart. "
            "Resample them to one second or longer."
        )
    close = closes.to_numpy(float)
    missing = ~np.isfinite(close)
    dropped = [
        Dropped(symbol, reason, times[rows])
        for leg, symbol in enumerate((x, y))
        for reason, rows in (
            ("no close", missing[:, leg] & ~missing[:, 1 - leg]),
            ("zero or negative close", close[:, leg] <= 0),
        )
        if rows.any()
    ]
    keep = (~missing & (close > 0)).all(axis=1)
    close = np.ascontiguousarray(close[keep])
    opened = close if opens is None else opens.to_numpy(float)[keep]
    usable = (np.isfinite(opened) & (opened > 0)).all(axis=1, keepdims=True)
    return Pair(
        (x, y),
        times[keep],
        close,
        np.where(usable, opened, close),
        source,
        tuple(dropped),
        tuple(notes),
    )
