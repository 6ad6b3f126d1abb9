"""The Deep Galerkin Method for any second-order equation on a box."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cointel_bt._checks import Floats, check_number
from cointel_bt._lazy import require
from cointel_bt.errors import SettingError
from cointel_bt.solvers._training import Training

if TYPE_CHECKING:
    from cointel_bt.solvers._galerkin import Galerkin

MOST_DIMENSIONS = 100
_DEFAULT = Training(steps=3000, batch=256, width=16, rate=0.01)


@dataclass(frozen=True, eq=False)
class Derivatives:
    """A solution at n points in d dimensions: torch tensors in training, NumPy arrays after.

    ``t``, ``u`` and ``u_t`` have shape (n,), ``x`` and ``u_x`` (n, d), and ``u_xx`` (n, d, d).
    """

    t: Any
    x: Any
    u: Any
    u_t: Any
    u_x: Any
    u_xx: Any

    def _map(self, change: Callable[[Any], Any]) -> "Derivatives":
        return Derivatives(*(change(getattr(self, field.name)) for field in fields(self)))


@dataclass(frozen=True, kw_only=True)
class PDE:
    """An equation for u(t, x), with t from 0 to ``horizon`` and x from ``low`` to ``high``.

    Each condition takes :class:`Derivatives` and returns what should be zero: a tensor with a
    value for each point, or a list of them. Scale the problem so that u is of order one.

    Attributes:
        interior: The equation itself.
        terminal: The condition at ``t = horizon``.
        boundary: The condition on the faces of the box, if there is one.
    """

    horizon: float
    low: Sequence[float]
    high: Sequence[float]
    interior: Callable[[Derivatives], Any]
    terminal: Callable[[Derivatives], Any]
    boundary: Callable[[Derivatives], Any] | None = None

    def __post_init__(self) -> None:
        check_number("horizon", self.horizon, above=0)
        check_number("low", self.low)
        check_number("high", self.high)
        low, high = np.asarray(self.low), np.asarray(self.high)
        shaped = low.ndim == 1 and low.shape == high.shape and 0 < low.size <= MOST_DIMENSIONS
        if not shaped or (low >= high).any():
            raise SettingError(
                f"low is {self.low!r} and high is {self.high!r}. Give two lists with a number for "
                f"each of 1 to {MOST_DIMENSIONS} dimensions, and each low below its high."
            )


@dataclass(frozen=True, eq=False)
class PDESolution:
    """A trained network.

    Attributes:
        losses: Mean squared residuals at each step: interior, terminal and boundary.
        converged: Whether their sum fell below the tolerance before the steps ran out.
    """

    losses: Floats
    converged: bool
    _network: "Galerkin"

    def at(self, t: ArrayLike, x: ArrayLike) -> Derivatives:
        """The solution at one time or n, and at x of shape (n, d), or (n,) in one dimension."""
        check_number("t", t)
        check_number("x", x)
        low, high = self._network.low, self._network.high
        places = np.asarray(x, float)
        places = places.reshape(-1, 1) if len(low) == 2 and places.ndim < 2 else places
        if places.shape[1:] != (len(low) - 1,) or np.shape(t) not in ((), (len(places),)):
            raise SettingError(
                f"t has shape {np.shape(t)} and x {np.shape(x)}. Give x the shape "
                f"(n, {len(low) - 1}), and one time or n of them."
            )
        points = np.column_stack([np.broadcast_to(t, len(places)), places])
        if ((points < low) | (points > high)).any():
            raise SettingError("A point lies outside the box that was solved. Solve a wider one.")
        return self._network.evaluate(points)


def solve_pde(
    pde: PDE,
    *,
    settings: Training | None = None,
    tolerance: float = 1e-8,
    progress: Callable[[int, int], None] | None = None,
) -> PDESolution:
    """Fit the paper's gated network to the sum of the interior, terminal and boundary losses.

    Args:
        pde: The problem.
        settings: By default 3,000 steps of 256 points, width 16 and a peak rate of 0.01.
        tolerance: Stop once the loss on a fresh batch is below this.
        progress: Called with the steps done and the most there will be.
    """
    check_number("tolerance", tolerance, at_least=0)
    require("torch", "train")
    from cointel_bt.solvers._galerkin import Galerkin

    network = Galerkin(pde, settings or _DEFAULT)
    losses = network.fit(tolerance, progress)
    return PDESolution(losses, bool(losses[-1].sum() < tolerance), network)
