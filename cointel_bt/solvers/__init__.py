"""The power-utility control problem: a pre-trained Deep Galerkin network and finite differences."""

from cointel_bt.solvers._dgm import DGM, load_dgm
from cointel_bt.solvers._solver import ControlSolution, FiniteDifferences

__all__ = ["DGM", "ControlSolution", "FiniteDifferences", "load_dgm"]
