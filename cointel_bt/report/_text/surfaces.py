"""The words and the table of ``cointel solve``."""

import math

import numpy as np

from cointel_bt.report._blocks import Table
from cointel_bt.solvers import ControlSurfaces

LEGEND = (
    "z = level × X / Y. The weight is the share of wealth in X before any cap, and Y holds the "
    "opposite. Wealth v has expected utility f × v^γ / γ."
)
_ROWS = 7


def describe(surfaces: ControlSurfaces) -> str:
    """The parameters, in a line."""
    model = surfaces.model
    return (
        f"μ = {model.mu:g}, σ = {model.sigma:g}, η = {model.eta:g}, κ = {model.kappa:g}, "
        f"ρ = {model.rho:g}, γ = {surfaces.gamma:g}"
    )


def agreement(surfaces: ControlSurfaces) -> str:
    """How well the methods agree, and where the network did not answer."""
    reason = surfaces.dgm.reason and f"{surfaces.dgm.reason} Finite differences answer there."
    if math.isnan(surfaces.weight_error):
        return reason or "With log utility the solution is known exactly, and both methods give it."
    gap = f"The methods' weights differ by at most {surfaces.weight_error:.3%} of the largest."
    return f"{gap} {reason}".strip()


def surface_table(surfaces: ControlSurfaces) -> Table:
    """Both methods at a few spreads, with the whole horizon left."""
    dgm, grid = surfaces.dgm, surfaces.finite_differences
    picked = np.unique(np.linspace(0, len(surfaces.z) - 1, _ROWS).round().astype(int))
    rows = [
        [
            f"{surfaces.z[i]:.6g}",
            f"{dgm.weight[-1, i]:+.4f}",
            f"{grid.weight[-1, i]:+.4f}",
            f"{dgm.weight[-1, i] - grid.weight[-1, i]:+.1e}",
            f"{dgm.log_f[-1, i]:+.4f}",
            f"{grid.log_f[-1, i]:+.4f}",
            f"{dgm.log_f[-1, i] - grid.log_f[-1, i]:+.1e}",
        ]
        for i in picked
    ]
    header = ["z", "Weight, DGM", "Weight, FD", "Gap", "ln f, DGM", "ln f, FD", "Gap"]
    years = surfaces.time_left[-1]
    title = f"With {years:g} {'year' if years == 1 else 'years'} left (FD is finite differences)"
    return Table(header, rows, left=0, title=title)
