"""Checks on settings, and the array types that they pass."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cointel_bt._text import suggest
from cointel_bt.errors import SettingError

Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Times: TypeAlias = NDArray[np.datetime64]
#: One number for all lanes, or an array with one for each.
PerLane: TypeAlias = float | Floats

#: Products and quotients of a few numbers within these still fit in a float.
SMALLEST, LARGEST = 1e-30, 1e30


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    infinite: bool = False,
    many: bool = False,
) -> None:
    """Refuse a number out of bounds or too extreme to use, and several unless ``many``."""
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.ndim and (not many or not numbers.size):
        raise SettingError(f"{name} is {repr(value)[:60]}. Give one number.")
    bounds = {
        "above": (above, np.greater),
        "at least": (at_least, np.greater_equal),
        "below": (below, np.less),
        "at most": (at_most, np.less_equal),
    }
    given = {word: (bound, test) for word, (bound, test) in bounds.items() if bound is not None}
    if (
        numbers.dtype.kind in "iuf"
        and (np.isfinite(numbers) | (infinite & (numbers == math.inf))).all()
        and all(test(numbers, bound).all() for bound, test in given.values())
    ):
        sizes = np.abs(numbers, dtype=float)
        if not infinite and (sizes > LARGEST).any():
            raise SettingError(
                f"{name} is {value!r}, too large to compute with. Give one within ±{LARGEST:g}."
            )
        if above == 0 and (sizes < SMALLEST).any():
            raise SettingError(
                f"{name} is {value!r}, too small to compute with. Give at least {SMALLEST:g}."
            )
        return
    wanted = " and ".join(f"{word} {bound:g}" for word, (bound, _) in given.items())
    kind = "a number" if infinite else "a finite number"
    raise SettingError(f"{name} is {value!r}. Give {kind} {wanted}".rstrip() + ".")


def check_count(name: str, value: Any, at_least: int, at_most: int | None = None) -> None:
    """Refuse anything but a whole number within the bounds."""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not whole or value < at_least or (at_most is not None and value > at_most):
        span = f"of at least {at_least}" if at_most is None else f"from {at_least} to {at_most:,}"
        raise SettingError(f"{name} is {value!r}. Give a whole number {span}.")


def check_flag(name: str, value: Any) -> None:
    """Refuse anything but true or false."""
    if isinstance(value, list | tuple) or np.ndim(value) or value not in (True, False):
        raise SettingError(f"{name} is {value!r}. Give true or false.")


def check_choice(name: str, value: Any, choices: Iterable[str]) -> None:
    """Refuse a name that is not among the choices, and suggest the nearest."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise SettingError(f"Unknown {name} {value!r}. {suggest(str(value), known)}")
