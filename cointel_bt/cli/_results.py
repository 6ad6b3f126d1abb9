"""What ``compare``, ``backtest`` and ``demo`` share: running, and showing a result."""

import os
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cointel_bt.cli import _terminal
from cointel_bt.cli._source import SourceOptions
from cointel_bt.cli._trading import PolicyOptions, RuleOptions
from cointel_bt.report._blocks import Paragraph

if TYPE_CHECKING:
    from cointel_bt.feeds import Pair
    from cointel_bt.research._backtest.result import Result


@dataclass(frozen=True)
class RunOptions:
    """All that a run takes but its strategies."""

    source: SourceOptions
    rules: RuleOptions
    policy: PolicyOptions
    out: Annotated[
        Path | None,
        typer.Option(help="Write report.html, summary.json and bars.csv here.", metavar="DIR"),
    ] = None
    engine: Annotated[
        str, typer.Option(help="backtrader, or batch for the same results sooner.", metavar="NAME")
    ] = "backtrader"
    json: _terminal.JsonFlag = False


def run_and_show(options: RunOptions, strategies: str | None, arguments: list[str]) -> None:
    """Check all that can be checked first, then run, write and print."""
    from cointel_bt._checks import check_choice
    from cointel_bt.engines._choice import ENGINES
    from cointel_bt.policies._names import make_policies
    from cointel_bt.report._text.backtest import CAUTION
    from cointel_bt.research._backtest.compare import run_policies
    from cointel_bt.research._outputs import require_writable

    check_choice("engine", options.engine, ENGINES)
    rules, policies = options.rules.rules(), make_policies(strategies, options.policy.settings())
    if options.out is not None:
        require_writable(options.out)
    pair = options.source.load()
    command = _repeating(arguments, options.source, pair)
    with _terminal.progress(f"Trading {' / '.join(pair.symbols)}") as progress:
        result = run_policies(pair, policies, rules, options.engine, command, progress)
        report = None if options.out is None else result.save(options.out)
        summary = result.to_dict()
    if options.json:
        _terminal.print_json(summary)
        return
    show(result)
    _terminal.say()
    if result.verdict.edges:
        paragraph(CAUTION)
        _terminal.say()
    if report is None:
        _terminal.say("Add --out DIR for a report with charts, and the numbers of every bar.")
    else:
        _terminal.say(f"Report: {report} (with summary.json and bars.csv)", "bold")


def show(result: "Result", *, legend: bool = True) -> None:
    """Print the verdict, the table and the notes."""
    _terminal.print_summary(result._summary(legend=legend))


def paragraph(text: str, style: str = "") -> None:
    """Print text broken at spaces, to suit the terminal and the table."""
    _terminal.print_summary([Paragraph(text, style)])


def _repeating(arguments: list[str], source: SourceOptions, pair: "Pair") -> str:
    # Tomorrow's download has more bars, so the command has to name today's last one.
    downloaded = not any(os.path.exists(part) for part in source.source)
    end = ["--end", str(pair.times[-1])[:10]] if downloaded and source.end is None else []
    return shlex.join(["cointel", *arguments, *end])
