"""A smooth function of (u, position), compressed so that many points cost little."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from cointel_bt._checks import Floats
from cointel_bt.solvers._ansatz import LEFT, RIGHT

#: Chebyshev nodes in a stretch of u, and in position.
_TIMES, _PLACES = 24, 72
#: The range of u is cut into this many stretches, and more finely where the function is rough.
_CUTS = (8, 16, 32, 64, 128, 256)
_TOLERANCE = 2e-14
# One long series in position is slow to sum, so it is cut into short polynomials.
_PANELS, _TERMS = 128, 9
_ORDERS = np.arange(_TIMES)


class Table:
    """The function to rounding error: series in u, of polynomials on equal panels of position.

    A stretch of u is tabulated only once it has been asked for as many points as that takes, so
    a table never costs much more than it saves.
    """

    def __init__(self, function: Callable[[Floats, Floats], Floats]) -> None:
        self._function = function
        self._asked: dict[tuple[int, int], int] = {}
        self._series: dict[tuple[int, int], Floats | None] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_asked": {}, "_series": {}}

    def look_up(self, u: float, position: Floats) -> Floats | None:
        """The function at one u and positions from LEFT to RIGHT, or None if not tabulated."""
        for cuts in _CUTS:
            index = min(int(u * cuts), cuts - 1)
            key = cuts, index
            if key not in self._series:
                self._asked[key] = self._asked.get(key, 0) + len(position)
                if self._asked[key] < _TIMES * _PLACES:
                    return None
                self._series[key] = self._tabulate(cuts, index)
            if (series := self._series[key]) is not None:
                angle = math.acos(2 * (u * cuts - index) - 1)
                return _sum_panels(np.cos(_ORDERS * angle) @ series, position)
        return None

    def _tabulate(self, cuts: int, index: int) -> Floats | None:
        u = (index + (chebyshev.chebpts1(_TIMES) + 1) / 2) / cuts
        position = LEFT + (chebyshev.chebpts1(_PLACES) + 1) / 2 * (RIGHT - LEFT)
        values = self._function(u.repeat(_PLACES), np.tile(position, _TIMES)).reshape(_TIMES, -1)
        series = _to_series(_TIMES) @ values @ _to_series(_PLACES).T
        tail = max(np.abs(series[-2:]).max(), np.abs(series[:, -2:]).max())
        converged = tail <= _TOLERANCE * max(np.abs(values).max(), 1)
        return series @ _to_panels(_PLACES) if converged else None


def _sum_panels(panels: Floats, position: Floats) -> Floats:
    place = (position - LEFT) * (_PANELS / (RIGHT - LEFT))
    panel = np.minimum(place.astype(np.intp), _PANELS - 1)
    offset = place - panel - 0.5
    total, *terms = panels.reshape(_TERMS, _PANELS).take(panel, axis=1)
    for term in terms:
        total *= offset
        total += term
    return total


def _to_series(count: int) -> Floats:
    """The matrix from values at Chebyshev nodes to coefficients."""
    angles = np.pi * (np.arange(count)[::-1] + 0.5) / count
    matrix = np.cos(np.outer(np.arange(count), angles)) * 2 / count
    matrix[0] /= 2
    return matrix


@cache
def _to_panels(count: int) -> Floats:
    """The matrix from Chebyshev coefficients to each panel's powers, highest first."""
    offsets = chebyshev.chebpts1(_TERMS) / 2
    points = (np.arange(_PANELS) + 0.5 + offsets[:, None]) * 2 / _PANELS - 1
    values = chebyshev.chebvander(points, count - 1).reshape(_TERMS, -1)
    powers = np.linalg.solve(np.vander(offsets), values)
    return np.ascontiguousarray(powers.reshape(-1, count).T, float)
