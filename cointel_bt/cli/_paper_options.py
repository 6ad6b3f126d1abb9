"""The options of ``cointel paper``."""

import contextlib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cointel_bt.cli._source import SourceOptions, UniverseOptions
from cointel_bt.errors import SettingError

if TYPE_CHECKING:
    from cointel_bt.feeds import Universe
    from cointel_bt.paper import Guards

_UNITS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400}
_BROKER_SYMBOL = re.compile(r"[A-Z0-9][A-Z0-9./:]*( [A-Z]{1,3})?")
_LONGEST_LIST = 1_000_000


def _option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


def _guard(text: str, metavar: str, default: str) -> Any:
    panel = "Guards (defaults are for live prices; inf lifts one)"
    return _option(panel, text, metavar=metavar, show_default=default)


State = Annotated[
    Path, typer.Option(help="The SQLite file that holds the run.", metavar="FILE", readable=False)
]
RealMoney = Annotated[
    bool, _option("Broker", "Allow an account that is not a paper one.", "--real-money")
]
Difference = Annotated[
    str | None,
    _option("Running", "Whose are shares that the journal cannot explain.", metavar="ours|theirs"),
]
Patience = Annotated[
    float,
    _option("Running", "How long a leg has to fill, or its hedge is unwound.", metavar="SECONDS"),
]
MaxExposure = Annotated[
    float | None, _guard("The most that all positions together may be worth.", "MONEY", "none")
]
MaxAge = Annotated[
    str | None, _guard("Do not trade on an older bar: 90s, 15m, 2d.", "TIME", "5d, or 3 bars")
]
Notify = Annotated[
    str | None,
    _option(
        "Running",
        "An apprise URL for halts, stops and stale data. It is safer in COINTEL_NOTIFY_URL.",
        metavar="URL",
    ),
]
Portfolio = Annotated[
    bool, _option("Portfolio", "Trade many pairs of these symbols in one account.", "--portfolio")
]
Members = Annotated[
    str | None,
    _option("Portfolio", "When each symbol may be held: symbol,start,end.", metavar="FILE"),
]
Groups = Annotated[
    str | None, _option("Portfolio", "Each symbol's sector: symbol,group.", metavar="FILE")
]
Top = Annotated[
    int | None,
    _option("Portfolio", "Trade the N most traded symbols, chosen each month.", metavar="N"),
]
Orders = Annotated[
    Path | None, _option("Running", "With --dry-run: write the orders as CSV.", metavar="FILE")
]
Interval = Annotated[
    str, _option("Prices", "The size of live bars: 1m, 5m, 15m, 30m, 1h or 1d.", metavar="SIZE")
]


@dataclass(frozen=True)
class PaperSource(SourceOptions):
    """Symbols are the broker's and are polled, so nothing comes from the cache of downloads."""

    source: Annotated[
        list[str],
        typer.Argument(
            help="Two symbols (the broker's, or Yahoo's for local), or one or two files to replay. "
            "With --portfolio: any number, or a file that lists symbols.",
            metavar="SOURCE",
            show_default=False,
        ),
    ]
    interval: Interval = "1d"
    offline: bool = field(default=False, init=False)
    refresh: bool = field(default=False, init=False)

    def load_universe(self, members: str | None, groups: str | None, top: int | None) -> "Universe":
        """Files to replay as a portfolio."""
        given = self.start, self.end, self.reading, self.interval
        return UniverseOptions(self.source, members, groups, *given, top=top).load()


@dataclass(frozen=True)
class BrokerOptions:
    """Where to trade."""

    broker: Annotated[str, _option("Broker", "local, alpaca, ib or ccxt.", metavar="NAME")] = (
        "local"
    )
    exchange: Annotated[
        str | None, _option("Broker", "For ccxt: binanceusdm or bybit.", metavar="NAME")
    ] = None
    real_money: RealMoney = False


@dataclass(frozen=True)
class RunningOptions:
    """What may differ from one start to the next."""

    once: Annotated[
        bool, _option("Running", "Deal with the bars that have closed, and exit.", "--once")
    ] = False
    dry_run: Annotated[
        bool, _option("Running", "Send no order and write nothing.", "--dry-run")
    ] = False
    resume: Annotated[
        bool,
        _option("Running", "Lift a stop at each start. Prefer: paper resume.", "--resume"),
    ] = False
    difference: Difference = None
    poll: Annotated[
        float | None,
        _option("Running", "Between looks for a bar.", metavar="SECONDS", show_default="15 to 300"),
    ] = None
    patience: Patience = 60.0
    notify: Notify = None
    notify_daily: Annotated[
        bool, _option("Running", "Send a summary once a day too.", "--notify-daily")
    ] = False


@dataclass(frozen=True)
class GuardOptions:
    """The fields of ``Guards``."""

    max_exposure: MaxExposure = None
    max_order: Annotated[
        float | None, _guard("The most that one order may be worth.", "MONEY", "2 × cash × gross")
    ] = None
    max_drawdown: Annotated[
        float | None, _guard("Close out and stop this far below the peak.", "FRACTION", "0.25")
    ] = None
    max_jump: Annotated[
        float | None, _guard("Do not trade on a close that moved more.", "FRACTION", "0.25")
    ] = None
    max_age: MaxAge = None

    def guards(self) -> "Guards":
        """The checked guards."""
        from cointel_bt.paper import Guards

        return Guards(**{**vars(self), "max_age": self._seconds()})

    def _seconds(self) -> float | None:
        if (text := self.max_age) is None:
            return None
        try:
            return float(text) if text == "inf" else float(text[:-1]) * _UNITS[text[-1:]]
        except (ValueError, KeyError):
            raise SettingError(
                f"--max-age is {text!r}. Give a number and a unit: 90s, 15m, 6h or 2d."
            ) from None


def live_source(
    options: PaperSource, broker: str, portfolio: bool, has_tables: bool
) -> list[str] | None:
    """The symbols, or None if the source is files to replay. ``has_tables``: members or groups."""
    from cointel_bt.feeds._yahoo.source import is_symbol

    names = options.source
    if portfolio and len(names) == 1:
        names = _listed_symbols(names[0], broker, options.reading.encoding) or names
    if broker == "local":
        are_symbols = all(map(is_symbol, names))
    else:
        are_symbols = not any(map(os.path.isfile, names))
    if portfolio:
        are_symbols &= len(names) > 1 and not any(map(os.path.isdir, names))
    elif len(names) > 2 and are_symbols:
        raise SettingError(f"A pair has two symbols, not {len(names)}. Give two, or --portfolio.")
    if len(names) < 2 or not are_symbols:
        return None
    reads_files = has_tables or names is not options.source
    for_files = {name: getattr(options, name) for name in ("symbols", "start", "end")}
    for name, value in {**for_files, **vars(options.reading)}.items():
        # These two may be meant for a list of symbols, the members or the groups.
        if value and not (reads_files and name in ("date_order", "encoding")):
            raise SettingError(
                f"--{name.replace('_', '-')} does not apply to live prices, which start now. "
                "Leave it out or, to replay history, give a file as SOURCE."
            )
    return names


def _listed_symbols(path: str, broker: str, encoding: str | None) -> list[str] | None:
    """A broker's symbols, such as ``BRK B`` and ``ETH/USDT:USDT``, are listed one a line."""
    from cointel_bt.feeds._files.formats.folders import read_list

    if broker != "local":
        with contextlib.suppress(OSError, UnicodeError, LookupError):
            with open(path, encoding=encoding or "utf-8-sig") as file:
                text = file.read(_LONGEST_LIST)
            lines = [name for line in text.splitlines() if (name := line.split("#")[0].strip())]
            if len(text) < _LONGEST_LIST and all(map(_BROKER_SYMBOL.fullmatch, lines)):
                return lines
    return read_list(path, encoding)
