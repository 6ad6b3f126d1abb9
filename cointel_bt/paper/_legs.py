"""A number for each leg, a symbol of the pair or the portfolio: its arithmetic, and text."""

import operator
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, TypeAlias

from cointel_bt._formatting import counted, listed
from cointel_bt._text import stamp

PerLeg: TypeAlias = tuple[float, ...]
_MOST_NAMED = 5


def per_leg(values: Any) -> PerLeg:
    """From an iterable."""
    return tuple(map(float, values))


def from_column(values: Any) -> PerLeg:
    """From an array of floats, such as a one-lane ledger's."""
    return tuple(values.ravel().tolist())


def with_leg(values: PerLeg, leg: int, value: float) -> PerLeg:
    """``values`` with one leg's number replaced."""
    changed = list(values)
    changed[leg] = value
    return tuple(changed)


def subtract(values: PerLeg, others: PerLeg) -> PerLeg:
    """Leg by leg."""
    return per_leg(map(operator.sub, values, others))


def multiply(values: PerLeg, factors: PerLeg) -> PerLeg:
    """Leg by leg."""
    return per_leg(map(operator.mul, values, factors))


def divide(values: PerLeg, divisors: PerLeg) -> PerLeg:
    """Leg by leg."""
    return per_leg(map(operator.truediv, values, divisors))


def to_datetime(seconds: float) -> datetime:
    """Seconds since 1970, which may be negative, as a time in UTC."""
    return datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)


def when(seconds: float) -> str:
    """Seconds since 1970 as text."""
    return stamp(to_datetime(seconds))


def amount(shares: float) -> str:
    """Shares as text, with no more digits than matter to a reader."""
    return f"{shares + 0.0:,.{4 if abs(shares) >= 1 else 8}f}".rstrip("0").rstrip(".")


def holdings(symbols: Sequence[str], shares: PerLeg) -> str:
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
