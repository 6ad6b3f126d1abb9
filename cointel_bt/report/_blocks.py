"""What summaries and pages are made of. Text is plain here, and escaped where it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Paragraph:
    """Text in a summary, with a style such as ``bold green``. An empty one is a blank line."""

    text: str = ""
    style: str = ""
    wrapped: bool = True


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
    """Formatted cells. The first ``left`` columns are text, and the others numbers."""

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


@dataclass(frozen=True)
class PairBrowser:
    """A portfolio's pairs, which ``assets/pairs.js`` lists and draws from ``data``."""

    data: dict[str, Any]
    title: str = ""
    note: str = ""


Summary: TypeAlias = Sequence[Paragraph | Table]
#: On a page, a string is a paragraph.
Block: TypeAlias = str | Callout | Table | Chart | Facts | Code | Folded | PairBrowser
