"""``cointel backtest``."""

from typing import Annotated

import typer

from cointel_bt.cli._options import grouped
from cointel_bt.cli._results import RunOptions, run_and_show
from cointel_bt.cli._trading import STRATEGY_NAMES
from cointel_bt.errors import SettingError


@grouped
def backtest(
    context: typer.Context,
    strategy: Annotated[
        str, typer.Option(help=f"One of {STRATEGY_NAMES}.", metavar="NAME")
    ] = "control",
    *,
    options: RunOptions,
) -> None:
    """Backtest one strategy on a pair.

    Example: cointel backtest prices.csv --strategy switching --out run
    """
    if "," in strategy:
        raise SettingError(
            f"--strategy is {strategy!r}, but backtest takes one. "
            "For several, use cointel compare with --strategies."
        )
    run_and_show(context, options, strategy)
