"""All terminal output. Results go to standard output; progress and warnings to standard error."""

import codecs
import contextlib
import io
import shutil
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from cointel_bt._text import printable, to_json
from cointel_bt.report._blocks import Paragraph, Summary, Table

JsonFlag = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]


_IN_ASCII = {"±": "+/-", "×": "x", "−": "-", "≤": "<=", "≥": ">=", "√": "sqrt ", "²": "^2"}
_IN_ASCII |= dict(zip("▁▂▃▄▅▆▇█", "..::++##", strict=True))


def _in_ascii(char: str) -> str:
    name = unicodedata.name(char, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower()
    return _IN_ASCII.get(char, ascii(char)[1:-1])


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def allow_any_encoding() -> None:
    """Spell out what a stream cannot encode, as when Windows redirects output to a file."""
    codecs.register_error("cointel", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cointel")


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: object = "", style: str = "") -> None:
    """Print a line of the result."""
    _console().print(Text(printable(text), style), soft_wrap=True)


def inform(text: object, style: str = "") -> None:
    """Print a line that is no part of the result."""
    _console(stderr=True).print(Text(printable(text), style), soft_wrap=True)


def warn(text: object) -> None:
    """Print a warning."""
    inform(f"Warning: {text}", "yellow")


def fail(text: object) -> None:
    """Print the message that ends a command."""
    inform(f"Error: {text}", "red")


def print_json(value: Any) -> None:
    """Print the result as strict JSON."""
    print(to_json(value))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """Print a table whose first ``left`` columns are text and whose others are numbers."""
    print_summary([Table(header, list(rows), left)])


def print_summary(summary: Summary) -> None:
    """Print paragraphs, broken to suit the terminal, and tables."""
    from cointel_bt.report._text.layout import UNLIMITED, WIDTH, grid, wrap

    console, width = _console(), max(20, min(WIDTH, shutil.get_terminal_size().columns))
    console.size = (UNLIMITED, console.height)
    for block in summary:
        if isinstance(block, Paragraph):
            say(wrap(block, width), block.style)
            continue
        if block.title:
            say(block.title)
        console.print(grid(block, ruled=True))


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield ``report(done, total)``, which moves a bar if standard error is a terminal."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
    from rich.progress import TextColumn as Label

    console = _console(stderr=True)
    columns = (Label("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    with Progress(
        *columns,
        TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
