"""Two legs on their common bars: what every engine trades."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cointel_bt._checks import Times
from cointel_bt._text import stamp
from cointel_bt.feeds._bars import Bars, is_price, mended, take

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


def paired(bars: Bars, source: str = "", notes: Iterable[str] = ()) -> Pair:
    """The rows of two symbols' bars on which both have a price, and an account of the others."""
    missing = ~np.isfinite(bars.close)
    dropped = [
        Dropped(symbol, reason, bars.times[rows])
        for leg, symbol in enumerate(bars.symbols)
        for reason, rows in (
            ("no close", missing[:, leg] & ~missing[:, 1 - leg]),
            ("zero or negative close", bars.close[:, leg] <= 0),
        )
        if rows.any()
    ]
    common = take(bars, is_price(bars.close).all(axis=1))
    # Both legs fill at one moment, so one leg's open is of no use without the other's.
    has_opens = is_price(common.open).all(axis=1, keepdims=True)
    common = replace(common, open=np.where(has_opens, common.open, common.close))
    return Pair(**mended(common), source=source, dropped=tuple(dropped), notes=tuple(notes))


def align(closes: pd.DataFrame, source: str = "") -> Pair:
    """The same from a table of two columns of closes, whose index is naive, sorted and unique."""
    times, close = closes.index.to_numpy().astype("datetime64[s]"), closes.to_numpy(float)
    return paired(Bars(tuple(map(str, closes.columns)), times, close, close), source)
