"""What the commands that run strategies share: running, and showing a result."""

import contextlib
import gc
import os
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cointel_bt._formatting import listed
from cointel_bt.cli import _terminal
from cointel_bt.cli._config.keys import ConfigFile
from cointel_bt.cli._config.writing import RUN_FILE, is_download, write_run
from cointel_bt.cli._source import SourceOptions, UniverseOptions
from cointel_bt.cli._trading import PolicyOptions, RuleOptions
from cointel_bt.report._blocks import Paragraph

if TYPE_CHECKING:
    from cointel_bt.feeds import Pair, Universe
    from cointel_bt.research._backtest.comparison import Comparison


@dataclass(frozen=True)
class RunOptions:
    """All that a run takes but its strategies."""

    source: SourceOptions
    rules: RuleOptions
    policy: PolicyOptions
    config: ConfigFile = None
    out: Annotated[
        Path | None,
        typer.Option(help="Write report.html, the numbers and run.toml here.", metavar="DIR"),
    ] = None
    engine: Annotated[
        str, typer.Option(help="backtrader, or batch for the same results sooner.", metavar="NAME")
    ] = "backtrader"
    json: _terminal.JsonFlag = False


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Imports and runs make many lasting objects, which Python would search again and again."""
    before = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*before)


@_collecting_seldom()
def run_and_show(context: typer.Context, options: RunOptions, strategies: str | None) -> None:
    """Check all that can be checked first, then run, write and print."""
    from cointel_bt._checks import check_choice
    from cointel_bt.engines._choice import ENGINES
    from cointel_bt.policies._names import make_policies
    from cointel_bt.research._backtest.compare import run_policies
    from cointel_bt.research._outputs import require_writable

    if not gc.get_freeze_count():
        gc.freeze()  # Or Python spends a fifth of a second at exit on the libraries' objects.
    check_choice("engine", options.engine, ENGINES)
    rules, policies = options.rules.rules(), make_policies(strategies, options.policy.settings())
    if options.out is not None:
        require_writable(options.out)
    pair = options.source.load()
    command = repeating(context.obj, options.source, pair)
    with _terminal.progress(f"Trading {' / '.join(pair.symbols)}") as progress:
        result = run_policies(
            pair, policies, rules, options.engine, command, progress, spare_cores=True
        )
    settings = partial(write_run, context, strategies or ",".join(policies), pair)
    finish(result, options.out, options.json, settings)


def finish(
    result: "Comparison", out: Path | None, json: bool, write_settings: Callable[[Path], None]
) -> None:
    """Write a result's files, and print it."""
    from cointel_bt.report._text.backtest import caution

    with _terminal.progress("Testing for luck" if out is None else "Writing the report"):
        report = None if out is None else result.save(out)
        summary = result.to_dict()
    if out is not None:
        write_settings(out)
    if json:
        _terminal.print_json(summary)
        return
    show(result)
    _terminal.say()
    if result.verdict.edges:
        paragraph(caution(result._record))
        _terminal.say()
    if report is None:
        _terminal.say("Add --out DIR for a report with charts, and the numbers of every bar.")
    else:
        others = listed(["summary.json", *result._csv_names, RUN_FILE])
        _terminal.say(f"Report: {report} (with {others})", "bold")


def show(result: "Comparison", *, legend: bool = True) -> None:
    """Print the verdict, the table and the notes."""
    _terminal.print_summary(result._summary(legend=legend))


def paragraph(text: str, style: str = "") -> None:
    """Print text broken at spaces, to suit the terminal and the table."""
    _terminal.print_summary([Paragraph(text, style)])


def repeating(
    arguments: list[str], source: SourceOptions | UniverseOptions, prices: "Pair | Universe"
) -> str:
    """The command that gives this result again."""
    # Tomorrow's download has more bars, so the command has to name today's last one.
    downloaded = is_download(prices) or not any(map(os.path.exists, source.source))
    end = ["--end", str(prices.times[-1])[:10]] if downloaded and source.end is None else []
    return shlex.join(["cointel", *arguments, *end])
