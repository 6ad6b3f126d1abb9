"""The hot path: weights for many lanes, bar after bar, from models fixed at a refit."""

import math
from typing import Protocol

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.solvers._equation import Equation, clip_spread
from cointel_bt.solvers._grid import Grid, grid_for


class Shortcut(Protocol):
    """Something quicker than finite differences, which answers where it can."""

    def hedge(self, time_left: float, z: Floats) -> tuple[Floats, Bools]:
        """``h_x`` for each lane, and whether to trust it. It is finite even where untrusted."""


class Bound:
    """A solver tied to each lane's model. It checks nothing and never warns."""

    def __init__(self, equation: Equation, active: Bools, shortcut: Shortcut | None) -> None:
        self._equation = equation
        self._active = active
        self._hedging = active & (equation.p != 1)
        self._shortcut = shortcut
        self._grids: dict[int, Grid] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_grids": {}}

    def weights(self, time_left: float, z: Floats) -> tuple[Floats, Bools]:
        """Each lane's uncapped weight of X, and whether finite differences had to give it."""
        equation = self._equation
        z = clip_spread(z)
        weights = equation.myopic_weight(z)
        pending = self._hedging & np.full(len(z), time_left > 0)
        if time_left == math.inf:
            settles = equation.settles()
            weights = np.where(settles, equation.long_run_weight(z), weights)
            pending &= ~settles
        elif self._shortcut and time_left > 0:
            hedge, trusted = self._shortcut.hedge(time_left, z)
            weights += np.where(trusted, hedge, 0)
            pending &= ~trusted
        if pending.any():
            weights[pending] += self._from_grids(time_left, z, np.flatnonzero(pending))
        return np.where(self._active, weights, 0), pending

    def _from_grids(self, time_left: float, z: Floats, lanes: np.ndarray) -> Floats:
        if len(self._equation) == 1 and len(lanes) == 1:
            return np.array([self._grid(0).hedge_at(time_left, z.item(lanes[0]))])
        if len(self._equation) == 1:
            return self._grid(0).hedge(time_left, z[lanes])
        return np.array([self._grid(i).hedge_at(time_left, z.item(i)) for i in lanes.tolist()])

    def _grid(self, lane: int) -> Grid:
        if lane not in self._grids:
            self._grids[lane] = grid_for(*self._equation.lane(lane))
        return self._grids[lane]
