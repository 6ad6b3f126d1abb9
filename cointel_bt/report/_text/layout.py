"""A summary as lines of text, and as HTML for a notebook."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from html import escape

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from cointel_bt._text import printable
from cointel_bt.report._blocks import Paragraph, Summary, Table

WIDTH = 80
#: A number cut short misleads, so tables are laid out this wide, and overflow a narrow terminal.
UNLIMITED = 1_000_000


def verdict_and_tables(verdict: str, tables: Iterable[Table], *, wrapped: bool = True) -> Summary:
    """A verdict, then each table that has rows."""
    spaced = [block for table in tables if table.rows for block in (Paragraph(), table)]
    return [Paragraph(verdict, "bold", wrapped), *spaced]


def wrap(paragraph: Paragraph, width: int = WIDTH) -> str:
    """Lines that break at spaces only, and never inside ``p = 0.01``."""
    text = printable(paragraph.text)
    if not paragraph.wrapped:
        return text
    for relation in "=<≤":
        text = text.replace(f"p {relation} ", f"p\0{relation}\0")
    wrapped = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
    return wrapped.replace("\0", " ")


def grid(table: Table, *, ruled: bool) -> rich.table.Table:
    """The cells in columns two spaces apart, with no markup read and no control characters."""
    rule, padding = (box.SIMPLE_HEAD, 1) if ruled else (None, 2)
    laid = rich.table.Table(box=rule, padding=(0, padding, 0, 0), show_edge=False, pad_edge=False)
    for index, name in enumerate(table.header):
        laid.add_column(Text(printable(name)), justify="left" if index < table.left else "right")
    for row in table.rows:
        laid.add_row(*(Text(printable(cell)) for cell in row))
    return laid


def as_text(summary: Summary) -> str:
    """Plain text. Tables have no rule, which some of the encodings of ``print`` lack."""
    text = io.StringIO()
    console = Console(file=text, width=UNLIMITED, height=1, color_system=None, force_jupyter=False)
    for block in summary:
        if isinstance(block, Paragraph):
            print(wrap(block), file=text)
            continue
        if block.title:
            print(printable(block.title), file=text)
        console.print(grid(block, ruled=False))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_html(summary: Summary) -> str:
    """A fragment without scripts, which takes the notebook's own style."""
    parts = []
    for block in summary:
        if isinstance(block, Table):
            head = _html_row("th", block.header, block.left)
            body = "".join(_html_row("td", row, block.left) for row in block.rows)
            parts += [_tag("p", block.title)] if block.title else []
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        elif block.text:
            tag = "strong" if "bold" in block.style else "small" if block.style else "span"
            parts.append(f"<p>{_tag(tag, block.text)}</p>")
    return "\n".join(parts)


def _html_row(tag: str, cells: Sequence[object], left: int) -> str:
    shown = (
        _tag(tag, cell, f' style="text-align:{"left" if index < left else "right"}"')
        for index, cell in enumerate(cells)
    )
    return f"<tr>{''.join(shown)}</tr>"


def _tag(name: str, text: object, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(printable(text))}</{name}>"
