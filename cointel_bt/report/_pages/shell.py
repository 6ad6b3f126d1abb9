"""The shell of every page: one HTML file that opens offline. All text is escaped here.

    render_page("Title", [Section("Heading", ["A paragraph.", Table(header, rows), Chart(figure)])])

Plotly reads markup in its labels, so pass users' text through ``_style.plain`` for figures.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any, TypeAlias

import jinja2
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from cointel_bt import __version__
from cointel_bt._text import printable
from cointel_bt.report._plots.style import TEMPLATE


@dataclass(frozen=True)
class Callout:
    """The finding of a page, set large. ``tone`` is ``good``, ``caution`` or ``plain``."""

    headline: str
    sentences: Sequence[str] = ()
    tone: str = "plain"


@dataclass(frozen=True)
class Cell:
    """A table cell with a smaller second line, a colour dot, or the tone ``good`` or ``bad``."""

    text: str
    below: str = ""
    colour: str = ""
    tone: str = ""


@dataclass(frozen=True)
class Table:
    """Formatted cells. The first ``left`` columns are text, and the others figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    left: int = 1
    title: str = ""
    note: str = ""


@dataclass(frozen=True)
class Chart:
    """A plotly figure. Those that are ``linked`` zoom together along x."""

    figure: Any
    title: str = ""
    note: str = ""
    linked: bool = False


@dataclass(frozen=True)
class Facts:
    """Labelled lines."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Code:
    """A command to copy."""

    text: str
    title: str = ""


@dataclass(frozen=True)
class Folded:
    """Blocks that show when the reader opens their title."""

    title: str
    blocks: "Sequence[Block]"


#: A string is a paragraph.
Block: TypeAlias = str | Callout | Table | Chart | Facts | Code | Folded


@dataclass(frozen=True)
class Section:
    """A heading, which the page's menu links to, and what stands under it."""

    title: str
    blocks: Sequence[Block]


def render_page(title: str, sections: Sequence[Section], *, subtitle: str = "") -> str:
    """The whole page."""
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(
        text=printable, kind=lambda block: type(block).__name__, figure=_figure_json
    )
    return environment.from_string(_asset("page.html.j2")).render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        version=__version__,
        css=_asset("page.css"),
        script=_asset("page.js"),
        plotly=get_plotlyjs(),
    )


def _asset(name: str) -> str:
    return resources.files("cointel_bt.report").joinpath("assets", name).read_text("utf-8")


def _figure_json(figure: Any) -> str:
    """The figure in our style, as JSON that cannot close the script element around it."""
    plain = figure.to_plotly_json()
    plain["layout"]["template"] = TEMPLATE
    return str(to_json_plotly(plain)).replace("<", "\\u003c")
