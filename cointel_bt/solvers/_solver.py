"""The finite-difference solver, and the checked interface that the DGM shares with it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cointel_bt._checks import Bools, Floats, PerLane, check_number
from cointel_bt.errors import SettingError
from cointel_bt.model._parameters import Cointelation, ModelLanes
from cointel_bt.solvers._equation import Equation, clip_spread
from cointel_bt.solvers._grid import grid_for
from cointel_bt.solvers._lanes import Bound

NETWORK, GRID, EXACT = "network", "finite differences", "closed form"
MOST_POINTS = 10_000_000
#: Points are answered this many at a time, so that memory does not grow with their number.
_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class ControlSolution:
    """The optimal control at each z. Every array is shaped like z.

    Attributes:
        weight: Uncapped weight of X. Y holds the opposite.
        log_f: ``ln f``, where wealth v has expected utility ``f v^gamma / gamma``. With unlimited
            time it is infinite, with the sign of gamma.
        source: ``"network"``, ``"finite differences"`` or ``"closed form"``.
        reason: Why finite differences stood in for the network or the long-run formula, or ``""``.
    """

    weight: Floats
    log_f: Floats
    source: NDArray[np.str_]
    reason: str


class FiniteDifferences:
    """Solves the power-utility control problem on a grid, for any model that reverts."""

    def weight(self, model: Cointelation, gamma: float, time_left: float, z: ArrayLike) -> Floats:
        """The optimal, uncapped weight of X, shaped like ``z``. Y holds the opposite.

        Args:
            model: Needs ``kappa > 0`` and ``mu + kappa > 0``.
            gamma: Utility is ``v^gamma / gamma``. Below 1; 0 is log utility.
            time_left: Years to the horizon, from 0 to ``math.inf``.
            z: The spread, ``level · X / Y``.
        """
        points = checked_problem(model, gamma, time_left, z)
        return self._weights(model, gamma, time_left, points.ravel())[0].reshape(points.shape)

    def solve(
        self, model: Cointelation, gamma: float, time_left: float, z: ArrayLike
    ) -> ControlSolution:
        """As :meth:`weight`, with the value and the source of each answer.

        Args:
            model: Needs ``kappa > 0`` and ``mu + kappa > 0``.
            gamma: Utility is ``v^gamma / gamma``. Below 1; 0 is log utility.
            time_left: Years to the horizon, from 0 to ``math.inf``.
            z: The spread, ``level · X / Y``.
        """
        points = checked_problem(model, gamma, time_left, z)
        flat = clip_spread(points.ravel())
        weight, gridded = self._weights(model, gamma, time_left, flat)
        equation = Equation.of(ModelLanes.of(model), gamma)
        trivial = time_left == 0 or equation.p[0] == 1
        source = np.where(gridded, GRID, EXACT if trivial or time_left == math.inf else NETWORK)
        reason = ""
        if trivial:
            log_f = np.zeros_like(flat)
        elif time_left == math.inf:
            log_f = np.full_like(flat, math.copysign(math.inf, gamma))
            reason = "" if equation.settles()[0] else _UNSETTLED
        else:
            log_f = self._log_f(equation, time_left, flat, gridded)
            reason = self._reason(equation) if gridded.any() else ""
        shape = points.shape
        return ControlSolution(
            weight.reshape(shape), log_f.reshape(shape), source.reshape(shape), reason
        )

    def bind(self, models: ModelLanes, gamma: PerLane, active: Bools) -> Bound:
        """Private: fix each lane's model until the next refit. Inactive lanes get weight 0."""
        reverts = (models.kappa > 0) & (models.mu > -models.kappa)
        return self._bind(Equation.of(models, gamma), active & reverts)

    def __repr__(self) -> str:
        return "FiniteDifferences()"

    def _bind(self, equation: Equation, active: Bools) -> Bound:
        return Bound(equation, active, None)

    def _weights(
        self, model: Cointelation, gamma: float, time_left: float, z: Floats
    ) -> tuple[Floats, Bools]:
        bound = self.bind(ModelLanes.of(model), gamma, np.ones(1, bool))
        chunks = np.array_split(z, len(z) // _CHUNK + 1)
        weights, gridded = zip(*(bound.weights(float(time_left), c) for c in chunks), strict=True)
        return np.concatenate(weights), np.concatenate(gridded)

    def _log_f(self, equation: Equation, time_left: float, z: Floats, gridded: Bools) -> Floats:
        return grid_for(*equation.lane(0)).log_f(time_left, z)

    def _reason(self, equation: Equation) -> str:
        return ""


_UNSETTLED = (
    "Reversion is too weak for the long-run formula at this gamma, so a long finite horizon "
    "stands in for the unlimited one."
)


def checked_problem(model: Cointelation, gamma: float, time_left: float, z: ArrayLike) -> Floats:
    """Refuse a problem that has no solution, and return z as an array."""
    if not isinstance(model, Cointelation):
        raise SettingError(f"model is a {type(model).__name__}. Give a Cointelation.")
    if model.kappa == 0:
        raise SettingError("kappa is 0, so the pair does not revert. Give kappa above 0.")
    if model.mu + model.kappa <= 0:
        raise SettingError(
            f"mu + kappa is {model.mu + model.kappa:g}, so the leader falls faster than the "
            f"follower can follow and the spread does not revert. Give mu above {-model.kappa:g}."
        )
    for name, value in (("gamma", gamma), ("time_left", time_left)):
        if np.ndim(value):
            raise SettingError(f"{name} holds several values. Give one number, and call again.")
    check_number("gamma", gamma, below=1, many=True)
    check_number("time_left", time_left, at_least=0, infinite=True)
    return _checked_spread(z)


def _checked_spread(z: ArrayLike) -> Floats:
    remedy = "Give the spread level · X / Y as finite numbers above 0."
    try:
        points = np.asarray(z)
    except ValueError as error:
        raise SettingError(f"z has rows of unequal length. {remedy}") from error
    if points.size > MOST_POINTS:
        raise SettingError(f"z has {points.size:,} points. Give at most {MOST_POINTS:,} a call.")
    if points.dtype.kind not in "iuf":
        raise SettingError(f"z holds values that are not numbers. {remedy}")
    bad = points[~(np.isfinite(points) & (points > 0))]
    if bad.size:
        raise SettingError(f"z holds {bad[0]:g}. {remedy}")
    return points.astype(float)
