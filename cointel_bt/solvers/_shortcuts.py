"""Three ways to ask the network, each the quickest for its shape of lanes.

They agree to about 1e-13, so an answer does not depend on which of them gave it.
"""

import math
from functools import partial

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.solvers._ansatz import LEFT, RIGHT, WIDENING, Scaled
from cointel_bt.solvers._equation import Equation
from cointel_bt.solvers._lanes import Bound
from cointel_bt.solvers._network import Network, PointNetwork, clock, learnt_slope
from cointel_bt.solvers._table import Table

#: With fewer lanes than this, a table saves nothing.
_FEW = 8


class EachModel:
    """Evaluates the network on every lane whose model it was trained for."""

    def __init__(self, network: Network, equation: Equation, trained: Bools) -> None:
        self._network = network
        self._trained = trained
        self._models = Scaled.of(equation)
        self._inputs = self._models.inputs()
        self._centre = equation.k / equation.kappa
        self._pace = equation.q * equation.k

    def hedge(self, time_left: float, z: Floats) -> tuple[Floats, Bools]:
        """``h_x`` for each lane, and whether the lane lies in the trained region."""
        a, d, q = self._models.a, self._models.d, self._models.q
        x = np.log(z / self._centre)
        xi = x / a
        position = (a + WIDENING) * xi
        trusted = self._trained & (position >= LEFT) & (position <= RIGHT)
        q_theta = self._pace * min(time_left, 1e100)
        m = np.expm1(x) / -a
        learnt = self._learnt(clock(q_theta), xi, m, position, trusted)
        return (1 - q) / a * np.expm1(-q_theta) * ((a + d) / 2 - q / 2 * m + learnt), trusted

    def _learnt(self, u: Floats, xi: Floats, m: Floats, position: Floats, trusted: Bools) -> Floats:
        def of_trusted(values: Floats) -> Floats:
            return values[trusted] if len(values) == len(trusted) else values

        u, a, q, inputs = map(of_trusted, (u, self._models.a, self._models.q, self._inputs))
        outputs = self._network.outputs(inputs, u, position[trusted])
        learnt = np.zeros_like(xi)
        learnt[trusted] = learnt_slope(outputs, a, q, u, xi[trusted], m[trusted])
        return learnt


class SharedModel(EachModel):
    """Looks the one model's answers up in a table, where that is quicker."""

    def __init__(self, network: Network, equation: Equation, trained: Bools) -> None:
        super().__init__(network, equation, trained)
        # Not cached between runs, or the last digits of an answer would depend on earlier ones.
        self._table = Table(partial(_learnt_by, network, self._models))

    def _learnt(self, u: Floats, xi: Floats, m: Floats, position: Floats, trusted: Bools) -> Floats:
        if len(xi) >= _FEW:
            found = self._table.look_up(u.item(), np.where(trusted, position, 0))
            if found is not None:
                return found
        return super()._learnt(u, xi, m, position, trusted)


def _learnt_by(network: Network, model: Scaled, u: Floats, position: Floats) -> Floats:
    xi = position / (model.a + WIDENING)
    outputs = network.outputs(model.inputs(), u, position)
    return learnt_slope(outputs, model.a, model.q, u, xi, np.expm1(model.a * xi) / -model.a)


class OneModelBound(Bound):
    """Adds a path in plain floats for a single lane, where NumPy's overhead is the whole cost."""

    def __init__(self, network: Network, equation: Equation, active: Bools) -> None:
        super().__init__(equation, active, SharedModel(network, equation, active))
        models = Scaled.of(equation)
        self._point = PointNetwork(network, models.inputs()[0])
        k, kappa, s, _, p = equation.lane(0)
        self._numbers = k, kappa, s, p, models.a.item(), models.d.item(), models.q.item()

    def weights(self, time_left: float, z: Floats) -> tuple[Floats, Bools]:
        """Each lane's uncapped weight of X, and whether finite differences had to give it."""
        if len(z) != 1 or not (0 < time_left < 1e100 and 1e-30 < (spread := z.item()) < 1e30):
            return super().weights(time_left, z)
        k, kappa, s, p, a, d, q = self._numbers
        x = math.log(spread / (k / kappa))
        xi = x / a
        position = (a + WIDENING) * xi
        if not LEFT <= position <= RIGHT:
            return super().weights(time_left, z)
        q_theta = q * k * time_left
        u, m = clock(q_theta), math.expm1(x) / -a
        learnt = learnt_slope(self._point.outputs(u, position), a, q, u, xi, m)
        hedge = (1 - q) / a * math.expm1(-q_theta) * ((a + d) / 2 - q / 2 * m + learnt)
        return np.array([p * (k - kappa * spread) / s + hedge]), np.zeros(1, bool)


def bind_network(network: Network, equation: Equation, active: Bools) -> Bound:
    """The quickest way to answer these lanes."""
    trained = active & Scaled.of(equation).trained() & (equation.p != 1)
    if not trained.any():
        return Bound(equation, active, None)
    if len(equation) == 1:
        return OneModelBound(network, equation, active)
    return Bound(equation, active, EachModel(network, equation, trained))
