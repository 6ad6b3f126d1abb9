"""The Deep Galerkin Method for any second-order equation on a box."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cointel_bt._checks import Floats, check_number
from cointel_bt._lazy import require
from cointel_bt.errors import SettingError
from cointel_bt.solvers._pde import PDE, Derivatives
from cointel_bt.solvers._training import Training

if TYPE_CHECKING:
    from cointel_bt.solvers._galerkin import Galerkin

_DEFAULT = Training(steps=3000, batch=256, width=16, rate=0.01)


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
        """The solution and its derivatives at n points.

        Args:
            t: One time, or n.
            x: Of shape (n, d), or (n,) in one dimension.
        """
        check_number("t", t, many=True)
        check_number("x", x, many=True)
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
    """Fit the article's gated network to the sum of the interior, terminal and boundary losses.

    Args:
        pde: The problem.
        settings: By default 3,000 steps of 256 points, width 16 and a peak rate of 0.01.
        tolerance: Stop once the loss on a fresh batch is below this. For a solution smaller
            than 0.1, it shrinks with the solution's square.
        progress: Called with the steps done and the most there will be.
    """
    check_number("tolerance", tolerance, at_least=0)
    require("torch", "train")
    from cointel_bt.solvers._galerkin import Galerkin

    network = Galerkin(pde, settings or _DEFAULT)
    return PDESolution(*network.fit(tolerance, progress), network)
