"""Tables of results, as aligned text and as HTML for a notebook."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from cointel_bt._text import printable


class Table(NamedTuple):
    """Cells as plain text, not yet escaped. The first ``left`` columns are words."""

    title: str
    header: list[str]
    rows: list[list[str]]
    left: int = 1


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Lines whose first ``left`` columns are flush left, and whose others are flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def html_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """The same as a ``<table>``, with every cell escaped."""

    def line(cells: Sequence[str], tag: str) -> str:
        shown = (
            f'<{tag} style="text-align:{"left" if index < left else "right"}">'
            f"{escape(printable(cell))}</{tag}>"
            for index, cell in enumerate(cells)
        )
        return f"<tr>{''.join(shown)}</tr>"

    body = "".join(line(row, "td") for row in rows)
    return f"<table><thead>{line(header, 'th')}</thead><tbody>{body}</tbody></table>"


def as_text(verdict: str, tables: list[Table]) -> str:
    """A verdict and its titled tables."""
    parts = (
        f"{printable(title)}\n{aligned([header, *rows], left)}"
        for title, header, rows, left in tables
    )
    return "\n\n".join([printable(verdict), *parts])


def as_html(verdict: str, tables: list[Table]) -> str:
    """The same as an HTML fragment."""
    parts = (
        f"<p>{escape(title)}</p>{html_table(header, rows, left)}"
        for title, header, rows, left in tables
    )
    return "\n".join([f"<p><strong>{escape(verdict)}</strong></p>", *parts])
