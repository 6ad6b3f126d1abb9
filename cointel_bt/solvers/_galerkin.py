"""The torch side of :func:`solve_pde`."""

from collections.abc import Callable
from operator import itemgetter

import numpy as np
import torch
from torch import Tensor

from cointel_bt._checks import Floats
from cointel_bt.errors import SettingError
from cointel_bt.solvers._gated import forward, initial_matrices, one_thread
from cointel_bt.solvers._pde import PDE, Derivatives
from cointel_bt.solvers._soap import Soap
from cointel_bt.solvers._training import Training

# A solution with at least this mean square is of order one, and the tolerance holds as given.
_ORDER_ONE = 0.01


class Galerkin:
    """A network for one equation. Points are rows of time, then space."""

    def __init__(self, pde: PDE, settings: Training) -> None:
        self._pde = pde
        self._settings = settings
        self.low = np.array([0, *pde.low], float)
        self.high = np.array([pde.horizon, *pde.high], float)
        self._random = np.random.default_rng(settings.seed)
        shape = len(self.low), 1, settings.width, settings.layers
        self._matrices = initial_matrices(self._random, *shape)

    def fit(
        self, tolerance: float, progress: Callable[[int, int], None] | None
    ) -> tuple[Floats, bool]:
        """Descend. Return the three losses of each step, and whether they met the tolerance."""
        optimiser, settings = Soap(self._matrices), self._settings
        history = []
        with one_thread():
            for number in range(1, settings.steps + 1):
                losses, size = self._losses()
                history.append(losses.tolist())
                # A small solution has small residuals however wrong it is.
                if sum(history[-1]) < tolerance * min(size / _ORDER_ONE, 1.0):
                    return np.array(history), True
                # The root keeps gradients of one size as the loss falls by many orders.
                optimiser.step(losses.sum().sqrt(), settings.rate_at(number), number)
                if progress:
                    progress(number, settings.steps)
        return np.array(history), False

    def evaluate(self, points: Floats) -> Derivatives:
        """The solution, as NumPy arrays."""
        return self._derivatives(points)._map(lambda part: part.detach().double().numpy())

    def _losses(self) -> tuple[Tensor, float]:
        """The three losses on a fresh batch, and the mean square of the solution there."""
        inside = self._settings.batch
        edge = inside // 4 + 1
        points = self._random.uniform(self.low, self.high, (inside + 2 * edge, len(self.low)))
        rows = {
            "interior": slice(inside),
            "terminal": slice(inside, -edge),
            "boundary": slice(-edge, None),
        }
        points[rows["terminal"], 0] = self.high[0]
        axis = self._random.integers(1, len(self.low), edge)
        face = np.where(self._random.random(edge) < 0.5, self.low[axis], self.high[axis])
        points[np.arange(-edge, 0), axis] = face
        at = self._derivatives(points)
        losses = [self._loss(name, at._map(itemgetter(r))) for name, r in rows.items()]
        return torch.stack(losses), at.u.detach().square().mean().item()

    def _loss(self, name: str, at: Derivatives) -> Tensor:
        condition = getattr(self._pde, name)
        if condition is None:
            return torch.zeros(())
        gaps = condition(at)
        gaps = gaps if isinstance(gaps, list | tuple) else [gaps]
        # Mixing (n,) with (n, 1) broadcasts to (n, n), and would train on nonsense in silence.
        if not gaps or any(not isinstance(g, Tensor) or g.shape != at.u.shape for g in gaps):
            raise SettingError(
                f"The {name} condition must return a tensor with one value a point, or a list of "
                "them. Pick a dimension with x[:, 0], u_x[:, 0] or u_xx[:, 0, 0]."
            )
        loss = torch.stack(list(gaps)).square().sum(0).mean()
        if not loss.isfinite():
            raise SettingError(
                f"The {name} condition is not finite. Multiply out any division by a derivative, "
                "or lower the rate."
            )
        return loss

    def _derivatives(self, points: Floats) -> Derivatives:
        at = torch.tensor(points, dtype=torch.float32, requires_grad=True)
        low, high = torch.tensor(np.array([self.low, self.high]), dtype=torch.float32)
        u = forward(self._matrices, 2 * (at - low) / (high - low) - 1)[:, 0]

        def gradient(values: Tensor) -> Tensor:
            return torch.autograd.grad(values.sum(), at, create_graph=True)[0]

        first = gradient(u)
        second = torch.stack([gradient(column)[:, 1:] for column in first[:, 1:].T], 1)
        return Derivatives(
            at[:, 0].detach(), at[:, 1:].detach(), u, first[:, 0], first[:, 1:], second
        )
