"""The article's gated network in torch.

    S = tanh(x·w + b),  and in each layer:
    Z, G, R = tanh(x·u + S·w + b),  H = tanh(x·u + (S ⊙ R)·w + b),  S ← (1 − G) ⊙ H + Z ⊙ S

Each matrix holds its rows for S, then those for x, then the bias.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cointel_bt.solvers._weights import matrix_shapes


class Jet(NamedTuple):
    """A value with its derivatives: carrying them forward costs a third of nested autograd."""

    value: Tensor
    t: Tensor
    x: Tensor
    xx: Tensor

    def times(self, other: "Jet") -> "Jet":
        """The product rule."""
        a, b = self, other
        xx = (a.xx * b.value).addcmul(a.value, b.xx).addcmul(a.x, b.x, value=2)
        t = (a.t * b.value).addcmul(a.value, b.t)
        return Jet(a.value * b.value, t, (a.x * b.value).addcmul(a.value, b.x), xx)

    def tanh(self) -> "Jet":
        """The chain rule."""
        value = self.value.tanh()
        gain = 1 - value * value
        xx = gain * self.xx.addcmul(value, self.x * self.x, value=-2)
        return Jet(value, gain * self.t, gain * self.x, xx)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Matrices this small gain nothing from threads, and one thread makes a run repeatable."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def initial_matrices(
    random: np.random.Generator, inputs: int, outputs: int, width: int, layers: int
) -> list[Tensor]:
    """Seeded starting weights."""
    matrices = [
        random.normal(0, 0.8 / math.sqrt(rows), (rows, columns))
        for rows, columns in matrix_shapes(inputs, outputs, width, layers)
    ]
    for matrix in matrices[1:-1]:
        matrix[width:] *= 2
    matrices[-1] *= 0.1
    return [torch.tensor(matrix, dtype=torch.float32, requires_grad=True) for matrix in matrices]


def forward(matrices: list[Tensor], inputs: Tensor) -> Tensor:
    """The outputs, a row a point."""
    x = torch.nn.functional.pad(inputs, (0, 1), value=1.0)
    state = (x @ matrices[0]).tanh()
    for gates, candidate in zip(matrices[1:-1:2], matrices[2:-1:2], strict=True):
        z, g, r = (torch.cat([state, x], 1) @ gates).tanh().chunk(3, 1)
        h = (torch.cat([state * r, x], 1) @ candidate).tanh()
        state = (1 - g) * h + z * state
    return state @ matrices[-1][:-1] + matrices[-1][-1]


def forward_jet(matrices: list[Tensor], inputs: Tensor) -> Jet:
    """As :func:`forward`, with derivatives by the first input (t) and the second (x)."""
    x = torch.nn.functional.pad(inputs, (0, 1), value=1.0)
    first, width = matrices[0], matrices[0].shape[1]

    def layer(state: Jet, matrix: Tensor) -> Jet:
        w, u = matrix.split([width, x.shape[1]])
        value, by_t, by_x = torch.addmm(x @ u, state.value, w), u[0], u[1]
        return Jet(value, by_t.addmm(state.t, w), by_x.addmm(state.x, w), state.xx @ w).tanh()

    state = Jet(x @ first, first[0], first[1], torch.zeros(width, dtype=x.dtype)).tanh()
    for gates, candidate in zip(matrices[1:-1:2], matrices[2:-1:2], strict=True):
        z, g, r = (layer(state, gate) for gate in gates.chunk(3, 1))
        h = layer(state.times(r), candidate)
        parts = zip(h, g.times(h), z.times(state), strict=True)
        state = Jet(*(whole - gated + kept for whole, gated, kept in parts))
    value, by_t, by_x, by_xx = (part @ matrices[-1][:-1] for part in state)
    return Jet(value + matrices[-1][-1], by_t, by_x, by_xx)
