"""How far a calibration may be off: its standard errors, and the bias of kappa."""

import math

import numpy as np

from cointel_bt._checks import Floats, PerLane
from cointel_bt.model._parameters import Cointelation, ModelLanes


def corrected_kappa(models: ModelLanes, years: PerLane) -> Floats:
    """Kappa less its small-sample bias, and at least 0.

    An autoregression overstates kappa by about 4/years. Only the share of the spread's variance
    that the leader's return leaves unexplained carries that bias into this regression.
    """
    unexplained = models.eta**2 * (1 - models.rho**2) / models.spread_variance
    return np.maximum(models.kappa - 4 * unexplained / years, 0.0)


def standard_errors(
    model: Cointelation, leader: Floats, follower: Floats, bars_per_year: float
) -> dict[str, float]:
    """The error of each parameter, allowing for fat tails and for clusters of volatility."""
    return_x, return_y = leader[1:] / leader[:-1] - 1, follower[1:] / follower[:-1] - 1
    root_years = math.sqrt(len(return_x) / bars_per_year)
    ratio = leader[:-1] / follower[:-1]
    gap = ratio / ratio.mean() - 1
    pull = -math.expm1(-model.kappa / bars_per_year)
    a, b = _standardised(return_x), _standardised(return_y - pull * gap)

    # White's error of the slope on the gap, once the leader's return is taken out of both sides.
    gap, moved = (v - v.mean() - a * (a @ v) / len(a) for v in (gap, return_y))
    residual = moved - gap * (gap @ moved) / (gap @ gap)
    slope_error = float(np.linalg.norm(gap * residual) / (gap @ gap))
    return {
        "mu": model.sigma / root_years,
        "sigma": model.sigma * _error_of_mean(a * a) / 2,
        "eta": model.eta * _error_of_mean(b * b) / 2,
        "kappa": slope_error * bars_per_year / (1 - pull),
        "rho": _error_of_mean(a * b - np.mean(a * b) * (a * a + b * b) / 2),
        "level": model.level * model.eta / (model.kappa * root_years) if model.kappa else math.inf,
    }


def _standardised(values: Floats) -> Floats:
    return (values - values.mean()) / values.std()


def _error_of_mean(values: Floats) -> float:
    """By the means of √n consecutive batches, which keeps any serial dependence."""
    batches = math.isqrt(len(values))
    sums = np.add.reduceat(values - values.mean(), np.arange(batches) * len(values) // batches)
    return math.sqrt(sums @ sums * batches / (batches - 1)) / len(values)
