"""Weight and value over time and spread, by both methods."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from cointel_bt._checks import Floats, check_number
from cointel_bt.errors import SettingError
from cointel_bt.model._parameters import Cointelation
from cointel_bt.solvers._accuracy import USUAL_XI, weight_error
from cointel_bt.solvers._dgm import DGM, load_dgm
from cointel_bt.solvers._solver import NETWORK, ControlSolution, FiniteDifferences, checked_problem

#: The article fixes sigma, eta and gamma for its plot, but prints neither kappa nor its values of
#: mu and rho. These take kappa from its simulations, and a low and a high value of the others.
ARTICLE_CASES = tuple(
    Cointelation(mu=mu, sigma=0.2, eta=0.19, kappa=0.1, rho=rho)
    for mu in (0.01, 0.4)
    for rho in (-0.5, 0.5)
)
ARTICLE_GAMMA = 0.5

_TIMES, _SPREADS, _MOST_SPREADS = 41, 61, 10_000


@dataclass(frozen=True, eq=False)
class ControlSurfaces:
    """Two solutions of one problem. Arrays run down ``time_left`` and across ``z``.

    Attributes:
        model: The pair's parameters.
        gamma: The power of the utility.
        time_left: Years to the horizon, one for each row.
        z: The spreads, one for each column.
        dgm: The network's solution.
        finite_differences: The grid's.
    """

    model: Cointelation
    gamma: float
    time_left: Floats
    z: Floats
    dgm: ControlSolution
    finite_differences: ControlSolution

    @property
    def weight_error(self) -> float:
        """The largest gap over the largest weight at that time. NaN if the network is unused."""
        if not (self.dgm.source == NETWORK).any():
            return math.nan
        return max(map(weight_error, self.dgm.weight, self.finite_differences.weight))


def solve_surfaces(
    model: Cointelation,
    gamma: float,
    horizon: float,
    *,
    z: ArrayLike | None = None,
    solver: DGM | None = None,
) -> ControlSurfaces:
    """Solve by the DGM and by finite differences, with from 0 to ``horizon`` years left.

    Args:
        model: Needs ``kappa > 0`` and ``mu + kappa > 0``.
        gamma: Below 1.
        horizon: Finite, in years.
        z: A list of spreads. By default, three long-run deviations of ln z about its centre.
        solver: By default, the shipped one.
    """
    check_number("horizon", horizon, above=0)
    spreads = checked_problem(model, gamma, horizon, 1.0 if z is None else z)
    if z is None:
        spreads = _usual_spreads(model)
    if spreads.ndim != 1 or not 2 <= len(spreads) <= _MOST_SPREADS:
        raise SettingError(f"z has shape {spreads.shape}. Give 2 to {_MOST_SPREADS:,} in a list.")
    # The solution changes fastest just before the horizon.
    times = horizon * np.linspace(0, 1, _TIMES) ** 2
    dgm, finite_differences = (
        _stack([method.solve(model, gamma, time_left, spreads) for time_left in times])
        for method in (solver or load_dgm(), FiniteDifferences())
    )
    return ControlSurfaces(model, gamma, times, spreads, dgm, finite_differences)


def _usual_spreads(model: Cointelation) -> Floats:
    k = model.mu + model.kappa
    # With hardly any reversion, three deviations would span more than any price moves.
    reach = min(USUAL_XI * math.sqrt(model.spread_variance / (2 * k)), 3)
    return k / model.kappa * np.exp(np.linspace(-reach, reach, _SPREADS))


def _stack(rows: list[ControlSolution]) -> ControlSolution:
    names = [field.name for field in fields(ControlSolution) if field.name != "reason"]
    arrays = {name: np.array([getattr(row, name) for row in rows]) for name in names}
    return ControlSolution(**arrays, reason=rows[-1].reason)
