"""The trained network in NumPy, with its derivative by position carried forward."""

from typing import Any

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.solvers import _ansatz as ansatz
from cointel_bt.solvers._ansatz import Scaled

#: Points evaluated at once: few enough to stay in the processor's cache.
_BLOCK = 256
_NUDGE = 2.0**-60


class Network:
    """Evaluates the gated network. Arrays inside are (value or derivative, unit, point)."""

    def __init__(self, matrices: list[Floats]) -> None:
        self.matrices = matrices
        self.width = width = matrices[0].shape[1]
        self._hidden = [np.ascontiguousarray(matrix.T) for matrix in matrices[1:-1]]
        self._first = np.ascontiguousarray(matrices[0].T)
        self._last, self._last_bias = matrices[-1][:width].T.copy(), matrices[-1][width, :, None]
        last_by_input = np.vstack([np.zeros((ansatz.INPUTS, ansatz.OUTPUTS)), matrices[-1][-1]])
        #: For :class:`PointNetwork`: all that the inputs feed, side by side, and what S feeds.
        self.by_input = np.hstack(
            [matrices[0], *(m[width:] for m in matrices[1:-1]), last_by_input]
        )
        self.by_state = [matrix[:width].astype(complex) for matrix in matrices[1:]]

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.matrices,)

    def outputs(self, fixed: Floats, u: Any, position: Floats) -> Floats:
        """N₀, N₁, N₂ and their derivatives by position, shaped (2, 3, points).

        ``fixed`` is :meth:`Scaled.inputs`, with one row or a row for each point.
        """
        inputs = np.ones((ansatz.INPUTS + 1, len(position)))
        inputs[0] = ansatz.CLOCK_GAIN * u - 1
        inputs[1] = ansatz.POSITION_GAIN * position
        inputs[2:-1] = fixed.T
        starts = range(0, max(len(position), 1), _BLOCK)
        return np.concatenate([self._block(inputs[:, i : i + _BLOCK]) for i in starts], axis=2)

    def _block(self, inputs: Floats) -> Floats:
        width = self.width
        feed = np.zeros((2, width + len(inputs), inputs.shape[1]))
        feed[0, width:] = inputs
        feed[1, width + 1] = ansatz.POSITION_GAIN
        state = _tanh(self._first @ feed[:, width:])
        for gates, candidate in zip(self._hidden[::2], self._hidden[1::2], strict=True):
            feed[:, :width] = state
            opened = _tanh(gates @ feed)
            feed[:, :width] = _times(state, opened[:, 2 * width :])
            h = _tanh(candidate @ feed)
            state = _times(state, opened[:, :width])
            state += h
            state -= _times(h, opened[:, width : 2 * width])
        outputs = self._last @ state
        outputs[0] += self._last_bias
        return outputs

    def level(self, models: Scaled, theta: float, xi: Floats) -> Floats:
        """h, for one model."""
        a, q = models.a, models.q
        u = clock(q * theta)
        n = self.outputs(models.inputs(), u, (a + ansatz.WIDENING) * xi)[0]
        m = -np.expm1(a * xi) / a
        known = (a + models.d) / 2 * xi - q * ansatz.integral_of_m(a, xi) / 2
        bracket = known + n[0] + (1 - u) ** 2 * xi * (n[1] + n[2] * q * m / 2)
        return (q - 1) * (models.growth() * theta - np.expm1(-q * theta) * bracket)


class PointNetwork:
    """The network at one point of one model, in as few NumPy calls as possible.

    The derivative rides in the imaginary part: ``f(x + iε) = f(x) + iε f′(x)`` to rounding error.
    """

    def __init__(self, network: Network, fixed: Floats) -> None:
        self._network = network
        by_input = network.by_input
        constant = fixed @ by_input[2:-1] + by_input[-1] - by_input[0]
        varying = [ansatz.CLOCK_GAIN * by_input[0], ansatz.POSITION_GAIN * by_input[1]]
        self._by_input = np.array([constant, *varying], complex)

    def outputs(self, u: float, position: float) -> tuple[list[float], list[float]]:
        """As :meth:`Network.outputs`."""
        width, (*hidden, last) = self._network.width, self._network.by_state
        fed = np.array([1, u, complex(position, _NUDGE)]).dot(self._by_input)
        state = np.tanh(fed[:width])
        for layer in range(len(hidden) // 2):
            start = (4 * layer + 1) * width
            middle = start + 3 * width
            gates = np.tanh(state.dot(hidden[2 * layer]) + fed[start:middle])
            h = (state * gates[2 * width :]).dot(hidden[2 * layer + 1])
            h = np.tanh(h + fed[middle : middle + width])
            state = h - gates[width : 2 * width] * h + gates[:width] * state
        outputs = (state.dot(last) + fed[-ansatz.OUTPUTS :]).tolist()
        return [n.real for n in outputs], [n.imag / _NUDGE for n in outputs]


def clock(q_theta: Any) -> Any:
    """u, which runs from 0 to 1 as the horizon grows."""
    return q_theta / (q_theta + ansatz.HALF_TIME)


def learnt_slope(outputs: Any, a: Any, q: Any, u: Any, xi: Any, m: Any) -> Any:
    """The derivative by ξ of the network's share of the bracket. Takes floats or arrays."""
    (_, n1, n2), (d0, d1, d2) = outputs
    stretch = a + ansatz.WIDENING
    linear = n1 + stretch * xi * d1
    bowl = n2 * (m + xi * (a * m - 1)) + stretch * xi * m * d2
    return stretch * d0 + (1 - u) ** 2 * (linear + q / 2 * bowl)


def _tanh(pair: Floats) -> Floats:
    value = np.tanh(pair[0], out=pair[0])
    pair[1] *= 1 - value * value
    return pair


def _times(left: Floats, right: Floats) -> Floats:
    product = left * right[0]
    product[1] += left[0] * right[1]
    return product
