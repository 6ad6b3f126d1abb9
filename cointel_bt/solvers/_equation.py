"""The coefficients of the control problem, and its exact limits.

With value ``f(t, z) v^γ / γ``, ``h = ln f / (1 − γ)``, ``x = ln z`` and time left ``τ``::

    h_τ = s (h_xx + h_x²) / 2 + (p m + c − s/2) h_x + p (p − 1) m² / (2s),    h(0, x) = 0
    weight of X = p m / s + h_x,    m = k − κ z
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cointel_bt._checks import Bools, Floats, PerLane
from cointel_bt.model._parameters import ModelLanes

# Far beyond any market, and near enough to 1 that no product of coefficients overflows.
_TINY, _HUGE = 1e-30, 1e30


def clip_spread(values: Any) -> Floats:
    """Positive numbers, kept where arithmetic on them stays finite. NaN becomes tiny."""
    return np.fmin(np.fmax(values, _TINY), _HUGE)


@dataclass(frozen=True)
class Equation:
    """The coefficients, as arrays of one shape: (lanes,), or (1,) where the lanes share them.

    Attributes:
        k: ``mu + kappa``.
        kappa: Speed of reversion.
        s: Variance of ln z per year.
        c: ``eta² − rho sigma eta``.
        p: ``1 / (1 − gamma)``.
        q: ``√p``.
    """

    k: Floats
    kappa: Floats
    s: Floats
    c: Floats
    p: Floats
    q: Floats

    @classmethod
    def of(cls, models: ModelLanes, gamma: PerLane) -> Self:
        """The equation of each lane. Lanes that do not revert get harmless coefficients."""
        with np.errstate(all="ignore"):
            s = clip_spread(models.spread_variance)
            c = np.fmin(
                np.fmax(models.eta * (models.eta - models.rho * models.sigma), -_HUGE), _HUGE
            )
            p = 1 / clip_spread(1 - np.asarray(gamma, float))
            k = clip_spread(models.mu + models.kappa)
        columns = np.broadcast_arrays(k, clip_spread(models.kappa), s, c, p, np.sqrt(p))
        if all((column == column[0]).all() for column in columns):
            return cls(*(column[:1] for column in columns))
        return cls(*columns)

    def __len__(self) -> int:
        return len(self.k)

    def lane(self, index: int) -> tuple[float, ...]:
        """One lane's ``k, kappa, s, c, p``."""
        return tuple(float(v[index]) for v in (self.k, self.kappa, self.s, self.c, self.p))

    def myopic_weight(self, z: Floats) -> Floats:
        """The weight with no time left, or with log utility."""
        return self.p * (self.k - self.kappa * z) / self.s

    def long_run_weight(self, z: Floats) -> Floats:
        """The weight with unlimited time, where :meth:`settles`."""
        return (self.q * (self.k - self.kappa * z) + (self.q - 1) * self.c) / self.s

    def margin(self) -> Floats:
        """How firmly, per year, the optimally tilted spread comes back from z near 0.

        The long-run formula needs the tilted spread to be recurrent, and the terminal condition
        to be integrable against its stationary law. Each holds where its term is positive.
        """
        recurrent = self.q * (self.k + self.c) - self.s / 2
        integrable = ((self.q + 1) * (self.q * self.k + self.c) - self.s) / 2
        return np.minimum(recurrent, integrable)

    def settles(self) -> Bools:
        """Whether the weight tends to :meth:`long_run_weight` as the horizon grows."""
        return self.margin() > 0
