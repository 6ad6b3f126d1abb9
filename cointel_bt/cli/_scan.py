"""``cointel scan``."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cointel_bt._files import replacing
from cointel_bt.cli import _terminal
from cointel_bt.cli._options import grouped
from cointel_bt.cli._source import ReadOptions
from cointel_bt.errors import SettingError

if TYPE_CHECKING:
    from cointel_bt.research import Scan


@grouped
def scan(
    file: Annotated[Path, typer.Argument(help="Closes of many symbols.", show_default=False)],
    reading: ReadOptions,
    start: Annotated[
        str | None, typer.Option(help="Ignore bars before this date.", metavar="YYYY-MM-DD")
    ] = None,
    end: Annotated[
        str | None,
        typer.Option(
            help="Ignore this date and later ones, so that compare --start with the same date "
            "shares no bar with the scan.",
            metavar="YYYY-MM-DD",
        ),
    ] = None,
    fdr: Annotated[float, typer.Option(help="The false discovery rate to accept.")] = 0.05,
    top: Annotated[int, typer.Option(help="Pairs in the table. JSON and CSV hold all.")] = 20,
    out: Annotated[
        Path | None, typer.Option(help="Also write every pair to this file.", metavar="FILE.csv")
    ] = None,
    json: _terminal.JsonFlag = False,
) -> None:
    """Test every pair of a universe for reversion, and rank them."""
    from cointel_bt import research
    from cointel_bt._checks import check_count
    from cointel_bt.research._outputs import write_csv

    check_count("--top", top, 1)
    if out:
        _check_out(out, file)
    with _terminal.progress("Testing pairs") as report:
        result = research.scan(
            file, start=start, end=end, fdr=fdr, progress=report, **asdict(reading)
        )
    if out:
        with replacing(out) as scratch:
            write_csv(scratch, [result.pairs])
        _terminal.inform(f"Wrote {len(result.pairs):,} pairs to {out}")
    if json:
        for lines in result._json_lines():
            print(lines)
        return
    _terminal.print_summary(result._summary(top=top))
    if len(result.selected):
        _suggest_a_test(result, file, end)


def _check_out(out: Path, file: Path) -> None:
    if out.suffix.lower() != ".csv":
        raise SettingError(f"--out is {out}. Give a name that ends in .csv.")
    if out.exists() and file.exists() and out.samefile(file):
        raise SettingError(f"--out would overwrite the prices in {file}. Give another name.")


def _suggest_a_test(result: "Scan", file: Path, end: str | None) -> None:
    if end is None:
        _terminal.say("\nA backtest on these bars would flatter the pairs. Keep some with --end.")
        return
    x, y = result.pairs.loc[0, ["x", "y"]]
    command = shlex.join(["cointel", "compare", str(file), "--symbols", x, y, "--start", end])
    _terminal.say(f"\nTry the first on bars that played no part in the choice: {command}")
