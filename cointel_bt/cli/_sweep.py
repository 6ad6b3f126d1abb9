"""``cointel sweep``."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cointel_bt.cli._options import grouped
from cointel_bt.cli._source import SourceOptions
from cointel_bt.cli._study import WorkOptions, only_settings
from cointel_bt.cli._trading import (
    STRATEGY_NAMES,
    PolicyOptions,
    RuleOptions,
    read_value,
    split_assignment,
)
from cointel_bt.errors import SettingError

if TYPE_CHECKING:
    from cointel_bt.research import Sweep


@grouped
def sweep(
    source: SourceOptions,
    strategies: Annotated[
        str, typer.Option(help=f"Any of {STRATEGY_NAMES}.", metavar="A,B")
    ] = "control",
    grid: Annotated[
        list[str] | None,
        typer.Option(
            help="Values to try for a setting, or for window. Repeatable. "
            "Values of cost_bps and borrow_bps are reported apart, never chosen among.",
            metavar="NAME=A,B",
        ),
    ] = None,
    train: Annotated[int, typer.Option(help="Bars on which each choice is made.")] = 252,
    step: Annotated[int, typer.Option(help="Bars from one choice to the next.")] = 63,
    expanding: Annotated[
        bool, typer.Option("--expanding", help="Choose on all bars so far.")
    ] = False,
    *,
    rules: RuleOptions,
    policy: PolicyOptions,
    work: WorkOptions,
) -> None:
    """Try a grid of settings and costs on a pair, choosing among settings walk-forward.

    Example: cointel sweep prices.csv --grid gamma=-8,-4,-1 --grid cost_bps=0,5,20
    """
    from cointel_bt import research

    values = _read_grid(grid or [])
    settings = only_settings(research.sweep, {**policy.settings(), **rules.given()})
    walking: dict[str, Any] = {"train": train, "step": step, "expanding": expanding}

    def run(**where: Any) -> "Sweep":
        return research.sweep(source.load(), strategies, values, **where, **walking, **settings)

    work.run_and_show("Trading the grid", run)


def _read_grid(assignments: list[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for text in assignments:
        name, values = split_assignment(text, "--grid")
        if name in grid:
            raise SettingError(f"--grid names {name} twice. Give all its values at once: A,B,C.")
        grid[name] = [read_value(value.strip()) for value in values.split(",") if value.strip()]
    return grid
