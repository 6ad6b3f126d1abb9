"""The page of ``cointel solve``."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from cointel_bt._checks import Floats
from cointel_bt.report._blocks import Block, Chart, Folded
from cointel_bt.report._pages.shell import render_page
from cointel_bt.report._plots.style import INK, TEMPLATE
from cointel_bt.report._text.surfaces import LEGEND, agreement, describe, surface_table
from cointel_bt.solvers import ControlSurfaces

METHODS = {"dgm": "the DGM", "fd": "finite differences"}


def surface_plot(surfaces: ControlSurfaces, values: Floats, name: str) -> go.Figure:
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
    sections = {f"μ = {c.model.mu:g}, ρ = {c.model.rho:g}": _blocks(c, method) for c in cases}
    return render_page("The optimal control of a pair", sections, subtitle=LEGEND)


def _blocks(case: ControlSurfaces, method: str) -> list[Block]:
    dgm, grid = case.dgm, case.finite_differences
    shown = dgm if method == "dgm" else grid
    gaps = [
        Chart(surface_plot(case, dgm.weight - grid.weight, "gap"), "Gap in the weight"),
        Chart(surface_plot(case, dgm.log_f - grid.log_f, "gap"), "Gap in ln f"),
    ]
    return [
        f"{describe(case)}. {agreement(case)}",
        Chart(surface_plot(case, shown.weight, "weight"), f"Weight of X, by {METHODS[method]}"),
        Chart(surface_plot(case, shown.log_f, "ln f"), f"Value as ln f, by {METHODS[method]}"),
        surface_table(case),
        Folded("The DGM less finite differences", gaps),
    ]
