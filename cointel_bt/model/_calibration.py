"""Fitting the model to windows of prices, many lanes at once.

The follower's return is regressed on the price ratio and on the leader's return in the same bar.
The second regressor removes the noise that both legs share, and makes the regression the model's
Gaussian likelihood given the leader's path, so that the two choices of leader can be compared.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from cointel_bt._checks import Bools, Floats, PerLane
from cointel_bt.model._parameters import Cointelation, ModelLanes

LEADERS = ("auto", "x", "y")
MIN_RETURNS = 20
#: A window's drift is mostly noise, so it is shrunk towards zero with this prior deviation.
DRIFT_PRIOR = 0.1
# A gap that all but closes within a bar says only that kappa is large.
_LARGEST_PULL = 0.95
NO_VARIANCE = 1e-20


@dataclass(frozen=True)
class Fits:
    """A fit for each lane. In ``models``, X is whichever leg leads.

    Attributes:
        models: Valid everywhere: kappa is 0 where nothing reverts, and failed lanes hold filler.
        x_leads: Whether the leader is the first leg given.
        failed: Where a leg, or the ratio of the legs, did not move in the window.
        reverts: Where the fit succeeded with kappa > 0 and mu + kappa > 0.
        kappa_error: The regression's standard error of kappa.
    """

    models: ModelLanes
    x_leads: Bools
    failed: Bools
    reverts: Bools
    kappa_error: Floats

    @classmethod
    def given(cls, model: Cointelation, x_leads: bool) -> "Fits":
        """A known model, shared by all lanes."""
        reverts = model.kappa > 0 and model.mu + model.kappa > 0
        leads, failed, reverting = np.array([[x_leads], [False], [reverts]])
        return cls(ModelLanes.of(model), leads, failed, reverting, np.zeros(1))

    def spread(self, x: Floats, y: Floats) -> Floats:
        """``z``: level times leader over follower."""
        return self.models.level * np.where(self.x_leads, x / y, y / x)

    def as_given(self, leader: Floats, follower: Floats) -> tuple[Floats, Floats]:
        """Values for leader and follower, in the order in which the legs were given."""
        return np.where(self.x_leads, leader, follower), np.where(self.x_leads, follower, leader)


def resting_ratio(models: Any, x_leads: Any) -> tuple[Floats, Floats]:
    """The x/y at which models that revert come to rest, and two deviations of its logarithm.

    The spread z rests at (μ + κ)/κ, and ln z has the variance s/(2(μ + κ)) about it. ``models``
    has the parameters as attributes.
    """
    speed, sigma, eta = models.mu + models.kappa, models.sigma, models.eta
    variance = (sigma - eta) ** 2 + 2 * (1 - models.rho) * sigma * eta
    with np.errstate(all="ignore"):
        ratio = speed / models.kappa / models.level
        return np.where(x_leads, ratio, 1 / ratio), 2 * np.sqrt(variance / (2 * speed))


class Regression(NamedTuple):
    """Follower's return − leader's = excess + slope (ratio/mean − 1) + tilt × leader's surprise."""

    mean_ratio: Floats
    leader_mean: Floats
    leader_variance: Floats
    excess: Floats
    slope: Floats
    slope_error: Floats
    tilt: Floats
    residual_variance: Floats
    failed: Bools


def calibrate(x: Floats, y: Floats, bars_per_year: float, leader: str = "auto") -> Fits:
    """Fit each lane of closes, of shape (lanes, bars). ``leader`` is one of ``LEADERS``."""
    with np.errstate(all="ignore"):
        return_x, return_y = x[:, 1:] / x[:, :-1] - 1, y[:, 1:] / y[:, :-1] - 1
        forward = _regress(x[:, :-1] / y[:, :-1], return_x, return_y)
        backward = _regress(y[:, :-1] / x[:, :-1], return_y, return_x)
        return likelier_fit(forward, backward, return_x.shape[1], bars_per_year, leader)


def likelier_fit(
    forward: Regression,
    backward: Regression,
    count: PerLane,
    bars_per_year: PerLane,
    leader: str = "auto",
) -> Fits:
    """The fit with x leading or the one with y: the likelier, unless ``leader`` says which."""
    if leader == "auto":
        x_leads = ~(
            forward.leader_variance * forward.residual_variance
            > backward.leader_variance * backward.residual_variance
        )
    else:
        x_leads = np.full(len(forward.slope), leader == "x")
    best = Regression(*np.where(x_leads, forward, backward))
    return _in_years(best, x_leads, forward.failed | backward.failed, count, bars_per_year)


def _regress(ratio: Floats, leader: Floats, follower: Floats) -> Regression:
    count = ratio.shape[1]
    # The difference, rather than the follower, keeps its precision when the legs are near twins.
    difference = follower - leader
    mean_ratio, leader_mean, excess = (a.mean(axis=1) for a in (ratio, leader, difference))
    gap = ratio / mean_ratio[:, None] - 1
    surprise = leader - leader_mean[:, None]
    difference -= excess[:, None]

    def covariance(a: Floats, b: Floats) -> Floats:
        return (a * b).sum(axis=1) / count

    gg, gs, ss = covariance(gap, gap), covariance(gap, surprise), covariance(surprise, surprise)
    gd, sd, dd = (covariance(other, difference) for other in (gap, surprise, difference))
    variance, slope, error, tilt, residual = least_squares(count, gg, gs, ss, gd, sd, dd)
    failed = ~(np.minimum(np.minimum(gg, ss), residual) > NO_VARIANCE)
    return Regression(
        mean_ratio, leader_mean, variance, excess, slope, error, tilt, residual, failed
    )


def least_squares(
    count: PerLane, gg: Floats, gs: Floats, ss: Floats, gd: Floats, sd: Floats, dd: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The leader's variance, the slope, its error, the tilt and the residual variance.

    The arguments are the covariances of the gap g, the leader's surprise s and the difference d.
    """
    determinant = gg * ss - gs * gs
    slope, tilt = (gd * ss - sd * gs) / determinant, (sd * gg - gd * gs) / determinant
    residual = (dd - slope * gd - tilt * sd) * count / (count - 3)
    error = np.sqrt(residual * ss / determinant / count)
    return ss * count / (count - 1), slope, error, tilt, residual


def _in_years(
    fit: Regression, x_leads: Bools, failed: Bools, count: PerLane, bars_per_year: PerLane
) -> Fits:
    """Annual parameters whose exact one-bar moments are those of the regression."""
    step = 1 / bars_per_year
    sigma = np.sqrt(fit.leader_variance / step)
    trust = DRIFT_PRIOR**2 / (DRIFT_PRIOR**2 + sigma**2 / (count * step))
    mu = trust * np.log1p(fit.leader_mean) / step
    # The follower's drift moves with the leader's, or shrinking mu would fake a gap between them.
    drift = fit.leader_mean + fit.excess + (1 + fit.tilt) * (np.expm1(mu * step) - fit.leader_mean)
    pull = np.minimum(fit.slope - drift, _LARGEST_PULL)
    slope = pull + drift
    pulled = (pull > 0) & (slope > 0) & ~failed
    kappa = np.where(pulled, -np.log1p(-pull) / step, 0.0)
    mean_spread = slope / (kappa * step * (1 - pull) * exprel((mu + kappa) * step))
    level = np.where(pulled, mean_spread, 1.0) / fit.mean_ratio

    # Within a bar, reversion has already undone part of the noise.
    s = (
        (fit.tilt**2 * fit.leader_variance + fit.residual_variance)
        / step
        / exprel(-2 * kappa * step)
    )
    bound = 0.9999 * sigma * np.sqrt(s)
    u = np.clip(-fit.tilt * sigma**2 / exprel(-kappa * step), -bound, bound)
    eta = np.sqrt(s - 2 * u + sigma**2)
    rho = (sigma**2 - u) / (sigma * eta)

    found = np.array([mu, sigma, eta, kappa, rho, level])
    failed = failed | ~np.isfinite(found).all(axis=0)
    filler = np.array([[0.0], [1.0], [1.0], [0.0], [0.0], [1.0]])
    models = ModelLanes(*np.where(failed, filler, found))
    error = np.where(failed, np.inf, fit.slope_error / step / (1 - np.maximum(pull, 0)))
    return Fits(models, x_leads, failed, pulled & ~failed & (mu + kappa > 0), error)
