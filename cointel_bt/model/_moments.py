"""Exact first and second moments of the model over a step."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from cointel_bt._checks import Floats, check_number
from cointel_bt.model._parameters import Cointelation, ModelLanes


class Moments(NamedTuple):
    """E[X], E[Y], E[X²], E[XY] and E[Y²]."""

    x: float
    y: float
    xx: float
    xy: float
    yy: float


def moments(model: Cointelation, x: float, y: float, years: float) -> Moments:
    """The exact moments of the prices after ``years``, given today's prices ``x`` and ``y``.

    Args:
        model: The parameters, per year.
        x: The leader's price.
        y: The follower's price.
        years: How far ahead.
    """
    check_number("x", x, above=0)
    check_number("y", y, above=0)
    check_number("years", years, at_least=0)
    scale = np.array([model.level, 1, model.level**2, model.level, 1])
    now = scale * [x, y, x * x, x * y, y * y]
    return Moments(*(_propagator(ModelLanes.of(model), years)[0] @ now / scale).tolist())


def _propagator(models: ModelLanes, years: float) -> Floats:
    """For each lane, the matrix that carries the five moments of (level X, Y) forward."""
    mu, sigma, eta, kappa = models.mu, models.sigma, models.eta, models.kappa
    rates = np.zeros((len(mu), 5, 5))
    rates[:, 0, 0] = mu
    rates[:, 1, 0], rates[:, 1, 1] = kappa, -kappa
    rates[:, 2, 2] = 2 * mu + sigma**2
    rates[:, 3, 2], rates[:, 3, 3] = kappa, mu - kappa + models.rho * sigma * eta
    rates[:, 4, 3], rates[:, 4, 4] = 2 * kappa, eta**2 - 2 * kappa
    return expm(years * rates)


class LogReturns:
    """Means and covariances of one step's log returns, matched to the exact moments."""

    def __init__(self, models: ModelLanes, years: float) -> None:
        carry = np.ascontiguousarray(_propagator(models, years).transpose(1, 2, 0))
        self._carry = carry[0, 0], *carry[1, :2], *carry[3, 2:4], *carry[4, 2:]
        self.variance_x = models.sigma**2 * years
        self.mean_x = models.mu * years - self.variance_x / 2

    def of_follower(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Y's mean, its variance, and its covariance with X, at spread ``z``."""
        # Each name is a moment after the step, then the moment before it that it draws on.
        x_x, y_x, y_y, xy_xx, xy_xy, yy_xx, yy_xy, yy_yy = self._carry
        y = y_x * z + y_y
        variance = np.log(((yy_xx * z + yy_xy) * z + yy_yy) / (y * y))
        covariance = np.log((xy_xx * z + xy_xy) / (x_x * y))
        return np.log(y) - variance / 2, variance, covariance
