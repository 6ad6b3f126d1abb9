"""The tables and the page of ``cointel solve``."""

import math
from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from cointel_bt._checks import Floats
from cointel_bt.report._pages.shell import Block, Chart, Folded, Section, Table, render_page
from cointel_bt.report._plots.style import INK, TEMPLATE
from cointel_bt.solvers import ControlSurfaces

METHODS = {"dgm": "the DGM", "fd": "finite differences"}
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


def surface_figure(surfaces: ControlSurfaces, values: Floats, name: str) -> go.Figure:
    """A contour map of ``values`` over spread and time left. White is zero."""
    contour = go.Contour(
        x=surfaces.z,
        y=surfaces.time_left,
        z=values,
        **_colours(values),
        ncontours=16,
        contours={
            "coloring": "heatmap",
            "showlabels": True,
            "labelfont": {"size": 11, "color": INK},
        },
        line={"width": 0.5, "color": "rgba(28, 36, 48, 0.45)"},
        colorbar={"thickness": 12, "outlinewidth": 0, "exponentformat": "e"},
        hovertemplate=f"z %{{x:.5g}}, %{{y:.3g}} years left<br>{name} %{{z:.5g}}<extra></extra>",
    )
    figure = go.Figure(contour, {"template": TEMPLATE, "height": 340, "margin": {"t": 12}})
    figure.update_xaxes(title_text="Spread z")
    return figure.update_yaxes(title_text="Years left")


def _colours(values: Floats) -> dict[str, object]:
    # Paler than a usual diverging scale, so that the labels can be read everywhere.
    reach = float(np.abs(values).max()) or 1.0
    scale = [[0, "#e8894a"], [0.5, "#ffffff"], [1, "#4a9fd4"]]
    return {"colorscale": scale, "zmin": -reach, "zmax": reach}


def surfaces_page(cases: Sequence[ControlSurfaces], method: str) -> str:
    """One page, with a section for each case. ``method`` is the one that is drawn."""
    sections = [
        Section(f"μ = {case.model.mu:g}, ρ = {case.model.rho:g}", _blocks(case, method))
        for case in cases
    ]
    return render_page("The optimal control of a pair", sections, subtitle=LEGEND)


def _blocks(case: ControlSurfaces, method: str) -> list[Block]:
    dgm, grid = case.dgm, case.finite_differences
    shown = dgm if method == "dgm" else grid
    gaps = [
        Chart(surface_figure(case, dgm.weight - grid.weight, "gap"), "Gap in the weight"),
        Chart(surface_figure(case, dgm.log_f - grid.log_f, "gap"), "Gap in ln f"),
    ]
    return [
        f"{describe(case)}. {agreement(case)}",
        Chart(surface_figure(case, shown.weight, "weight"), f"Weight of X, by {METHODS[method]}"),
        Chart(surface_figure(case, shown.log_f, "ln f"), f"Value as ln f, by {METHODS[method]}"),
        surface_table(case),
        Folded("The DGM less finite differences", gaps),
    ]
