"""``cointel scan``."""

import contextlib
import os
import shlex
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cointel_bt._files import replacing
from cointel_bt.cli import _terminal
from cointel_bt.cli._options import grouped, was_typed
from cointel_bt.cli._source import Interval, Offline, ReadOptions, Refresh
from cointel_bt.errors import SettingError

if TYPE_CHECKING:
    from cointel_bt.research import Scan

_HEADER = b"x,y,p_value,"
_ROWS = 20


@grouped
def scan(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(
            help="A file of closes, a folder or zip of them, or a list of symbols or files.",
            metavar="SOURCE",
            show_default=False,
        ),
    ],
    more: Annotated[
        list[str] | None,
        typer.Argument(
            help="More files. Or give two or more Yahoo symbols.",
            metavar="MORE",
            show_default=False,
        ),
    ] = None,
    *,
    reading: ReadOptions,
    members: Annotated[
        str | None,
        typer.Option(help="Count prices only of members: symbol,start,end.", metavar="FILE"),
    ] = None,
    groups: Annotated[
        str | None, typer.Option(help="Pair only within a group: symbol,group.", metavar="FILE")
    ] = None,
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
    fdr: Annotated[
        float, typer.Option(help="The false discovery rate to accept.", metavar="SHARE")
    ] = 0.05,
    top: Annotated[
        int,
        typer.Option(
            help="Test only the N most traded symbols, chosen each month from volumes.",
            metavar="N",
            show_default=False,
        ),
    ] = _ROWS,
    rows: Annotated[
        int, typer.Option(help="Pairs in the table. JSON and CSV hold all.", metavar="N")
    ] = _ROWS,
    out: Annotated[
        Path | None, typer.Option(help="Also write every pair to this file.", metavar="FILE.csv")
    ] = None,
    interval: Interval = "1d",
    offline: Offline = False,
    refresh: Refresh = False,
    json: _terminal.JsonFlag = False,
) -> None:
    """Test every pair of a universe for reversion, and rank them.

    Example: cointel scan universe.csv --out pairs.csv
    """
    from cointel_bt._checks import check_count, check_number
    from cointel_bt.feeds._alignment.most_traded import NoVolumesError
    from cointel_bt.research._outputs import write_csv
    from cointel_bt.research._scan.scan import scan_closes, scan_span
    from cointel_bt.research._scan.source import read_closes

    check_count("--top", top, 1)
    check_count("--rows", rows, 1)
    check_number("fdr", fdr, above=0, below=1)
    span, members_wanted = scan_span(start, end), top if was_typed(context, "top") else None
    sources, tables = [file, *(more or [])], {"members": members, "groups": groups}
    if out:
        _check_out(out, sources, [members, groups], reading.encoding)
    yahoo = {"interval": interval != "1d" and interval, "offline": offline, "refresh": refresh}
    options: dict[str, Any] = asdict(reading) | {
        name: one for name, one in yahoo.items() if one is not False
    }
    with _terminal.progress("Reading prices") as report:
        read = partial(read_closes, sources, span, members, groups, progress=report, **options)
        closes = None
        with contextlib.suppress(NoVolumesError):
            closes = None if members_wanted == 1 else read(top=members_wanted)
        if closes is None:
            # --top used to mean --rows, and such commands have to go on working.
            _terminal.warn(
                "--top cannot choose the most traded symbols, which takes volumes and a number "
                f"above 1. All symbols are tested, and it is read as --rows {top}."
            )
            closes, rows, members_wanted = read(top=None), top, None
    with _terminal.progress("Testing pairs") as report:
        result = scan_closes(closes, span, fdr, report)
    if out:
        with replacing(out) as scratch:
            write_csv(scratch, [result.pairs])
        _terminal.inform(f"Wrote {len(result.pairs):,} pairs to {out}")
    if members_wanted:
        _terminal.inform(
            f"Each month's {top:,} most traded symbols were tested. For the table's length: --rows"
        )
    if json:
        for lines in result._json_lines():
            print(lines)
        return
    _terminal.print_summary(result._summary(top=rows))
    options.pop("refresh", None)
    if result.pairs["p_value"].count():
        _suggest_a_portfolio(
            result, sources, {**tables, "top": members_wanted, "start": start, **options}
        )
    if len(result.selected):
        _suggest_a_test(result, sources, end, options)


def _check_out(
    out: Path, sources: list[str], tables: list[str | None], encoding: str | None
) -> None:
    from cointel_bt.research._scan.source import is_one_file

    if out.suffix.lower() != ".csv":
        raise SettingError(f"--out is {out}. Give a name that ends in .csv.")
    if not out.is_file():
        return
    for name in filter(None, (*sources, *tables)):
        path = os.path.expanduser(name)
        if os.path.exists(path) and out.samefile(path):
            raise SettingError(f"--out would overwrite {name}, which is read. Give another name.")
    # A folder, a pattern or a list may reach the file without naming it.
    if not all(is_one_file(source, encoding) for source in sources):
        with out.open("rb") as old:
            if old.read(len(_HEADER)) != _HEADER:
                raise SettingError(
                    f"--out would overwrite {out}, which is no earlier scan and may be among the "
                    "prices. Give another name."
                )


def _suggest_a_portfolio(result: "Scan", sources: list[str], options: dict[str, Any]) -> None:
    from cointel_bt.research._statistics.significance import MIN_RETURNS
    from cointel_bt.trading import Rules

    bars = len(result.times)
    window = bars // 2 if bars <= Rules().window + MIN_RETURNS else None
    _terminal.say(f"  {_command(['portfolio', *sources], {**options, 'window': window})}")


def _suggest_a_test(
    result: "Scan", sources: list[str], end: str | None, options: dict[str, Any]
) -> None:
    from cointel_bt.feeds._yahoo.source import is_symbol
    from cointel_bt.research._scan.source import is_one_file, is_workbook

    if end is None:
        _terminal.say("\nA backtest on these bars would flatter the pairs. Keep some with --end.")
        return
    x, y = result.pairs.loc[0, ["x", "y"]]
    first, *others = sources
    if others and all(is_symbol(one) and not os.path.isdir(one) for one in sources):
        legs = [x, y]
    elif others or (is_workbook(first) and options["sheet"] is None):
        # compare cannot pick two symbols from many files or sheets.
        return
    elif os.path.isdir(first) or is_one_file(first, options["encoding"]):
        legs = [first, "--symbols", x, y]
    else:
        return
    command = _command(["compare", *legs], {"start": end, **options})
    _terminal.say(f"\nTry the first on bars that played no part in the choice: {command}")


def _command(words: list[str], options: dict[str, Any]) -> str:
    for name, value in options.items():
        if value is not None:
            words = [*words, f"--{name.replace('_', '-')}", *[str(value)] * (value is not True)]
    return shlex.join(["cointel", *words])
