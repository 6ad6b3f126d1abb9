"""The public ways in: a table of closes, a pair ready to trade, or its Backtrader feeds."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cointel_bt.errors import SettingError
from cointel_bt.feeds._alignment.calendar import lay_out, union
from cointel_bt.feeds._alignment.merging import read_source
from cointel_bt.feeds._alignment.pairing import checked_pair, cut_pair, join, pick_legs
from cointel_bt.feeds._alignment.quality import quality_warnings
from cointel_bt.feeds._alignment.span import Span
from cointel_bt.feeds._bars import Bars
from cointel_bt.feeds._files.formats.containers import missing_file
from cointel_bt.feeds._files.hints import Hints, check_shape
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._files.opens import OFF_SCALE, RESCALED
from cointel_bt.feeds._files.reader import Reading
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._warnings import warn_caller
from cointel_bt.feeds._yahoo.source import is_symbol, yahoo_pair

_MAX_WARNINGS = 12


def read_prices(
    source: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    *,
    close_column: str | None = None,
    date_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    symbol_column: str | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Read closes from a vendor's export, as it was saved, or from a DataFrame.

    The options are needed only where an error or a warning asks for one.

    Args:
        source: Delimited text or JSON (packed or not), Parquet, Feather, xlsx or xls; a folder or
            zip archive of such files; a DataFrame or a Series.
        close_column: The column of closes, by name or by position from 1.
        date_column: The column of dates, likewise.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``.
        decimal: The decimal mark: ``"dot"`` or ``"comma"``.
        encoding: The text encoding, such as ``"cp1250"``.
        sheet: The worksheet of a workbook.
        symbol_column: The column that says whose price each row holds, by name or position.
        timezone: The market's zone. Intraday times without an offset are taken to be in it, and
            daily bars stamped in UTC get their date in it.

    Returns:
        A column for each symbol, oldest first, adjusted where the source has adjusted closes.
        Missing, unreadable and zero closes are NaN, and rows with no close at all are left out.
        Daily bars are indexed by local date. Intraday times keep their offset, if they have one.

    Raises:
        DataError: The source is missing, unreadable, ambiguous or too large.

    Warns:
        DataWarning: Rows were left out, or the prices look wrong.

    Example:
        >>> import pandas as pd
        >>> from cointel_bt.feeds import read_prices
        >>> table = pd.DataFrame({"Date": ["16.01.2024"], "Ticker": ["KO"], "Close": ["60,10"]})
        >>> read_prices(table)["KO"].tolist()
        [60.1]
    """
    hints = Hints(
        close_column=close_column,
        date_column=date_column,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        symbol_column=symbol_column,
        timezone=timezone,
    )
    reading = read_source(source, hints)
    bars = closes_of(reading)
    index = pd.DatetimeIndex(bars.times.astype("datetime64[us]"), name="date")
    zone = reading.histories[0].zone
    # Epoch times and UTC stay naive, as they are everywhere else in the package.
    if zone is not None and str(zone) != "UTC":
        index = index.tz_localize("UTC").tz_convert(zone)
    return pd.DataFrame(bars.close, index, list(bars.symbols), copy=False)


def load_pair(
    *source: Any,
    symbols: Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    interval: str = "1d",
    offline: bool = False,
    refresh: bool = False,
    **reading: str | None,
) -> Pair:
    """Load two legs and align them on the bars where both have a positive close.

    Args:
        source: One file or DataFrame with both legs; two files, DataFrames or Series; two Yahoo
            symbols; or a :class:`Pair`.
        symbols: The legs x and y, where the source holds more than two. For two sources of one
            symbol each, what to call them.
        start: The first date or time to keep. By default, the first there is.
        end: The last. A date includes its whole day.
        interval: Yahoo's bar size: 1d, 1wk, 1mo, 1h, 30m, 15m, 5m, 2m or 1m.
        offline: Use cached Yahoo prices, however old, and never the network.
        refresh: Download from Yahoo, whatever is cached.
        **reading: The options of :func:`read_prices`.

    Raises:
        DataError: The prices are missing, unreadable or ambiguous, or do not make a pair.

    Warns:
        DataWarning: Once for each of ``Pair.warnings``, but for those of a Pair given.

    Example:
        >>> import pandas as pd
        >>> from cointel_bt.feeds import load_pair
        >>> days = pd.bdate_range("2024-01-01", periods=3)
        >>> table = pd.DataFrame({"KO": [60, 61, 62], "PEP": [170, 171, 169]}, days)
        >>> load_pair(table, start="2024-01-02").close.tolist()
        [[61.0, 171.0], [62.0, 169.0]]
    """
    span, hints = Span.parse(start, end), Hints(**reading)
    if symbols is not None:
        symbols = _two_names(symbols)
    if len(source) == 1 and isinstance(source[0], Pair):
        pair = checked_pair(source[0])
        warn_caller(one for one in pair.warnings if one not in source[0].warnings)
        return cut_pair(pair, span, symbols)
    if len(source) not in (1, 2):
        raise SettingError(
            f"Got {len(source)} sources. Give one file with both legs, two files, or two Yahoo "
            "symbols. To pick legs from a file, use --symbols X Y."
        )
    if len(source) == 2 and all(map(is_symbol, source)):
        pair = cut_pair(yahoo_pair(source, span, interval, offline, refresh), Span(), symbols)
    else:
        _check_files(source, interval)
        readings = [read_source(one, hints) for one in source]
        names = " and ".join(dict.fromkeys(one.name for one in readings))
        notes = [note for one in readings for note in one.warnings]
        pair = join(pick_legs(readings, symbols), span, names, notes)
    warn_caller(pair.warnings)
    return pair


def pair_feeds(*source: Any, **options: Any) -> tuple[Any, Any]:
    """Two aligned Backtrader feeds, x then y.

    Args:
        *source: One file or table with both legs, two of one each, or two Yahoo symbols.
        **options: Those of :func:`load_pair`, such as ``symbols``, ``start`` and ``end``.

    Example:
        >>> import backtrader as bt
        >>> import pandas as pd
        >>> from cointel_bt.feeds import pair_feeds
        >>> days = pd.bdate_range("2024-01-01", periods=3)
        >>> table = pd.DataFrame({"KO": [60, 61, 62], "PEP": [170, 171, 169]}, days)
        >>> cerebro = bt.Cerebro()
        >>> for feed in pair_feeds(table):
        ...     _ = cerebro.adddata(feed)
        >>> list(cerebro.datasbyname)
        ['KO', 'PEP']
    """
    from cointel_bt.feeds._backtrader import to_feeds

    return to_feeds(load_pair(*source, **options))


def closes_of(reading: Reading) -> Bars:
    """A table's closes other than zero, side by side, with warnings of all that concerns them."""
    usable = [
        History(one.symbol, one.times, one.close).take(one.usable) for one in reading.histories
    ]
    times = union(one.times for one in usable)
    check_shape(len(times), len(usable))
    suspect = [text for history in reading.histories for text in quality_warnings(history)]
    dropped = [str(one) for history in reading.histories for one in history.dropped]
    concerns = [*reading.warnings, *suspect, *dropped]
    concerns = [one for one in concerns if not one.endswith((OFF_SCALE, RESCALED))]
    if (more := len(concerns) - _MAX_WARNINGS) > 0:
        concerns[-more:] = [f"There are {more:,} more warnings. See them: cointel prices FILE"]
    warn_caller(concerns)
    return lay_out(usable, times)


def _two_names(symbols: Sequence[str]) -> list[str]:
    names = [symbols] if isinstance(symbols, str) else [str(symbol) for symbol in symbols]
    if len(names) != 2 or names[0] == names[1]:
        raise SettingError(f"symbols is {symbols!r}. Give two different symbols, x and then y.")
    return names


def _check_files(source: Sequence[Any], interval: str) -> None:
    for one in source:
        if is_symbol(one) and not os.path.isdir(one):
            raise missing_file(
                Path(one), "Check the path or, for Yahoo, give two symbols and no file."
            )
    if interval != "1d":
        raise SettingError(
            "--interval is only for Yahoo: a file's bars keep their size. Leave it out."
        )
