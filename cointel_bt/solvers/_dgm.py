"""The pre-trained solver."""

import os
from functools import cache

from cointel_bt.solvers._solver import FiniteDifferences


class DGM(FiniteDifferences):
    """Answers from finite differences wherever it has no trained network."""


@cache
def load_dgm(path: str | os.PathLike[str] | None = None) -> DGM:
    """The solver, loaded once a process."""
    return DGM()
