"""A second-order equation on a box, as a user states it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cointel_bt._checks import check_number
from cointel_bt.errors import SettingError

MOST_DIMENSIONS = 100


@dataclass(frozen=True, eq=False)
class Derivatives:
    """A solution at n points in d dimensions: torch tensors in training, NumPy arrays after.

    Attributes:
        t: The times, of shape (n,).
        x: The points, of shape (n, d).
        u: The solution, of shape (n,).
        u_t: Its derivative by time, of shape (n,).
        u_x: Its gradient, of shape (n, d).
        u_xx: Its second derivatives, of shape (n, d, d).
    """

    t: Any
    x: Any
    u: Any
    u_t: Any
    u_x: Any
    u_xx: Any

    def _map(self, change: Callable[[Any], Any]) -> "Derivatives":
        return Derivatives(*(change(getattr(self, field.name)) for field in fields(self)))


@dataclass(frozen=True, kw_only=True)
class PDE:
    """An equation for u(t, x), with t from 0 to ``horizon`` and x from ``low`` to ``high``.

    Each condition takes :class:`Derivatives` and returns what should be zero: a tensor with a
    value for each point, or a list of them. Scale the problem so that u is of order one.

    Attributes:
        horizon: The last time, in the equation's own units.
        low: The least x in each dimension.
        high: The greatest.
        interior: The equation itself.
        terminal: The condition at ``t = horizon``.
        boundary: The condition on the faces of the box, if there is one.
    """

    horizon: float
    low: Sequence[float]
    high: Sequence[float]
    interior: Callable[[Derivatives], Any]
    terminal: Callable[[Derivatives], Any]
    boundary: Callable[[Derivatives], Any] | None = None

    def __post_init__(self) -> None:
        check_number("horizon", self.horizon, above=0)
        check_number("low", self.low, many=True)
        check_number("high", self.high, many=True)
        low, high = np.asarray(self.low), np.asarray(self.high)
        shaped = low.ndim == 1 and low.shape == high.shape and 0 < low.size <= MOST_DIMENSIONS
        if not shaped or (low >= high).any():
            raise SettingError(
                f"low is {self.low!r} and high is {self.high!r}. Give two lists with a number for "
                f"each of 1 to {MOST_DIMENSIONS} dimensions, and each low below its high."
            )
