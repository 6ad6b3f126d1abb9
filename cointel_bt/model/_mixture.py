"""The band-wise Gaussian mixture: one normal for each band of equally many values."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from cointel_bt._checks import Floats, check_count
from cointel_bt.errors import DataError
from cointel_bt.model._simulation import MAX_PRICES, path_stream

MAX_BANDS = 1_000


class MixtureCheck(NamedTuple):
    """How far a mixture is from some values.

    Attributes:
        distance: The largest gap between the two distribution functions (Kolmogorov-Smirnov).
        normal_distance: The same for one normal with the mixture's mean and variance.
        p_value: The chance of such a distance if the mixture is right. It holds only for
            independent values that the fit did not see.
    """

    distance: float
    normal_distance: float
    p_value: float


@dataclass(frozen=True, eq=False)
class BandMixture:
    """A distribution approximated band by band. Make one with :meth:`fit`.

    Attributes:
        edges: The bounds between the bands, ascending. The outer two bands are open-ended.
        weights: The share of the values in each band.
        means: Each band's mean.
        deviations: Each band's standard deviation. Zero is a point mass.
    """

    edges: Floats
    weights: Floats
    means: Floats
    deviations: Floats

    @classmethod
    def fit(cls, values: ArrayLike, *, bands: int = 5) -> Self:
        """Cut the values at their quantiles. Equal values share a band, so there may be fewer.

        The mixture has exactly the mean and the variance of the values.

        Args:
            values: A sample, such as returns.
            bands: How many bands, at most.
        """
        check_count("bands", bands, 1, MAX_BANDS)
        ordered = _ordered(values)
        if len(ordered) < 2 * bands:
            raise DataError(
                f"{bands} bands need {2 * bands} values, and there are {len(ordered)}. "
                "Give more values or fewer bands."
            )
        cuts = np.unique(ordered[np.arange(1, bands) * len(ordered) // bands])
        edges = cuts[cuts > ordered[0]]
        parts = np.split(ordered, np.searchsorted(ordered, edges))
        # Measured from a band's first value, equal values have a deviation of exactly zero.
        described = [
            (len(part) / len(ordered), part[0] + (part - part[0]).mean(), (part - part[0]).std())
            for part in parts
        ]
        return cls(edges, *np.array(described).T)

    def band(self, values: ArrayLike) -> NDArray[np.intp]:
        """The band of each value, from 0. An edge belongs to the band above it.

        Args:
            values: In the units of those that were fitted.
        """
        return np.searchsorted(self.edges, _numbers(values), side="right")

    def cdf(self, values: ArrayLike) -> Floats:
        """The probability of each value or less.

        Args:
            values: In the units of those that were fitted.
        """
        points = _numbers(values)
        total = np.zeros(points.shape)
        for weight, mean, deviation in zip(self.weights, self.means, self.deviations, strict=True):
            total += weight * (ndtr((points - mean) / deviation) if deviation else points >= mean)
        return total

    def sample(self, count: int, *, seed: int = 0) -> Floats:
        """Independent draws. A normal's tails may reach beyond its band, and beyond the data.

        Args:
            count: How many.
            seed: The same seed gives the same draws.
        """
        check_count("count", count, 1, MAX_PRICES)
        check_count("seed", seed, 0)
        bands = path_stream(seed, 0).choice(len(self.weights), count, p=self.weights)
        noise = path_stream(seed, 1).standard_normal(count)
        return self.means[bands] + self.deviations[bands] * noise

    def check(self, values: ArrayLike) -> MixtureCheck:
        """Compare the mixture with values, best with some that it was not fitted to.

        The p-value takes the mixture as given, so it also rejects for the error of a small fit.

        Args:
            values: A sample, in the units of those that were fitted.
        """
        from scipy.stats import kstwo

        ordered = _ordered(values)
        mean = self.weights @ self.means
        deviation = np.sqrt(self.weights @ (self.deviations**2 + (self.means - mean) ** 2))
        normal = BandMixture(np.empty(0), np.ones(1), np.array([mean]), np.array([deviation]))
        distance = self._distance(ordered)
        p_value = float(kstwo.sf(distance, len(ordered)))
        return MixtureCheck(distance, normal._distance(ordered), p_value)

    def _distance(self, ordered: Floats) -> float:
        steps = np.arange(len(ordered) + 1) / len(ordered)
        at, just_below = self.cdf(ordered), self.cdf(np.nextafter(ordered, -np.inf))
        return float(max((steps[1:] - at).max(), (just_below - steps[:-1]).max()))


def _numbers(values: ArrayLike) -> Floats:
    try:
        numbers = np.asarray(values, float)
    except (TypeError, ValueError):
        raise DataError("The values are not all numbers. Give an array of numbers.") from None
    if np.isnan(numbers).any():
        raise DataError("Some values are missing (NaN). Drop them first.")
    return numbers


def _ordered(values: ArrayLike) -> Floats:
    ordered = np.sort(_numbers(values), axis=None)
    if not len(ordered) or not np.isfinite(ordered).all():
        raise DataError("There are no values, or some are infinite. Give finite numbers.")
    return ordered
