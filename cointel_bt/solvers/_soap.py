"""SOAP: Adam, run in the eigenvectors of each matrix's gradient covariances.

The residual of a differential equation is badly conditioned, and plain Adam stalls on it. torch
has no such optimiser, and ours must store its state as plain arrays.
"""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.95, 0.99
#: Steps between eigendecompositions.
_REFRESH = 20


class Soap:
    """Updates matrices in place. ``state`` and the step number are all that it remembers."""

    def __init__(self, matrices: list[Tensor]) -> None:
        self.matrices = matrices
        self.state = [_blank(matrix) for matrix in matrices]

    def step(self, loss: Tensor, rate: float, number: int) -> None:
        """Take the descent step of that number, counted from 1."""
        gradients = torch.autograd.grad(loss, self.matrices)
        rate *= (1 - _MEMORY**number) ** 0.5 / (1 - _MOMENTUM**number)
        with torch.no_grad():
            for matrix, gradient, state in zip(self.matrices, gradients, self.state, strict=True):
                matrix.sub_(_direction(gradient, state, number), alpha=rate)

    def arrays(self) -> dict[str, np.ndarray]:
        """The matrices and all state by name, as views of the live tensors."""
        named = {f"matrix_{i}": matrix.detach() for i, matrix in enumerate(self.matrices)}
        for i, state in enumerate(self.state):
            named |= {f"{name}_{i}": tensor for name, tensor in state.items()}
        return {name: tensor.numpy() for name, tensor in named.items()}

    def restore(self, stored: Mapping[str, np.ndarray]) -> bool:
        """Take over what :meth:`arrays` once gave, and say whether it was all there and sound."""
        for name, live in self.arrays().items():
            found = stored.get(name, np.empty(0))
            if (found.shape, found.dtype) != (live.shape, live.dtype):
                return False
            live[...] = found
        return all(np.isfinite(live).all() for live in self.arrays().values())


def _blank(matrix: Tensor) -> dict[str, Tensor]:
    rows, columns = matrix.shape
    # These names are keys of the checkpoint: to change them, raise its format version.
    shapes = {
        "mean": (rows, columns),
        "square": (rows, columns),
        "rows": (rows, rows),
        "columns": (columns, columns),
        "row_basis": (rows, rows),
        "column_basis": (columns, columns),
    }
    return {name: torch.zeros(shape, dtype=matrix.dtype) for name, shape in shapes.items()}


def _direction(gradient: Tensor, state: dict[str, Tensor], number: int) -> Tensor:
    state["rows"].lerp_(gradient @ gradient.T, 1 - _MEMORY)
    state["columns"].lerp_(gradient.T @ gradient, 1 - _MEMORY)
    if number % _REFRESH == 1:
        _turn(state)
    left, right = state["row_basis"], state["column_basis"]
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["square"].lerp_((left.T @ gradient @ right).square(), 1 - _MEMORY)
    scaled = (left.T @ state["mean"] @ right) / (state["square"].sqrt() + 1e-15)
    # Directions that no gradient has yet visited hold rounding noise over almost nothing.
    return left @ scaled.clamp(-1, 1) @ right.T


def _turn(state: dict[str, Tensor]) -> None:
    """Move to the current eigenvectors. They come sorted, so the second moments still line up."""
    left, right = (
        torch.linalg.eigh(state[name].double()).eigenvectors.to(state[name].dtype)
        for name in ("rows", "columns")
    )
    state["row_basis"].copy_(left)
    state["column_basis"].copy_(right)
