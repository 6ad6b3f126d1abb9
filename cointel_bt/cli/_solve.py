"""``cointel solve``."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cointel_bt._files import replacing, write_text
from cointel_bt.cli import _terminal
from cointel_bt.cli._model import ModelOptions
from cointel_bt.cli._options import grouped, was_typed
from cointel_bt.errors import SettingError

if TYPE_CHECKING:
    from cointel_bt.solvers import ControlSurfaces

_GAMMA = -4.0


@grouped
def solve(
    context: typer.Context,
    parameters: ModelOptions,
    gamma: Annotated[float, typer.Option(help="Below 1; lower is more cautious.")] = _GAMMA,
    horizon: Annotated[float, typer.Option(help="The most years left.", metavar="YEARS")] = 1.0,
    z_range: Annotated[
        tuple[float, float] | None,
        typer.Option(help="Spreads to cover.", metavar="LOW HIGH", show_default="3 deviations"),
    ] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Solve the paper's four cases of mu and rho.")
    ] = False,
    method: Annotated[
        str, typer.Option(help="Draw dgm, or fd (finite differences).", metavar="dgm|fd")
    ] = "dgm",
    weights_file: Annotated[
        Path | None,
        typer.Option(help="From cointel train.", metavar="FILE", show_default="shipped"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write surfaces.html and surfaces.csv here.", metavar="DIR")
    ] = None,
    json: _terminal.JsonFlag = False,
) -> None:
    """Show the optimal weight and value of a model, by the DGM and by finite differences.

    Example: cointel solve --kappa 4 --rho 0.8 --out run
    """
    from cointel_bt._checks import check_choice
    from cointel_bt.report._pages.surfaces import METHODS, surfaces_page
    from cointel_bt.solvers import load_dgm, solve_surfaces
    from cointel_bt.solvers._surfaces import ARTICLE_CASES, ARTICLE_GAMMA

    check_choice("method", method, METHODS)
    if paper:
        _refuse_given(context, [*asdict(parameters), "gamma"])
    models, gamma = (ARTICLE_CASES, ARTICLE_GAMMA) if paper else ((parameters.model(),), gamma)
    z, solver = _spreads(z_range), load_dgm(weights_file)
    cases = [solve_surfaces(model, gamma, horizon, z=z, solver=solver) for model in models]
    if out:
        write_text(out / "surfaces.html", surfaces_page(cases, method))
        _write_csv(out / "surfaces.csv", cases)
    if json:
        _terminal.print_json({"cases": [_summary(case) for case in cases]})
    else:
        _show(cases, out)


def _refuse_given(context: typer.Context, names: list[str]) -> None:
    for name in names:
        if was_typed(context, name):
            raise SettingError(f"--paper sets --{name} itself. Leave out one of the two.")


def _spreads(z_range: tuple[float, float] | None) -> Any:
    import numpy as np

    if z_range is None:
        return None
    low, high = z_range
    if not 0 < low < high < np.inf:
        raise SettingError(f"--z-range is {low:g} {high:g}. Give two numbers above 0, lower first.")
    return np.geomspace(low, high, 61)


def _columns(case: "ControlSurfaces") -> dict[str, Any]:
    import numpy as np

    time_left, z = np.meshgrid(case.time_left, case.z, indexing="ij")
    return {
        "time_left": time_left,
        "z": z,
        "weight_dgm": case.dgm.weight,
        "weight_fd": case.finite_differences.weight,
        "log_f_dgm": case.dgm.log_f,
        "log_f_fd": case.finite_differences.log_f,
        "source": case.dgm.source,
    }


def _summary(case: "ControlSurfaces") -> dict[str, Any]:
    at_horizon = {name: rows[-1] for name, rows in _columns(case).items() if name != "time_left"}
    return {
        "model": asdict(case.model),
        "gamma": case.gamma,
        "horizon": case.time_left[-1],
        "weight_error": case.weight_error,
        "reason": case.dgm.reason,
        **at_horizon,
    }


def _write_csv(path: Path, cases: "list[ControlSurfaces]") -> None:
    import pandas as pd

    frames = [
        pd.DataFrame(
            {**asdict(case.model), "gamma": case.gamma}
            | {name: rows.ravel() for name, rows in _columns(case).items()}
        )
        for case in cases
    ]
    with replacing(path) as scratch:
        pd.concat(frames).to_csv(scratch, index=False)


def _show(cases: "list[ControlSurfaces]", out: Path | None) -> None:
    from cointel_bt.report._text.surfaces import LEGEND, agreement, describe, surface_table

    for case in cases:
        _terminal.say(describe(case), "bold")
        _terminal.print_summary([surface_table(case)])
        _terminal.say(f"{agreement(case)}\n")
    _terminal.say(LEGEND)
    if out:
        _terminal.say(f"Wrote {out / 'surfaces.html'} and {out / 'surfaces.csv'}")
    else:
        _terminal.say("Add --out DIR for pictures of the surfaces, and every point as CSV.")
