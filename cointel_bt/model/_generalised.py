"""The article's generalised SDE, which spans the usual one-factor diffusions."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaincinv, exprel, gammaincinv, ndtr

from cointel_bt._checks import Floats, check_number
from cointel_bt.errors import SettingError
from cointel_bt.model._calendar import TRADING_DAYS
from cointel_bt.model._paths import check_paths, check_range, count_substeps, noise_blocks

# A step's variance is held to about a hundredth of the squared price.
_VARIANCE_AS_SPEED = 10
# Beyond this shape the bound is 20 deviations away, and a normal variate is far cheaper.
_NORMAL_SHAPE = 400


@dataclass(frozen=True, kw_only=True)
class GeneralisedSDE:
    """``dP = theta (mu − P) dt + sigma P^alpha (1 − P²)^beta dW``. Time is in years.

    Attributes:
        theta: Speed of reversion, per year. With ``mu`` = 0, minus the rate of growth.
        mu: The long-run mean.
        sigma: Scale of the noise, per √year.
        alpha: From 0 to 1. Above 0, the noise dies at zero and P is never negative.
        beta: From 0 to 1. Above 0, the noise dies at ±1 and P stays between them.
    """

    theta: float = 0.0
    mu: float = 0.0
    sigma: float
    alpha: float = 0.0
    beta: float = 0.0

    def __post_init__(self) -> None:
        check_number("theta", self.theta)
        check_number("mu", self.mu)
        check_number("sigma", self.sigma, above=0)
        check_number("alpha", self.alpha, at_least=0, at_most=1)
        check_number("beta", self.beta, at_least=0, at_most=1)
        for bound, inwards in zip(self.bounds, (1, -1), strict=True):
            if math.isfinite(bound) and inwards * self.theta * (self.mu - bound) < 0:
                raise SettingError(
                    f"With theta = {self.theta:g} and mu = {self.mu:g} the drift pushes P past its "
                    f"bound of {bound:g}. Give a positive theta and a mu within the bounds."
                )

    @classmethod
    def lognormal(cls, sigma: float, *, drift: float = 0.0) -> Self:
        """Proportional returns, as the leader of a pair has.

        Args:
            sigma: Volatility, per √year.
            drift: Expected growth, per year.
        """
        check_number("drift", drift)
        return cls(theta=-drift, sigma=sigma, alpha=1.0)

    @classmethod
    def normal(cls, sigma: float) -> Self:
        """Absolute returns: Brownian motion.

        Args:
            sigma: Deviation of the change, per √year.
        """
        return cls(sigma=sigma)

    @classmethod
    def ou(cls, theta: float, mu: float, sigma: float) -> Self:
        """Ornstein-Uhlenbeck: reverting, and of either sign.

        Args:
            theta: Speed of reversion, per year.
            mu: The long-run mean.
            sigma: Scale of the noise, per √year.
        """
        return cls(theta=theta, mu=mu, sigma=sigma)

    @classmethod
    def cir(cls, theta: float, mu: float, sigma: float) -> Self:
        """Cox-Ingersoll-Ross: reverting, and never negative.

        Args:
            theta: Speed of reversion, per year.
            mu: The long-run mean.
            sigma: Scale of the noise, per √year.
        """
        return cls(theta=theta, mu=mu, sigma=sigma, alpha=0.5)

    @classmethod
    def bounded(cls, theta: float, mu: float, sigma: float) -> Self:
        """Reverting within [−1, 1], like a correlation: the Jacobi process.

        Args:
            theta: Speed of reversion, per year.
            mu: The long-run mean.
            sigma: Scale of the noise, per √year.
        """
        return cls(theta=theta, mu=mu, sigma=sigma, beta=0.5)

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and highest values that P can take."""
        upper = 1.0 if self.beta else math.inf
        return 0.0 if self.alpha else -upper, upper

    def simulate(
        self,
        start: float,
        bars: int,
        *,
        seed: int = 0,
        paths: int = 1,
        bars_per_year: float = TRADING_DAYS,
    ) -> Floats:
        """Values of shape (paths, bars), from ``start``, with the seeding of ``simulate``.

        Each step is drawn, with the right mean and variance, from a law that lives within the
        bounds, so nothing is clipped. The normal, OU and lognormal cases are exact.

        Args:
            start: The first value, within ``bounds``.
            bars: Values in each path, the starting one included.
            seed: With a path's number, this fixes the path.
            paths: How many paths, or a ``range`` of their numbers.
            bars_per_year: Bars in a year: one over the step.
        """
        lower, upper = (bound if math.isfinite(bound) else None for bound in self.bounds)
        check_number("start", start, at_least=lower, at_most=upper)
        check_paths(bars, seed, paths, bars_per_year)
        substeps = self._substeps(bars_per_year)
        values = np.empty((bars, paths))
        values[0] = now = np.full(paths, float(start))
        with np.errstate(all="ignore"):
            for rows, noise in noise_blocks(seed, paths, bars, substeps, 1):
                for row, shocks in zip(
                    values[rows], noise.reshape(-1, substeps, paths), strict=True
                ):
                    for shock in shocks:
                        now = self._step(now, shock, 1 / bars_per_year / substeps)
                    row[:] = now
        check_range(values, 1e100)
        return values.T

    def _substeps(self, bars_per_year: float) -> int:
        if not self.beta and (not self.alpha or (self.alpha == 1 and not self.theta * self.mu)):
            return 1
        wild = self.sigma**2 * _VARIANCE_AS_SPEED if self.beta or self.alpha == 1 else 0.0
        return max(
            count_substeps("The size of theta", abs(self.theta), bars_per_year),
            count_substeps(f"{_VARIANCE_AS_SPEED} sigma²", wild, bars_per_year),
        )

    def _step(self, now: Floats, shock: Floats, step: float) -> Floats:
        mean = self.mu + (now - self.mu) * np.exp(-self.theta * step)
        if self.alpha == 1 and not self.beta:
            relax = np.exp(-self.theta * step / 2)
            growth = np.exp(self.sigma * math.sqrt(step) * shock - self.sigma**2 * step / 2)
            inflow = self.mu * (1 - relax)
            return (now * relax + inflow) * growth * relax + inflow
        # Taken half-way along the drift, so that a path can leave a bound with some noise.
        middle = np.clip((now + mean) / 2, *self.bounds)
        size = self.sigma * middle**self.alpha * (1 - middle**2) ** self.beta
        deviation = size * np.sqrt(step * exprel(-2 * self.theta * step))
        lower, upper = self.bounds
        if self.beta:
            return lower + (upper - lower) * _beta(
                (mean - lower) / (upper - lower), deviation / (upper - lower), shock
            )
        return _gamma(mean, deviation, shock) if self.alpha else mean + deviation * shock


def _gamma(mean: Floats, deviation: Floats, shock: Floats) -> Floats:
    """The gamma variate of that mean and deviation, at the shock's quantile."""
    shape = (mean / deviation) ** 2
    drawn = np.maximum(mean + deviation * shock, 0.0)
    skewed = (shape > 0) & (shape < _NORMAL_SHAPE)
    drawn[skewed] = mean[skewed] * gammaincinv(shape[skewed], ndtr(shock[skewed])) / shape[skewed]
    return drawn


def _beta(mean: Floats, deviation: Floats, shock: Floats) -> Floats:
    """Likewise on [0, 1]. Where no such law has that deviation, nearly the widest is used."""
    total = np.maximum(mean * (1 - mean) / deviation**2 - 1, 0.01)
    a, b = mean * total, (1 - mean) * total
    drawn = np.clip(mean + deviation * shock, 0.0, 1.0)
    skewed = (np.minimum(a, b) > 0) & (np.minimum(a, b) < _NORMAL_SHAPE)
    drawn[skewed] = betaincinv(a[skewed], b[skewed], ndtr(shock[skewed]))
    return drawn
