"""The argument and options that every command reading prices shares."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    import pandas as pd

    from cointel_bt.feeds import Pair


def _option(text: str, metavar: str | None = None, panel: str = "Prices") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


def _hint(text: str, metavar: str) -> Any:
    return _option(text, metavar, "Where a file is ambiguous")


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel="Yahoo")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What settles a file that can be read in more than one way."""

    close_column: Annotated[str | None, _hint("The column that holds the close.", "NAME")] = None
    date_column: Annotated[str | None, _hint("The column that holds the date.", "NAME")] = None
    date_order: Annotated[str | None, _hint("How to read 01/02/03.", "dmy|mdy|ymd")] = None
    decimal: Annotated[str | None, _hint("The decimal mark.", "dot|comma")] = None
    encoding: Annotated[str | None, _hint("The text encoding, such as cp1250.", "NAME")] = None
    sheet: Annotated[str | None, _hint("The worksheet of a workbook.", "NAME")] = None
    timezone: Annotated[str | None, _hint("The market's zone, such as Asia/Tokyo.", "ZONE")] = None

    def load(self, file: Any) -> "pd.DataFrame":
        """The closes of every symbol in a file."""
        from cointel_bt.feeds import read_prices

        return read_prices(file, **asdict(self))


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
    start: Annotated[str | None, _option("Ignore bars before this date.", "YYYY-MM-DD")] = None
    end: Annotated[str | None, _option("Ignore bars after this date.", "YYYY-MM-DD")] = None
    reading: ReadOptions = ReadOptions()
    interval: Annotated[
        str, _option("Bar size: 1d, 1wk, 1mo, 1h, 30m, 15m, 5m, 2m or 1m.", "SIZE", "Yahoo")
    ] = "1d"
    offline: Annotated[bool, _flag("--offline", "Use the cached download, however old.")] = False
    refresh: Annotated[bool, _flag("--refresh", "Download again, whatever is cached.")] = False

    def load(self) -> "Pair":
        """Both legs on their common bars."""
        from cointel_bt.feeds import load_pair

        return load_pair(
            *self.source,
            symbols=self.symbols,
            start=self.start,
            end=self.end,
            interval=self.interval,
            offline=self.offline,
            refresh=self.refresh,
            **asdict(self.reading),
        )
