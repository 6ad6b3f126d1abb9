"""``cointel portfolio``."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from cointel_bt.cli import _terminal
from cointel_bt.cli._config.keys import ConfigFile
from cointel_bt.cli._config.writing import write_run
from cointel_bt.cli._options import grouped
from cointel_bt.cli._results import finish, repeating
from cointel_bt.cli._source import UniverseOptions
from cointel_bt.cli._trading import PORTFOLIO_NAMES, PolicyOptions, PortfolioOptions, RuleOptions


@grouped
def portfolio(
    context: typer.Context,
    source: UniverseOptions,
    strategies: Annotated[
        str | None,
        typer.Option(
            help=f"Any of {PORTFOLIO_NAMES}.", metavar="A,B", show_default="peers,distance"
        ),
    ] = None,
    *,
    holding: PortfolioOptions,
    rules: RuleOptions,
    policy: PolicyOptions,
    config: ConfigFile = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Write report.html, the numbers and run.toml here.", metavar="DIR"),
    ] = None,
    engine: Annotated[
        str, typer.Option(help="batch, or backtrader for the same results slower.", metavar="NAME")
    ] = "batch",
    json: _terminal.JsonFlag = False,
) -> None:
    """Trade many pairs of a universe in one netted account, and tell skill from luck.

    Try --strategies learned,peers: learned also reads opens and volumes, to tell which moves
    revert.

    Example: cointel portfolio universe.csv --out run
    """
    from cointel_bt._checks import check_choice
    from cointel_bt.engines._choice import ENGINES
    from cointel_bt.policies._names import make_portfolio_policies
    from cointel_bt.research._outputs import require_writable
    from cointel_bt.research._portfolio.portfolio import run_portfolios

    check_choice("engine", engine, ENGINES)
    limits = holding.rules(rules)
    policies = make_portfolio_policies(strategies, {**policy.settings(), **holding.settings()})
    if out is not None:
        require_writable(out)
    universe = source.load()
    command = repeating(context.obj, source, universe)
    with _terminal.progress(f"Trading {len(universe.symbols):,} symbols") as progress:
        result = run_portfolios(universe, policies, limits, engine, command, progress)
    finish(
        result, out, json, partial(write_run, context, strategies or ",".join(policies), universe)
    )
