"""``cointel simulate``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from cointel_bt._files import replacing
from cointel_bt._text import stamp
from cointel_bt.cli import _terminal
from cointel_bt.cli._model import ModelOptions
from cointel_bt.cli._options import grouped
from cointel_bt.errors import SettingError


@grouped
def simulate(
    parameters: ModelOptions,
    out: Annotated[Path, typer.Option(help="A .csv or .parquet file.")] = Path("simulated.csv"),
    bars: Annotated[int, typer.Option(help="How many bars.")] = 2520,
    seed: Annotated[int, typer.Option(help="The same seed gives the same prices.")] = 0,
    bars_per_year: Annotated[float, typer.Option(help="Bars in a year.")] = 252,
    json: _terminal.JsonFlag = False,
) -> None:
    """Write the prices of a simulated cointelated pair."""
    from cointel_bt.feeds import simulate_pair

    suffix = out.suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise SettingError(f"--out is {out}. Give a name that ends in .csv or .parquet.")
    model = parameters.model()
    pair = simulate_pair(model, bars, seed, bars_per_year=bars_per_year)
    frame = pair.to_frame()
    with replacing(out) as scratch:
        (frame.to_csv if suffix == ".csv" else frame.to_parquet)(scratch)
    first, last = stamp(pair.times[0]), stamp(pair.times[-1])
    if json:
        span = {"bars": bars, "first_date": first, "last_date": last}
        _terminal.print_json({"file": str(out), **span, "seed": seed, "model": asdict(model)})
    else:
        _terminal.say(f"Wrote {bars:,} bars of X and Y, {first} to {last}, to {out}")
