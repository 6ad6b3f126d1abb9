"""The form of the network's solution, and the region where it is trained.

Rescaling leaves five inputs, so one network covers every pair::

    a = √(s/(2k))    ξ = ln(κz/k)/a    θ = kτ    d = 2a(c/s − ½)    M = (1 − e^(aξ))/a
    h_θ = h_ξξ + h_ξ² + (pM + d) h_ξ + p(p − 1) M²/4

The terminal condition, log utility and the long-run solution are built in::

    h = λθ + (q − 1) y [bξ − qI/2 + N₀ + (1 − u)² ξ (N₁ + N₂ qM/2)]

Here ``y = 1 − e^(−qθ)``, ``u = qθ/(qθ + 2)``, ``b = (a + d)/2``, I is the integral of M, and N₀, N₁
and N₂ are the network's outputs. Stored weights mean nothing without this file: a change to the
form or the inputs, or a wider region, needs a new format version.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.solvers._equation import Equation

INPUTS, OUTPUTS = 5, 3

MOST_A = 0.8
MOST_D = 0.8
LEAST_Q, MOST_Q = 0.25, 2.25
#: Nearer than this to losing its long-run limit, the solution relaxes too slowly to be learnt.
LEAST_MARGIN = 0.4
#: Bounds of the position ``(a + WIDENING) ξ``, which is about ln(κz/k) unless a is small.
LEFT, RIGHT = -3.4, 3.4
WIDENING = 0.25

#: The network's first two inputs are ``CLOCK_GAIN · u − 1`` and ``POSITION_GAIN · position``.
CLOCK_GAIN, POSITION_GAIN = 3.0, 0.5
#: The ``qθ`` at which u is one half.
HALF_TIME = 2.0


@dataclass(frozen=True)
class Scaled:
    """The three numbers that stand for a model and a gamma."""

    a: Floats
    d: Floats
    q: Floats

    @classmethod
    def of(cls, equation: Equation) -> Self:
        """Rescale an equation."""
        a = np.sqrt(equation.s / (2 * equation.k))
        return cls(a, a * (2 * equation.c / equation.s - 1), equation.q)

    def __getitem__(self, index: Any) -> "Scaled":
        return Scaled(self.a[index], self.d[index], self.q[index])

    def equation(self) -> Equation:
        """An equation that rescales to these numbers, with k = κ = 1."""
        a, one = self.a, np.ones_like(self.a)
        return Equation(one, one, 2 * a * a, a * (a + self.d), self.q**2, self.q)

    def limits(self, margin: float = LEAST_MARGIN) -> dict[str, Bools]:
        """Each limit of the trained region: what breaking it means, and who keeps to it."""
        return {
            "reversion is weak against the spread's volatility": (self.a <= MOST_A),
            "the legs' volatilities differ widely for this reversion": (np.abs(self.d) <= MOST_D),
            f"gamma is outside {1 - LEAST_Q**-2:.0f} to {1 - MOST_Q**-2:.2f}": (
                (self.q >= LEAST_Q) & (self.q <= MOST_Q)
            ),
            "reversion is too weak for so cautious a gamma": (
                (self.equation().margin() >= margin * self.a)
                # Otherwise the solution flows in from the left, where training never looks.
                & (self.q**2 + self.d * (self.a + 0.1) >= 0)
            ),
        }

    def trained(self, margin: float = LEAST_MARGIN) -> Bools:
        """Whether the network was trained on such models."""
        return np.logical_and.reduce(list(self.limits(margin).values()))

    def inputs(self) -> Floats:
        """The network's last three inputs, each within about ±1.5, a row a model."""
        middle = math.sqrt(LEAST_Q * MOST_Q)
        return np.stack([3 * self.a - 1, self.d, np.log(self.q / middle)], axis=-1)

    def growth(self) -> Floats:
        """``λ / (q − 1)``, where λ is the long-run growth of h per unit of θ."""
        b = (self.a + self.d) / 2
        return b * (b * (self.q + 1) - self.a) + self.q / 2


def draw_models(random: np.random.Generator, count: int, margin: float = LEAST_MARGIN) -> Scaled:
    """Models from all over the trained region: uniform in a, d and ln q."""
    low, high = [0, -MOST_D, math.log(LEAST_Q)], [MOST_A, MOST_D, math.log(MOST_Q)]
    a, d, log_q = random.uniform(low, high, (2 * count + 100, 3)).T
    drawn = Scaled(a.clip(1e-9), d, np.exp(log_q))
    return drawn[np.flatnonzero(drawn.trained(margin))[:count]]


def integral_of_m(a: Floats, xi: Floats) -> Floats:
    """``I = (ξ + M)/a``, without the cancellation at small aξ."""
    x = a * xi
    small = np.abs(x) < 1e-3
    safe = np.where(small, 1, x)
    return -(xi**2) * np.where(small, 1 / 2 + x / 6 + x * x / 24, (np.expm1(safe) - safe) / safe**2)
