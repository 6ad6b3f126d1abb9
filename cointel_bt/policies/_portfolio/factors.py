"""The common factors of many symbols' returns, which a portfolio of pairs should not bet on."""

import numpy as np
from scipy.linalg import qr

from cointel_bt._checks import Floats, Indices

_FIRST_PASSES, _LATER_PASSES = 12, 2


class FactorTracker:
    """The leading principal components of a moving window, by subspace iteration.

    Each window starts from the last one's answer. That costs a tenth of an eigendecomposition, and
    the components change more smoothly, which saves trades.
    """

    def __init__(self, symbols: int) -> None:
        self._loadings = np.zeros((symbols, 0))

    def update(self, positions: Indices, returns: Floats, count: int) -> Floats:
        """Orthonormal loadings, of shape (symbols, count), of standardised ``returns``.

        ``positions`` says where the rows of ``returns`` stand in the universe.
        """
        known = self._loadings[positions, :count]
        # Fixed noise starts the components that are new, or whose symbols have all gone.
        series = 1e-3 * np.random.default_rng(0).standard_normal((count, returns.shape[1])).T
        series[:, : known.shape[1]] += returns.T @ known
        loadings = _orthonormal(returns @ series)
        for _ in range((_LATER_PASSES if known.any() else _FIRST_PASSES) - 1):
            loadings = _orthonormal(returns @ (returns.T @ loadings))
        self._loadings = np.zeros((len(self._loadings), count))
        self._loadings[positions] = loadings
        return loadings


def _orthonormal(columns: Floats) -> Floats:
    return qr(columns, mode="economic", overwrite_a=True, check_finite=False)[0]
