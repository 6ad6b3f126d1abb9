"""``cointel sweep``."""

from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cointel_bt.cli._config.writing import write_run
from cointel_bt.cli._options import grouped, was_typed
from cointel_bt.cli._source import SourceOptions, Top, UniverseOptions
from cointel_bt.cli._study import WorkOptions, only_settings
from cointel_bt.cli._trading import (
    STRATEGY_NAMES,
    PolicyOptions,
    PortfolioOptions,
    RuleOptions,
    comma_separated,
    read_value,
    split_assignment,
)
from cointel_bt.errors import SettingError

if TYPE_CHECKING:
    from cointel_bt.feeds import Universe
    from cointel_bt.research import Sweep


def _option(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Portfolio", **more)


@dataclass(frozen=True)
class _Source(SourceOptions):
    """A pair's prices, or a universe's."""

    source: Annotated[
        list[str],
        typer.Argument(
            help="A pair as for compare or, with --portfolio, a universe as for portfolio.",
            metavar="SOURCE...",
            show_default=False,
        ),
    ]
    portfolio: Annotated[
        bool, _option("Trade many pairs of a universe in one account.", "--portfolio")
    ] = False
    members: Annotated[
        str | None, _option("When each symbol may be held: symbol,start,end.", metavar="FILE")
    ] = None
    groups: Annotated[
        str | None, _option("Each symbol's sector: symbol,group.", metavar="FILE")
    ] = None
    top: Top = None

    def refuse_strays(self, holding: PortfolioOptions) -> None:
        """Refuse the options of a portfolio for a pair, and the other way round."""
        if self.portfolio and self.symbols is not None:
            raise SettingError("--symbols picks the legs of one pair. Leave it or --portfolio out.")
        for name, value in {
            "members": self.members,
            "groups": self.groups,
            "top": self.top,
            **holding.given(),
        }.items():
            if value is not None and not self.portfolio:
                raise SettingError(
                    f"--{name.replace('_', '-')} is only for a portfolio. "
                    "Add --portfolio, or leave it out."
                )

    def universe(self) -> "Universe":
        """Every symbol on one calendar."""
        names = {one.name for one in fields(UniverseOptions)}
        return UniverseOptions(**{k: v for k, v in vars(self).items() if k in names}).load()


@grouped
def sweep(
    context: typer.Context,
    source: _Source,
    strategies: Annotated[
        str,
        typer.Option(
            help=f"Any of {STRATEGY_NAMES}. For a portfolio, also peers, peers-basic or distance.",
            metavar="A,B",
            show_default="control; peers with --portfolio",
        ),
    ] = "control",
    grid: Annotated[
        list[str] | None,
        typer.Option(
            help="Values to try for a setting, or for window. Repeatable. "
            "Values of cost_bps, borrow_bps, cash and account are reported apart, never chosen "
            "among.",
            metavar="NAME=A,B",
        ),
    ] = None,
    train: Annotated[
        int, typer.Option(help="Bars on which each choice is made.", metavar="BARS")
    ] = 252,
    step: Annotated[
        int, typer.Option(help="Bars from one choice to the next.", metavar="BARS")
    ] = 63,
    expanding: Annotated[
        bool, typer.Option("--expanding", help="Choose on all bars so far.")
    ] = False,
    *,
    holding: PortfolioOptions,
    rules: RuleOptions,
    policy: PolicyOptions,
    work: WorkOptions,
) -> None:
    """Try a grid of settings and costs on a pair or a portfolio, choosing walk-forward.

    Example: cointel sweep prices.csv --grid gamma=-8,-4,-1 --grid cost_bps=0,5,20

    Example: cointel sweep universe.csv --portfolio --grid half_life=16,32,64

    Example: cointel sweep universe.csv --portfolio --account ib-tiered --grid cash=25e3,1e6,1e8
    """
    from cointel_bt import research

    values = _read_grid(grid or [])
    source.refuse_strays(holding)
    given = {**policy.settings(), **rules.given(), **holding.given()}
    settings = only_settings(research.sweep, given)
    if source.portfolio and not was_typed(context, "strategies"):
        strategies = "peers"
    prices = source.universe() if source.portfolio else source.load()
    walking: dict[str, Any] = {"train": train, "step": step, "expanding": expanding}

    def run(**where: Any) -> "Sweep":
        return research.sweep(prices, strategies, values, **where, **walking, **settings)

    work.run_and_show("Trading the grid", run, partial(write_run, context, strategies, prices))


def _read_grid(assignments: list[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for text in assignments:
        name, values = split_assignment(text, "--grid")
        if name in grid:
            raise SettingError(f"--grid names {name} twice. Give all its values at once: A,B,C.")
        grid[name] = [read_value(value) for value in comma_separated(values)]
    return grid
