"""Finite differences for the slope of h, in units that make every model look alike.

With ``R = k + s/2 + |c|``, ``x = ln(κz/R)``, ``t = Rτ``, ``ε = s/(2R)``, ``m = k/R − eˣ`` and
``δ = (c − s/2)/R``, the slope ``U = ε h_x`` solves::

    U_t = ε U_xx + (2U + p m + δ) U_x − p eˣ (U + (p − 1) m / 2),    U(0, x) = 0

Every coefficient is at most of order one, and U varies on a scale of one in x however small ε is.
So one fixed grid serves all models, and the answer is a smooth function of the parameters.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from cointel_bt._checks import Floats

STEP = 0.125
NODES = np.arange(-14, 9 + STEP, STEP)
_GROWTH = np.exp(NODES)
_REACH = 3

_FIRST = np.array([-1, 9, -45, 0, 45, -9, 1]) / (60 * STEP)
_SECOND = np.array([2, -27, 270, -490, 270, -27, 2]) / (180 * STEP**2)
# Added in proportion to the speed, this turns _FIRST into the fifth-order upwind difference.
_UPWIND = np.array([1, -6, 15, -20, 15, -6, 1]) / (60 * STEP)

# Points past the ends are multiples of the end point.
_PADDED = np.arange(-_REACH, len(NODES) + _REACH)
_SOURCE = _PADDED.clip(0, len(NODES) - 1)

# With negative gamma and small ε, a front runs off to the left and steepens into a shock.
# Following it would triple the cost, so it is blurred once z is below 2% of its usual level.
_SPONGE = 0.1 * (-NODES - 4).clip(0) ** 1.5

# A step is halved while its error estimate is above this, which happens only at such fronts.
_TOLERANCE = 1e-3 * (1 + _GROWTH) * (1 + np.logaddexp(0, -NODES - 4) ** 2)
_HALVINGS = 4


@cache
def _operators(settles: bool) -> tuple[Floats, Floats, Floats, Floats]:
    """The multiples past the ends, and the three stencils as banded matrices.

    On the right U grows as eˣ. On the left it levels off if the long-run solution spreads that
    way, and otherwise dies away as eˣ.
    """
    factors = np.exp(STEP * (_PADDED - _SOURCE).clip(0 if settles else -_REACH))
    return factors, _bands(_FIRST, factors), _bands(_SECOND, factors), _bands(_UPWIND, factors)


def _bands(stencil: Floats, factors: Floats) -> Floats:
    """The stencil as a matrix, whose row i and column i + j stand at ``[_REACH + j, i]``."""
    bands = np.zeros((len(stencil), len(NODES)))
    rows = np.arange(len(NODES))
    for offset, weight in enumerate(stencil):
        bands[_SOURCE[rows + offset] - rows + _REACH, rows] += weight * factors[rows + offset]
    return bands


class Scheme:
    """Steps one model's U through time."""

    def __init__(self, pull: float, epsilon: float, delta: float, p: float, settles: bool) -> None:
        self._factors, self._first_bands, second_bands, self._upwind_bands = _operators(settles)
        gap = pull - _GROWTH
        self._epsilon = epsilon
        q = math.sqrt(p)
        self._diffusion = np.maximum(epsilon, q * (1 - q) * _SPONGE)
        self._diffusion_bands = self._diffusion * second_bands
        self._drift = p * gap + delta
        self._decay = p * _GROWTH
        self._target = (1 - p) * gap / 2
        self._reward = p * (p - 1) * gap**2 / 4
        self._tolerance = _TOLERANCE * abs(q - 1) * (q + abs(delta) + epsilon)
        self._limit = 4 * abs(q - 1) * (q + 1) * (1 + _GROWTH)

    def advance(self, u: Floats, span: float, halvings: int = _HALVINGS) -> Floats:
        """U after ``span`` more time."""
        with np.errstate(all="ignore"):
            after, error = self._step(u, span)
        if (np.abs(error) <= self._tolerance).all():
            return after
        if halvings:
            middle = self.advance(u, span / 2, halvings - 1)
            return self.advance(middle, span / 2, halvings - 1)
        return self._monotone_step(u, span)

    def level_rate(self, rows: Floats, node: int) -> Floats:
        """``ε h_t`` at one node, for each row of U."""
        u = rows[:, node]
        slope = rows[:, node - _REACH : node + _REACH + 1] @ _FIRST
        return self._epsilon * slope + (u + self._drift[node]) * u + self._reward[node]

    def _rate(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """``U_t``, with the speed and ``U_x`` that went into it."""
        padded = u[_SOURCE] * self._factors
        speed = u + u + self._drift
        slope = np.correlate(padded, _FIRST)
        rate = speed * slope + np.abs(speed) * np.correlate(padded, _UPWIND)
        rate += self._diffusion * np.correlate(padded, _SECOND)
        rate += self._decay * (self._target - u)
        return rate, speed, slope

    def _step(self, u: Floats, span: float) -> tuple[Floats, Floats]:
        """One step of RODAS3, a third-order L-stable Rosenbrock method, and its error estimate."""
        rate, speed, slope = self._rate(u)
        bands = (
            speed * self._first_bands + np.abs(speed) * self._upwind_bands + self._diffusion_bands
        )
        solve = _Inverse(2 / span + self._decay - 2 * slope, bands)
        k1 = solve(rate)
        k2 = solve(rate + 4 / span * k1)
        shared = (k1 - k2) / span
        u = u + 2 * k1
        k3 = solve(self._rate(u)[0] + shared)
        u = u + k3
        k4 = solve(self._rate(u)[0] + shared - 8 / (3 * span) * k3)
        return u + k4, k4

    def _monotone_step(self, u: Floats, span: float) -> Floats:
        """A first-order implicit upwind step, which cannot oscillate or overflow."""
        speed = (u + u + self._drift) / STEP
        spread = self._epsilon / STEP**2
        bands = np.zeros_like(self._first_bands)
        bands[_REACH - 1, 1:] = spread - speed[1:].clip(max=0)
        bands[_REACH + 1, :-1] = spread + speed[:-1].clip(min=0)
        bands[_REACH] = -bands.sum(axis=0)
        after = _Inverse(1 / span + self._decay, bands)(u / span + self._decay * self._target)
        return np.fmin(np.fmax(after, -self._limit), self._limit)


class _Inverse:
    """Solves ``(diagonal − bands) x = b``. To LAPACK, our layout of bands is the transpose."""

    def __init__(self, diagonal: Floats, bands: Floats) -> None:
        matrix = np.zeros((3 * _REACH + 1, len(NODES)), order="F")
        np.negative(bands, out=matrix[_REACH:])
        matrix[2 * _REACH] += diagonal
        self._factors, self._pivots, _ = dgbtrf(matrix, _REACH, _REACH, overwrite_ab=True)

    def __call__(self, b: Floats) -> Floats:
        return dgbtrs(self._factors, _REACH, _REACH, b, self._pivots, trans=1)[0]
