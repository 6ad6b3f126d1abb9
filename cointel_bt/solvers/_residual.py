"""The training loss: the control equation's residual at random points, and nothing else."""

import numpy as np
import torch
from torch import Tensor

from cointel_bt._checks import Floats
from cointel_bt.solvers import _ansatz as ansatz
from cointel_bt.solvers._ansatz import Scaled
from cointel_bt.solvers._gated import Jet, forward_jet

# Training reaches past the region that is answered, since a fit is worst at its edges.
_LEFT, _RIGHT = ansatz.LEFT - 0.8, ansatz.RIGHT + 0.15
_MARGIN = 0.3


def draw_points(random: np.random.Generator, count: int) -> tuple[Scaled, Floats, Floats]:
    """Models, u and ξ. Half the points lie where a spread usually does, and half anywhere."""
    models = ansatz.draw_models(random, count, _MARGIN)
    stretch = models.a + ansatz.WIDENING
    usual = random.normal(0, 2.5, count) * stretch
    keep = (random.random(count) < 0.5) & (usual > _LEFT) & (usual < _RIGHT)
    position = np.where(keep, usual, random.uniform(_LEFT, _RIGHT, count))
    return models, random.random(count) ** 1.3, position / stretch


def residual(matrices: list[Tensor], models: Scaled, u: Floats, xi: Floats) -> Tensor:
    """The equation's residual over ``q − 1``, relative to the size of its terms."""

    def tensor(values: Floats) -> Tensor:
        return torch.as_tensor(values, dtype=matrices[0].dtype)

    def jet(*parts: Floats) -> Jet:
        return Jet(*map(tensor, parts))

    a, d, q = models.a, models.d, models.q
    m, m_xi = -np.expm1(a * xi) / a, -np.exp(a * xi)
    xi_gain = ansatz.POSITION_GAIN * (a + ansatz.WIDENING)
    u_theta = q * (1 - u) ** 2 / ansatz.HALF_TIME
    inputs = np.column_stack([ansatz.CLOCK_GAIN * u - 1, xi_gain * xi, models.inputs()])
    raw = forward_jet(matrices, tensor(inputs))
    gains = jet(*np.array([u**0, ansatz.CLOCK_GAIN * u_theta, xi_gain, xi_gain**2])[..., None])
    outputs = Jet(*(part * gain for part, gain in zip(raw, gains, strict=True)))

    # What each output is multiplied by, with its derivatives: 1, (1 − u)² ξ and (1 − u)² ξ qM/2.
    zero, one = np.zeros_like(u), np.ones_like(u)
    fade, fade_theta = (1 - u) ** 2, -2 * (1 - u) * u_theta
    bowl = q / 2 * np.array([xi * m, m + xi * m_xi, m_xi * (2 + a * xi)])
    factors = [
        [one, zero, zero, zero],
        [fade * xi, fade_theta * xi, fade, zero],
        [fade * bowl[0], fade_theta * bowl[0], fade * bowl[1], fade * bowl[2]],
    ]
    learnt = outputs.times(jet(*np.array(factors).transpose(1, 2, 0)))
    b = (a + d) / 2
    known = jet(b * xi - q * ansatz.integral_of_m(a, xi) / 2, zero, b - q * m / 2, -q * m_xi / 2)
    bracket = Jet(*(part.sum(1) + base for part, base in zip(learnt, known, strict=True)))

    y = -np.expm1(-ansatz.HALF_TIME * u / (1 - u))
    g = bracket.times(jet(y, q * (1 - y), zero, zero))
    source = tensor(q * q * (q + 1) * m * m / 4 - models.growth())
    gap = g.xx + (tensor(q - 1) * g.x + tensor(q * q * m + d)) * g.x + source - g.t
    return gap / tensor(q * (1 + q * m * m / 4))


def loss(matrices: list[Tensor], random: np.random.Generator, batch: int) -> Tensor:
    """The root mean square of the residual on a fresh batch."""
    models, u, xi = draw_points(random, batch)
    # The weight's relative error is about this multiple of the residual.
    stake = torch.as_tensor((np.abs(models.q - 1) + 0.2) / np.sqrt(models.q), dtype=torch.float32)
    return (stake * residual(matrices, models, u, xi)).square().mean().sqrt()
