"""The article's three checks of cointelation: correlation by horizon, crosses, and zones.

Prices are of shape (bars,), the leader first. Horizons are in bars, and ``step`` is a bar in years.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from cointel_bt._checks import Floats
from cointel_bt.model._parameters import Cointelation

#: The article's λ for "regular financial data".
ARTICLE_LAMBDA = 1.75
# A random walk of n steps crosses its own mean this many times √n, on average.
_WALK_CROSSES = 2 * math.asinh(math.sqrt(3)) / math.pi
_FEWEST_IN_ZONE = 5


def measured_correlation(leader: Floats, follower: Floats, horizons: list[int]) -> Floats:
    """The correlation of overlapping returns over each horizon."""
    return np.array(
        [_correlation(leader[h:] / leader[:-h], follower[h:] / follower[:-h]) for h in horizons]
    )


def model_correlation(model: Cointelation, horizons: Floats, step: float) -> Floats:
    """The model's own correlation of returns over each horizon, for small spreads."""
    years = horizons * step
    phi = years * exprel(-model.kappa * years)
    u = model.sigma**2 - model.rho * model.sigma * model.eta
    variance = model.sigma**2 * years
    return (variance - u * phi) / np.sqrt(
        variance * (variance - 2 * u * phi + model.spread_variance * phi)
    )


def article_correlation(model: Cointelation, horizons: Floats, step: float) -> Floats:
    """The article's approximation of the inferred correlation."""
    return 1 - (1 - model.rho) * np.exp(-ARTICLE_LAMBDA * model.kappa * step * (horizons - 1))


class Crosses(NamedTuple):
    """How often the log spread crossed its mean, and how often it should have."""

    measured: float
    model: float
    paper: float
    random_walk: float


def crosses(leader: Floats, follower: Floats, kappa: float, step: float) -> Crosses:
    """Count the crosses. The article's free constant is set so that κ = 0 gives a random walk's."""
    spread = np.log(leader / follower)
    steps = len(spread) - 1
    walk = _WALK_CROSSES * math.sqrt(steps)
    pull = min(kappa * step, 1.0)
    return Crosses(
        measured=int(np.count_nonzero(np.diff(spread > spread.mean()))),
        model=steps * math.acos(math.exp(-kappa * step)) / math.pi,
        paper=walk * (1 - pull) + steps * math.sqrt(pull) / 2,
        random_walk=walk,
    )


class Zones(NamedTuple):
    """The zone estimates, NaN where a zone holds too few bars, and the zones' bounds."""

    kappa: float
    rho: float
    lower: float
    upper: float
    bars_outside: int
    bars_inside: int


def zone_estimates(leader: Floats, follower: Floats, level: float, step: float) -> Zones:
    """Estimate κ from bars whose gap is beyond half its extreme, and ρ from the others.

    The gap is ``level X / Y − 1``: the article's X − Y would put all recent bars of a rising pair
    in the outer zone.
    """
    gap = level * leader[:-1] / follower[:-1] - 1
    return_x, return_y = leader[1:] / leader[:-1] - 1, follower[1:] / follower[:-1] - 1
    lower, upper = -abs(float(gap.min())) / 2, abs(float(gap.max())) / 2
    inside = (lower < gap) & (gap < upper)
    far, near = int((~inside).sum()), int(inside.sum())
    kappa = rho = math.nan
    if far >= _FEWEST_IN_ZONE:
        pull = gap[~inside] @ return_y[~inside] / (gap[~inside] @ gap[~inside])
        kappa = -math.log1p(-pull) / step if pull < 1 else math.inf
    if near >= _FEWEST_IN_ZONE:
        rho = _correlation(return_x[inside], return_y[inside])
    return Zones(kappa, rho, lower, upper, far, near)


def _correlation(a: Floats, b: Floats) -> float:
    a, b = a - a.mean(), b - b.mean()
    size = math.sqrt((a @ a) * (b @ b))
    return float(a @ b / size) if size else math.nan
