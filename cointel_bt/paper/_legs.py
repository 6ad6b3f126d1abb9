"""A number for each leg, a symbol of the pair or the portfolio, and such numbers as text."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import TypeAlias

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt._formatting import counted, listed
from cointel_bt._text import stamp

#: Of shape (legs,). Like a ledger's arrays, it is replaced and never changed.
PerLeg: TypeAlias = Floats
#: Brokers count shares in decimals, to no more places than this.
DECIMALS = 9
_MOST_NAMED = 5


def with_leg(values: PerLeg, leg: int, value: float) -> PerLeg:
    """``values`` with one leg's number replaced."""
    changed = values.copy()
    changed[leg] = value
    return changed


def legs_where(marked: np.ndarray) -> list[int]:
    """The legs at which ``marked`` is true, or not zero."""
    return np.flatnonzero(marked).tolist()


def to_datetime(seconds: float) -> datetime:
    """Seconds since 1970, which may be negative, as a time in UTC."""
    return datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)


def when(seconds: float) -> str:
    """Seconds since 1970 as text."""
    return stamp(to_datetime(seconds))


def amount(shares: float) -> str:
    """Shares as text, with no more digits than matter to a reader."""
    return f"{shares + 0.0:,.{4 if abs(shares) >= 1 else 8}f}".rstrip("0").rstrip(".")


def holdings(symbols: Sequence[str], shares: PerLeg | Sequence[float]) -> str:
    """Each leg's shares as text or, where many are held, how many."""
    held = [(n, symbol) for symbol, n in zip(symbols, shares, strict=True) if n or len(shares) == 2]
    if len(held) > _MOST_NAMED:
        longs = sum(n > 0 for n, _ in held)
        return f"{counted(len(held), 'position')} ({longs:,} long, {len(held) - longs:,} short)"
    return listed(f"{amount(n)} {symbol}" for n, symbol in held) if held else "nothing"


def some(names: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    more = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], f"{more:,} more"] if more > 1 else names)


def title(symbols: Sequence[str], between: str) -> str:
    """What a run is called."""
    return between.join(symbols) if len(symbols) == 2 else f"{len(symbols):,} symbols"
