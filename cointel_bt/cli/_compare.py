"""``cointel compare``."""

import typer

from cointel_bt.cli._options import grouped
from cointel_bt.cli._results import RunOptions, run_and_show
from cointel_bt.cli._trading import Strategies


@grouped
def compare(context: typer.Context, strategies: Strategies = None, *, options: RunOptions) -> None:
    """Compare the strategies on a pair, after costs, and tell skill from luck.

    Example: cointel compare prices.csv --out run
    """
    run_and_show(context, options, strategies)
