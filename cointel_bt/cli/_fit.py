"""``cointel fit``."""

from pathlib import Path
from typing import Annotated

import typer

from cointel_bt._files import write_text
from cointel_bt.cli import _terminal
from cointel_bt.cli._options import grouped
from cointel_bt.cli._source import SourceOptions
from cointel_bt.errors import SettingError


@grouped
def fit(
    prices: SourceOptions,
    leader: Annotated[
        str,
        typer.Option(
            help="The leg that the other follows, if you knew it beforehand.",
            metavar="auto|x|y|SYMBOL",
        ),
    ] = "auto",
    bars_per_year: Annotated[
        float | None,
        typer.Option(help="Bars in a year.", metavar="BARS", show_default="from the dates"),
    ] = None,
    hedge: Annotated[
        str,
        typer.Option(help="dollar, or a fitted ratio: volatility, beta or kalman.", metavar="NAME"),
    ] = "dollar",
    plot: Annotated[
        Path | None, typer.Option(help="Also draw the fit, in this file.", metavar="FILE.html")
    ] = None,
    json: _terminal.JsonFlag = False,
) -> None:
    """Test whether a pair reverts, and calibrate the model on it.

    Example: cointel fit prices.csv --plot fit.html
    """
    from cointel_bt import research

    if plot and plot.suffix.lower() != ".html":
        raise SettingError(f"--plot is {plot}. Give a name that ends in .html.")
    result = research.fit(prices.load(), leader=leader, bars_per_year=bars_per_year, hedge=hedge)
    if plot:
        write_text(plot, result.plot().to_html(config={"displaylogo": False}))
        _terminal.inform(f"Wrote {plot}")
    if json:
        _terminal.print_json(result.to_dict())
    else:
        _terminal.print_summary(result._summary())
