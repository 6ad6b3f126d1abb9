"""The long-only mean-variance policy."""

from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import Floats, PerLane, check_number
from cointel_bt._docstrings import lists_fields
from cointel_bt.model._moments import LogReturns
from cointel_bt.policies._fitted import FittedPolicy
from cointel_bt.policies._policy import Bar


@lists_fields
@dataclass(kw_only=True, eq=False)
class MeanVariance(FittedPolicy):
    """Fully invested and long only, maximising ``2 tau E[r] − Var[r]`` over the next bar.

    The leader's weight is ``(Var_Y − Cov + tau (E r_X − E r_Y)) / (Var_X + Var_Y − 2 Cov)``,
    clipped to [0, 1]. Where a fit shows no reversion, it holds the mix of least variance.

    Attributes:
        tau: Risk tolerance, a pure number from 0. Zero gives the mix of least variance.
    """

    tau: PerLane = 0.5

    _long_only = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("tau", self.tau, at_least=0, many=True)

    def _prepare(self, bar: Bar) -> None:
        super()._prepare(bar)
        models = self._fits.models
        self._returns = LogReturns(models, 1 / self._setup.bars_per_year)
        # Without a pull the model gives the follower no drift at all, which is no forecast.
        self._tolerance = self.tau * ((models.kappa > 0) | (self.model is not None))
        self._invested = np.where(self._fits.failed, 0.0, 1.0)

    def _weights(self, bar: Bar, z: Floats) -> Floats:
        returns = self._returns
        mean, variance, covariance = returns.of_follower(z)
        gain = variance - covariance + self._tolerance * (returns.mean_x - mean)
        risk = np.maximum(returns.variance_x + variance - 2 * covariance, 1e-30)
        leader = np.minimum(np.maximum(gain / risk, 0.0), 1.0)
        return np.array(self._fits.as_given(leader, 1 - leader)) * self._invested
