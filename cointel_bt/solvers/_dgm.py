"""The pre-trained solver."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.errors import SettingError
from cointel_bt.solvers import _weights as files
from cointel_bt.solvers._ansatz import Scaled
from cointel_bt.solvers._equation import Equation
from cointel_bt.solvers._lanes import Bound
from cointel_bt.solvers._network import Network
from cointel_bt.solvers._shortcuts import bind_network
from cointel_bt.solvers._solver import FiniteDifferences


class DGM(FiniteDifferences):
    """The Deep Galerkin network, with finite differences outside the region it was trained on.

    Get one from :func:`load_dgm`.

    Args:
        network: The trained network.
        path: The file that it was read from.
    """

    def __init__(self, network: Network, path: Path) -> None:
        self._network = network
        self._path = path

    def __repr__(self) -> str:
        return "load_dgm()" if self._path == files.SHIPPED else f"load_dgm({str(self._path)!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's weights travel with the solver, since a worker may not see the user's disk.
        return (load_dgm, ()) if self._path == files.SHIPPED else (DGM, (self._network, self._path))

    def _bind(self, equation: Equation, active: Bools) -> Bound:
        return bind_network(self._network, equation, active)

    def _log_f(self, equation: Equation, time_left: float, z: Floats, gridded: Bools) -> Floats:
        log_f = np.empty_like(z)
        if gridded.any():
            log_f[gridded] = super()._log_f(equation, time_left, z[gridded], gridded)
        if not gridded.all():
            models = Scaled.of(equation)
            xi = np.log(equation.kappa * z[~gridded] / equation.k) / models.a
            theta = equation.k.item() * min(time_left, 1e100)
            log_f[~gridded] = self._network.level(models, theta, xi) / equation.p
        return log_f

    def _reason(self, equation: Equation) -> str:
        broken = [limit for limit, kept in Scaled.of(equation).limits().items() if not kept[0]]
        cause = broken[0] if broken else "z is far from its usual range"
        return f"Outside the network's trained region: {cause}."


def load_dgm(path: str | os.PathLike[str] | None = None) -> DGM:
    """The pre-trained solver. It is read once a process, and answers without torch.

    Args:
        path: Weights from ``cointel train``, in place of the shipped ones. They are read again
            if the file has changed.

    Example:
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.solvers import load_dgm
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> weights = load_dgm().weight(model, gamma=-4.0, time_left=1.0, z=[0.95, 1.05])
        >>> (weights > 0).tolist()  # It buys X while X is cheap against Y.
        [True, False]
    """
    if path is None:
        return _load(files.SHIPPED, None)
    if not isinstance(path, str | os.PathLike):
        raise SettingError(f"path is {path!r}. Give the name of a weights file.")
    file = Path(path).absolute()
    try:
        status = file.stat()
    except OSError:
        return _load.__wrapped__(file, None)  # Reading it names the cause.
    return _load(file, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=32)
def _load(path: Path, _version: tuple[int, ...] | None) -> DGM:
    return DGM(Network(files.matrices_in(files.read_archive(path), path)), path)
