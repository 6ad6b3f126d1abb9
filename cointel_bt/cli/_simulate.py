"""``cointel simulate``."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cointel_bt._files import replacing
from cointel_bt._text import stamp
from cointel_bt.cli import _terminal
from cointel_bt.cli._model import ModelOptions
from cointel_bt.cli._options import grouped, was_typed
from cointel_bt.errors import SettingError

if TYPE_CHECKING:
    from cointel_bt.feeds import Pair, Universe


@grouped
def simulate(
    context: typer.Context,
    parameters: ModelOptions,
    out: Annotated[Path, typer.Option(help="A .csv or .parquet file.", metavar="FILE")] = Path(
        "simulated.csv"
    ),
    bars: Annotated[int, typer.Option(help="How many bars.", metavar="N")] = 2520,
    seed: Annotated[
        int, typer.Option(help="The same seed gives the same prices.", metavar="N")
    ] = 0,
    bars_per_year: Annotated[float, typer.Option(help="Bars in a year.", metavar="BARS")] = 252,
    universe: Annotated[
        int | None,
        typer.Option(help="Simulate so many shares in five sectors, not a pair.", metavar="N"),
    ] = None,
    groups: Annotated[
        Path | None, typer.Option(help="Write the universe's sectors here.", metavar="FILE.csv")
    ] = None,
    volumes: Annotated[
        bool, typer.Option("--volumes", help="Write rows of date, symbol, close and volume.")
    ] = False,
    json: _terminal.JsonFlag = False,
) -> None:
    """Write the prices of a simulated pair or universe, which reverts by construction.

    Example: cointel simulate --universe 40 --out universe.csv
    """
    from cointel_bt._checks import check_count
    from cointel_bt.feeds import simulate_pair, simulate_universe

    suffix = out.suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise SettingError(f"--out is {out}. Give a name that ends in .csv or .parquet.")
    if groups is not None:
        _check_groups(groups, out, universe)
    prices: Pair | Universe
    described: dict[str, Any]
    if universe is None:
        model = parameters.model()
        prices = simulate_pair(model, bars, seed, bars_per_year=bars_per_year)
        what, described = "X and Y", {"model": asdict(model)}
    else:
        _refuse_given(context, [*asdict(parameters), "bars_per_year"])
        check_count("--universe", universe, 2)
        prices = simulate_universe(universe, bars, seed)
        what, described = f"{universe:,} symbols", {"groups": dict(prices.groups)}
    frame = prices.to_frame()
    if volumes and prices.volume is not None:
        frame = frame.rename_axis(columns="symbol").stack().to_frame("close")
        frame["volume"] = prices.volume.ravel().astype(int)
    with replacing(out) as scratch:
        (frame.to_csv if suffix == ".csv" else frame.to_parquet)(scratch)
        if groups is not None:
            _write_groups(groups, described["groups"])
    first, last = stamp(prices.times[0]), stamp(prices.times[-1])
    if json:
        span = {"bars": bars, "first_date": first, "last_date": last}
        _terminal.print_json({"file": str(out), **span, "seed": seed, **described})
        return
    _terminal.say(f"Wrote {bars:,} bars of {what}, {first} to {last}, to {out}")
    if groups is not None:
        _terminal.say(f"Wrote their sectors to {groups}")


def _check_groups(groups: Path, out: Path, universe: int | None) -> None:
    if universe is None:
        raise SettingError("--groups is only for a universe. Add --universe N, or leave it out.")
    if groups.suffix.lower() != ".csv" or groups.resolve() == out.resolve():
        raise SettingError(f"--groups is {groups}. Give a .csv file other than that of --out.")


def _refuse_given(context: typer.Context, names: list[str]) -> None:
    for name in names:
        if was_typed(context, name):
            raise SettingError(
                f"--{name.replace('_', '-')} is only for a pair. Leave it or --universe out."
            )


def _write_groups(path: Path, groups: dict[str, str]) -> None:
    import pandas as pd

    with replacing(path) as scratch:
        pd.Series(groups, name="group").rename_axis("symbol").to_csv(scratch)
