"""The argument and options that every command reading prices shares."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cointel_bt.cli import _terminal

if TYPE_CHECKING:
    from cointel_bt.feeds import Pair, Universe


def _option(text: str, metavar: str | None = None, panel: str = "Prices") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


def _hint(text: str, metavar: str) -> Any:
    return _option(text, metavar, "Where a file is ambiguous")


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel="Yahoo")


Start = Annotated[str | None, _option("Ignore bars before this date.", "YYYY-MM-DD")]
End = Annotated[str | None, _option("Ignore bars after this date.", "YYYY-MM-DD")]
Top = Annotated[
    int | None, _option("Trade the N most traded symbols, chosen each month from volumes.", "N")
]
Interval = Annotated[
    str, _option("Bar size: 1d, 1wk, 1mo, 1h, 30m, 15m, 5m, 2m or 1m.", "SIZE", "Yahoo")
]
Offline = Annotated[bool, _flag("--offline", "Use the cached download, however old.")]
Refresh = Annotated[bool, _flag("--refresh", "Download again, whatever is cached.")]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What settles a file that can be read in more than one way."""

    close_column: Annotated[str | None, _hint("The column that holds the close.", "NAME")] = None
    date_column: Annotated[str | None, _hint("The column that holds the date.", "NAME")] = None
    date_order: Annotated[str | None, _hint("How to read 01/02/03.", "dmy|mdy|ymd")] = None
    decimal: Annotated[str | None, _hint("The decimal mark.", "dot|comma")] = None
    encoding: Annotated[str | None, _hint("The text encoding, such as cp1250.", "NAME")] = None
    sheet: Annotated[str | None, _hint("The worksheet of a workbook.", "NAME")] = None
    symbol_column: Annotated[str | None, _hint("The column that holds the symbol.", "NAME")] = None
    timezone: Annotated[str | None, _hint("The market's zone, such as Asia/Tokyo.", "ZONE")] = None


@dataclass(frozen=True)
class SourceOptions:
    """Where a pair's prices come from."""

    source: Annotated[
        list[str],
        typer.Argument(
            help="One file with both legs, two files, or two Yahoo symbols.",
            metavar="SOURCE",
            show_default=False,
        ),
    ]
    symbols: Annotated[
        tuple[str, str] | None, _option("The two legs, where a file holds more.", "X Y")
    ] = None
    start: Start = None
    end: End = None
    reading: ReadOptions = ReadOptions()
    interval: Interval = "1d"
    offline: Offline = False
    refresh: Refresh = False

    def load(self) -> "Pair":
        """Both legs on their common bars."""
        from cointel_bt.feeds import load_pair

        return load_pair(*self.source, symbols=self.symbols, **_shared(self))


@dataclass(frozen=True)
class UniverseOptions:
    """Where a universe's prices come from."""

    source: Annotated[
        list[str],
        typer.Argument(
            help="Files of prices, a folder or zip of them, Yahoo symbols, or a file that lists "
            "symbols or files.",
            metavar="SOURCE...",
            show_default=False,
        ),
    ]
    members: Annotated[
        str | None, _option("When each symbol may be held: symbol,start,end.", "FILE")
    ] = None
    groups: Annotated[str | None, _option("Each symbol's sector: symbol,group.", "FILE")] = None
    top: Top = field(default=None, kw_only=True)
    start: Start = None
    end: End = None
    reading: ReadOptions = ReadOptions()
    interval: Interval = "1d"
    offline: Offline = False
    refresh: Refresh = False

    def load(self) -> "Universe":
        """Every symbol on one calendar."""
        from cointel_bt.feeds import load_universe

        with _terminal.progress("Reading prices") as report:
            return load_universe(
                *self.source,
                members=self.members,
                groups=self.groups,
                top=self.top,
                progress=report,
                **_shared(self),
            )


def _shared(options: SourceOptions | UniverseOptions) -> dict[str, Any]:
    names = ("start", "end", "interval", "offline", "refresh")
    return {name: getattr(options, name) for name in names} | asdict(options.reading)
