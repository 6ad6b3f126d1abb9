"""The power-utility control problem: a pre-trained Deep Galerkin network and finite differences.

Only :func:`train_dgm` and :func:`solve_pde` need torch, and they import it when called.
"""

from cointel_bt.solvers._dgm import DGM, load_dgm
from cointel_bt.solvers._pde import PDE, Derivatives
from cointel_bt.solvers._pde_solver import PDESolution, solve_pde
from cointel_bt.solvers._solver import ControlSolution, FiniteDifferences
from cointel_bt.solvers._surfaces import ControlSurfaces, solve_surfaces
from cointel_bt.solvers._training import Training, train_dgm

__all__ = [
    "DGM",
    "PDE",
    "ControlSolution",
    "ControlSurfaces",
    "Derivatives",
    "FiniteDifferences",
    "PDESolution",
    "Training",
    "load_dgm",
    "solve_pde",
    "solve_surfaces",
    "train_dgm",
]
