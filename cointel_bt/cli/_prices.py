"""``cointel prices``: how a file was read."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cointel_bt._text import stamp
from cointel_bt.cli import _terminal
from cointel_bt.cli._options import grouped
from cointel_bt.cli._source import ReadOptions
from cointel_bt.cli._terminal import JsonFlag
from cointel_bt.errors import DataError, SettingError

if TYPE_CHECKING:
    from cointel_bt.feeds import Pair
    from cointel_bt.feeds._files.history import History
    from cointel_bt.feeds._files.reader import Reading
    from cointel_bt.feeds._pair import Dropped

_DATES_LISTED = 100
_COLUMNS_LISTED = 12
#: Of a larger universe, the terminal shows the summary and the first warnings only.
_SYMBOLS_SHOWN, _WARNINGS_SHOWN = 100, 20


@grouped
def prices(
    files: Annotated[
        list[str],
        typer.Argument(help="A file, folder or zip of prices, or two files.", metavar="FILE"),
    ],
    options: ReadOptions,
    json: JsonFlag = False,
) -> None:
    """Show how a file is read: its columns, span and dropped rows, and which symbols are liquid.

    Example: cointel prices ko.csv pep.csv
    """
    from cointel_bt.feeds._alignment.merging import read_source
    from cointel_bt.feeds._alignment.pairing import join, pick_legs
    from cointel_bt.feeds._alignment.span import Span
    from cointel_bt.feeds._files.hints import Hints

    if len(files) > 2:
        raise SettingError(f"Got {len(files)} files. Give one, a pair of them, or a folder.")
    with _terminal.progress("Reading prices") as report:
        readings = [read_source(file, Hints(**asdict(options)), report) for file in files]
    result: dict[str, Any] = {"files": [_file(reading) for reading in readings], "pair": None}
    if [len(reading.histories) for reading in readings] in ([2], [1, 1]):
        try:
            result["pair"] = _pair(join(pick_legs(readings, None), Span(), "", ()))
        except DataError as error:
            if len(files) == 2:
                raise
            result["files"][0]["warnings"].append(str(error))
    histories = [history for reading in readings for history in reading.histories]
    result["universe"] = _universe(histories) if len(histories) > 2 else None
    warnings = [warning for file in result["files"] for warning in file["warnings"]]
    if len(histories) > _SYMBOLS_SHOWN and (more := len(warnings) - _WARNINGS_SHOWN) > 0:
        warnings[-more:] = [f"There are {more:,} more warnings, which --json lists."]
    for warning in warnings:
        _terminal.warn(warning)
    if json:
        _terminal.print_json(result)
    else:
        _show(result)


def _file(reading: "Reading") -> dict[str, Any]:
    from cointel_bt.feeds._alignment.quality import quality_warnings

    suspect = [text for history in reading.histories for text in quality_warnings(history)]
    return {
        "path": reading.name,
        "format": reading.form,
        "date_columns": reading.dates,
        "date_format": reading.spelling,
        "decimal": reading.decimal,
        "symbol_column": reading.symbol_column,
        "volume_columns": list(reading.volume_columns),
        "unused_columns": reading.unused,
        "undated_rows": reading.undated,
        "symbols": [_symbol(history) for history in reading.histories],
        "warnings": [*reading.warnings, *suspect],
    }


def _symbol(history: "History") -> dict[str, Any]:
    from cointel_bt.feeds._files.history import bar_size
    from cointel_bt.feeds._pair import Dropped

    times, close = history.times[history.usable], history.close[history.usable]
    negative = [Dropped(history.symbol, "negative close", times[close < 0])] * bool(close.min() < 0)
    return {
        "symbol": history.symbol,
        "close_column": history.columns[0],
        "open_column": history.columns[1],
        "bars": len(times),
        "bar_size": bar_size(times),
        "utc": history.zone is not None,
        "first_date": stamp(times[0]),
        "first_close": close[0],
        "last_date": stamp(times[-1]),
        "last_close": close[-1],
        "dropped": [_dropped(one) for one in (*history.dropped, *negative)],
    }


def _pair(pair: "Pair") -> dict[str, Any]:
    return {
        "symbols": pair.symbols,
        "bars": len(pair),
        "first_date": stamp(pair.times[0]),
        "last_date": stamp(pair.times[-1]),
        "dropped": [_dropped(one) for one in pair.dropped],
    }


def _universe(histories: list["History"]) -> dict[str, Any]:
    from cointel_bt.feeds._alignment.grades import GRADES, grade

    grades = [(history.symbol, grade(history)) for history in histories]
    symbols = {name: [symbol for symbol, own in grades if own == name] for name in GRADES}
    counts = {name: len(graded) for name, graded in symbols.items()}
    return {"symbols": len(histories), **counts, "by_grade": symbols}


def _dropped(dropped: "Dropped") -> dict[str, Any]:
    return {
        "symbol": dropped.symbol,
        "reason": dropped.reason,
        "count": len(dropped.times),
        "dates": [stamp(time) for time in dropped.times[:_DATES_LISTED]],
    }


def _show(result: dict[str, Any]) -> None:
    for index, file in enumerate(result["files"]):
        if index:
            _terminal.say()
        _show_file(file)
    if pair := result["pair"]:
        _terminal.say()
        _terminal.say(
            f"As a pair, {' and '.join(pair['symbols'])} have {pair['bars']:,} common bars, "
            f"from {pair['first_date']} to {pair['last_date']}.",
            "bold",
        )
        if len(result["files"]) == 2:
            _show_dropped(pair["dropped"])
    if result["universe"]:
        _show_universe(result["universe"])


def _show_universe(universe: dict[str, Any]) -> None:
    from cointel_bt.feeds._alignment.grades import GRADES

    _terminal.say()
    _terminal.say(f"As a universe, it has {universe['symbols']:,} symbols.", "bold")
    _terminal.print_table(
        ("Grade", "Meaning", "For example", "Symbols"),
        (
            (name, meaning, ", ".join(universe["by_grade"][name][:2]), f"{universe[name]:,}")
            for name, meaning in GRADES.items()
            if universe[name] or name != "unknown"
        ),
        left=3,
    )
    if 1 < universe["liquid"] < universe["symbols"]:
        _terminal.say("To trade only the most traded, give --top N to cointel portfolio.")


def _show_file(file: dict[str, Any]) -> None:
    symbols, unused = file["symbols"], file["unused_columns"]
    in_utc = "; shown in UTC" if any(one["utc"] for one in symbols) else ""
    facts = {
        "Format": file["format"] + (", decimal comma" if file["decimal"] == "," else ""),
        "Dates": f"{' + '.join(file['date_columns'])} ({file['date_format']}{in_utc})",
        "Symbols": file["symbol_column"],
        "Closes": _column_names(symbols, "close_column"),
        "Opens": _column_names(symbols, "open_column") or "none, so orders fill at closes",
        "Volumes": _listed(file["volume_columns"]),
        "Not used": _listed(unused),
    }
    _terminal.say(file["path"], "bold")
    for label, fact in facts.items():
        if fact:
            _terminal.say(f"  {label:<9} {fact}")
    _terminal.say()
    if len(symbols) > _SYMBOLS_SHOWN:
        first, last = (
            min(one["first_date"] for one in symbols),
            max(one["last_date"] for one in symbols),
        )
        bars = sum(one["bars"] for one in symbols)
        _terminal.say(f"{bars:,} closes from {first} to {last}. Add --json to see each symbol.")
        return
    _terminal.print_table(
        ("Symbol", "Bar size", "Bars", "First", "Close", "Last", "Close"),
        (
            (
                one["symbol"],
                one["bar_size"] or "",
                f"{one['bars']:,}",
                one["first_date"],
                f"{one['first_close']:.8g}",
                one["last_date"],
                f"{one['last_close']:.8g}",
            )
            for one in symbols
        ),
        left=2,
    )
    _show_dropped([dropped for one in symbols for dropped in one["dropped"]])


def _column_names(symbols: list[dict[str, Any]], key: str) -> str:
    return _listed(list(dict.fromkeys(one[key] for one in symbols if one[key])))


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _COLUMNS_LISTED:,} more" if len(names) > _COLUMNS_LISTED else ""
    return ", ".join(names[:_COLUMNS_LISTED]) + more


def _show_dropped(dropped: list[dict[str, Any]]) -> None:
    if dropped:
        _terminal.say()
    for one in dropped:
        dates = ", ".join(one["dates"][:3]) + ", ..." * (one["count"] > 3)
        _terminal.say(f"Dropped {one['count']:,} of {one['symbol']}: {one['reason']} ({dates})")
