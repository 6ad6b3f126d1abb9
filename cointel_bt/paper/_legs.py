"""A number for each leg: its arithmetic, and how shares and times are shown."""

import math
import operator
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, TypeAlias, cast

from cointel_bt._text import stamp

PerLeg: TypeAlias = tuple[float, float]
FLAT: PerLeg = (0.0, 0.0)
#: As weights: the policy asked for no change.
NO_CHANGE: PerLeg = (math.nan, math.nan)


def per_leg(values: Any) -> PerLeg:
    """From an iterable, or an array's ``flat``."""
    return cast(PerLeg, tuple(map(float, values)))


def with_leg(values: PerLeg, leg: int, value: float) -> PerLeg:
    """``values`` with one leg's number replaced."""
    return cast(PerLeg, (*values[:leg], value, *values[leg + 1 :]))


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
    """Each leg's shares as text."""
    return " and ".join(f"{amount(n)} {symbol}" for symbol, n in zip(symbols, shares, strict=True))
