"""One model's finite-difference solution, for every z and every horizon."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from cointel_bt._checks import Floats
from cointel_bt.solvers._equation import Equation
from cointel_bt.solvers._scheme import NODES, STEP, Scheme

#: Times are ``first · (e^(n·_PACE) − 1)``: the far right of the grid moves first, and fastest.
_PACE = 0.125
_FIRST_TIME = 3e-4
#: In units of 1/(R·min(q, 1)). Later weights are taken as equal to the weight then.
_LONG_TIME = 400.0
#: Right of here, U(t, x + y) = eʸ U(t eʸ, x) to a few parts in ten thousand.
_EDGE = 8.0
_LEFT = float(NODES[0])
_CENTRE = int(np.abs(NODES).argmin())

_SPAN = np.arange(6)
_LAGRANGE = np.linalg.inv(polynomial.polyvander(_SPAN - 2.5, 5))


def _stencil(position: Floats) -> tuple[np.ndarray, Floats]:
    """The six indices around each fractional index, and their interpolation weights."""
    first = np.maximum(position.astype(np.intp) - 2, 0)
    powers = np.vander(position - first - 2.5, 6, increasing=True)
    return first[:, None] + _SPAN, powers @ _LAGRANGE


def _stencil_at(position: float) -> tuple[int, Floats]:
    first = max(int(position) - 2, 0)
    return first, ((position - first - 2.5) ** _SPAN).dot(_LAGRANGE)


class Grid:
    """Marches as far as it is asked to, and keeps every step.

    Nodes and times depend on the model alone, so no answer depends on what else was asked.
    """

    def __init__(self, k: float, kappa: float, s: float, c: float, p: float) -> None:
        self._rate = rate = k + s / 2 + abs(c)
        self._epsilon = s / (2 * rate)
        self._scale = kappa / rate
        self._p = p
        q = math.sqrt(p)
        settles = Equation(*np.array([k, kappa, s, c, p, q])[:, None]).settles().item()
        self._scheme = Scheme(k / rate, self._epsilon, (c - s / 2) / rate, p, settles)
        self._first = _FIRST_TIME / max(p, q, 1e-2)
        self._long = _LONG_TIME / min(max(q, 1e-2), 1)
        self._rows = np.zeros((1, len(NODES)))

    def hedge(self, time_left: float, z: Floats) -> Floats:
        """``h_x``: what the optimal weight holds beyond the myopic one."""
        x = np.log(self._scale * z)
        stretch = np.exp(np.maximum(x - _EDGE, 0))
        t = np.minimum(min(self._rate * time_left, self._long) * stretch, self._long)
        times, by_time = _stencil(np.log1p(t / self._first) / _PACE)
        nodes, by_node = _stencil((np.minimum(np.maximum(x, _LEFT), _EDGE) - _LEFT) / STEP)
        near = self._march(times.max(initial=0) + 1)[times[:, :, None], nodes[:, None, :]]
        return np.einsum("ntx,nt,nx->n", near, by_time, by_node) * stretch / self._epsilon

    def hedge_at(self, time_left: float, z: float) -> float:
        """As :meth:`hedge` for one z, in a fifth of the time."""
        x = math.log(self._scale * z)
        stretch = math.exp(max(x - _EDGE, 0))
        t = min(self._rate * time_left * stretch, self._long)
        row, by_time = _stencil_at(math.log1p(t / self._first) / _PACE)
        node, by_node = _stencil_at((min(max(x, _LEFT), _EDGE) - _LEFT) / STEP)
        near = self._march(row + 6)[row : row + 6, node : node + 6]
        return float(by_time.dot(near).dot(by_node)) * stretch / self._epsilon

    def log_f(self, time_left: float, z: Floats) -> Floats:
        """``ln f`` at a finite horizon: h at the centre, plus its slope integrated out to z."""
        from scipy.interpolate import make_interp_spline

        x = np.log(self._scale * z)
        reach = math.ceil(max(x.max(initial=0), _EDGE) / STEP)
        nodes = np.arange(-_CENTRE, reach + 1) * STEP
        slopes = self.hedge(time_left, np.exp(nodes) / self._scale)
        integral = make_interp_spline(nodes, slopes, k=5).antiderivative()
        rise = integral(x.clip(nodes[0])) - integral(0) + slopes[0] * (x - nodes[0]).clip(max=0)
        return (self._central_level(self._rate * time_left) + rise) / self._p

    def _central_level(self, t: float) -> float:
        from scipy.interpolate import make_interp_spline

        marched = min(t, self._long)
        count = int(math.log1p(marched / self._first) / _PACE) + 6
        times = self._first * np.expm1(_PACE * np.arange(count))
        rates = self._scheme.level_rate(self._march(count)[:count], _CENTRE)
        rate = make_interp_spline(times, rates, k=5)
        return float(rate.integrate(0, marched) + rate(marched) * (t - marched)) / self._epsilon

    def _march(self, count: int) -> Floats:
        """At least ``count`` rows of U. Threads may repeat each other's work, but never mix it."""
        known = self._rows
        if len(known) >= count:
            return known
        rows = list(known)
        for index in range(len(known), count):
            span = self._first * math.exp(_PACE * (index - 1)) * math.expm1(_PACE)
            rows.append(self._scheme.advance(rows[-1], span))
        self._rows = known = np.array(rows)
        return known


#: Strategies that run side by side meet the same fits. A grid takes about 0.2 MB.
grid_for = lru_cache(maxsize=64)(Grid)
