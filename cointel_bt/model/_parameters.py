"""The parameters of the cointelation model."""

import math
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from cointel_bt._checks import Floats, check_number
from cointel_bt.errors import SettingError


@dataclass(frozen=True)
class Cointelation:
    """A leader X and a follower Y that is pulled towards it. Time is in years.

    ``dX = mu X dt + sigma X dW`` and ``dY = kappa (level X − Y) dt + eta Y dW'``, where the two
    noises have correlation ``rho``. The spread is ``z = level X / Y``.

    Attributes:
        mu: Drift of the leader, per year. 0.05 is 5%.
        sigma: Volatility of the leader, per √year.
        eta: Volatility of the follower, per √year.
        kappa: Speed of reversion, per year. The article's per-bar κ is this over bars per year.
            Zero gives two correlated random walks.
        rho: Instantaneous correlation, from −1 to 1.
        level: Price of Y per unit price of X at which the pull is zero.

    Example:
        >>> from cointel_bt import Cointelation
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> round(252 * model.half_life)  # In trading days.
        17
    """

    mu: float
    sigma: float
    eta: float
    kappa: float
    rho: float
    level: float = 1.0

    def __post_init__(self) -> None:
        check_number("mu", self.mu)
        check_number("sigma", self.sigma, above=0)
        check_number("eta", self.eta, above=0)
        check_number("kappa", self.kappa, at_least=0)
        check_number("rho", self.rho, at_least=-1, at_most=1)
        check_number("level", self.level, above=0)
        if self.spread_variance <= 0:
            raise SettingError(
                "With rho = 1 and sigma = eta the spread has no risk, so no weight is optimal. "
                "Give rho below 1."
            )

    @property
    def spread_variance(self) -> float:
        """``s = sigma² − 2 rho sigma eta + eta²``, the variance of ln z per year."""
        return (self.sigma - self.eta) ** 2 + 2 * (1 - self.rho) * self.sigma * self.eta

    @property
    def half_life(self) -> float:
        """Years for a gap between the legs to halve: ``ln 2 / kappa``."""
        return math.log(2) / self.kappa if self.kappa else math.inf


@dataclass(frozen=True)
class ModelLanes:
    """Unchecked parameters, each of shape (lanes,), or (1,) where all lanes share one model."""

    mu: Floats
    sigma: Floats
    eta: Floats
    kappa: Floats
    rho: Floats
    level: Floats

    @classmethod
    def of(cls, *models: Cointelation) -> Self:
        """One lane for each model."""
        names = (field.name for field in fields(cls))
        return cls(*(np.array([getattr(m, name) for m in models], float) for name in names))

    def lane(self, index: int) -> Cointelation:
        """One lane's model."""
        return Cointelation(*(float(getattr(self, field.name)[index]) for field in fields(self)))

    @property
    def spread_variance(self) -> Floats:
        """As :attr:`Cointelation.spread_variance`."""
        return (self.sigma - self.eta) ** 2 + 2 * (1 - self.rho) * self.sigma * self.eta
