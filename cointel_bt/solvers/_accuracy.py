"""How far a network's weights lie from those of finite differences."""

import math
from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.model._parameters import Cointelation
from cointel_bt.solvers import _ansatz as ansatz
from cointel_bt.solvers._solver import FiniteDifferences

#: Horizons, as qθ: from barely begun to long settled.
_HORIZONS = (0.03, 0.1, 0.3, 1, 3, 8, 20, 100)
USUAL_XI = 3.0


@dataclass(frozen=True)
class Errors:
    """Relative errors, an entry for each model, each the worst over the horizons.

    Attributes:
        weight: The largest gap over ξ in ±3, divided by the largest true weight there.
        tails: Wherever the network answers, the gap divided by that same weight, or by the true
            weight at the point if it is larger.
        log_f: As ``weight``, for ln f.
    """

    weight: Floats
    tails: Floats
    log_f: Floats


def weight_error(found: Floats, true: Floats) -> float:
    """The largest gap, as a share of the largest true value."""
    gap = np.abs(found - true).max()
    return float(gap / np.abs(true).max()) if gap else 0.0


def model_for(a: float, d: float) -> Cointelation:
    """A model with μ = 0 and κ = 1 that rescales to a and d."""
    s, c = 2 * a * a, a * (a + d)
    # Split each leg's noise into its share of the spread's, and one that the legs have in common.
    common = 0.2
    eta, sigma = math.hypot(c / math.sqrt(s), common), math.hypot((s - c) / math.sqrt(s), common)
    return Cointelation(0.0, sigma, eta, 1.0, (eta**2 - c) / (sigma * eta))


def measure(solver: FiniteDifferences, count: int, seed: int) -> Errors:
    """The errors on random models from all over the trained region."""
    models = ansatz.draw_models(np.random.default_rng(seed), count)
    rows = [_errors(solver, *numbers) for numbers in zip(models.a, models.d, models.q, strict=True)]
    return Errors(*np.array(rows).T)


def _errors(solver: FiniteDifferences, a: float, d: float, q: float) -> Floats:
    usual = np.linspace(-USUAL_XI, USUAL_XI, 61)
    everywhere = 0.999 * np.linspace(ansatz.LEFT, ansatz.RIGHT, 61) / (a + ansatz.WIDENING)
    z, near = np.exp(a * np.concatenate([usual, everywhere])), slice(len(usual))
    rows = []
    for horizon in _HORIZONS:
        problem = model_for(a, d), 1 - q**-2, horizon / q, z
        found, true = solver.solve(*problem), FiniteDifferences().solve(*problem)
        size = np.abs(true.weight).clip(np.abs(true.weight[near]).max())
        gaps = np.abs(found.weight - true.weight) / size
        rows.append(
            [gaps[near].max(), gaps.max(), weight_error(found.log_f[near], true.log_f[near])]
        )
    return np.max(rows, axis=0)
