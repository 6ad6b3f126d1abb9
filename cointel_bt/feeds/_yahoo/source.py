"""A pair from Yahoo: when to use the cache, and what to say about it."""

import os
import re
from collections.abc import Sequence
from datetime import UTC
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import check_choice
from cointel_bt._text import stamp
from cointel_bt.errors import DownloadError, OutputError, SettingError
from cointel_bt.feeds._alignment.history import History
from cointel_bt.feeds._alignment.pairing import join
from cointel_bt.feeds._alignment.span import Span
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._yahoo import cache
from cointel_bt.feeds._yahoo import download as download_module
from cointel_bt.feeds._yahoo.download import INTERVALS, Download

_SYMBOL = re.compile(r"\^?[A-Za-z0-9][A-Za-z0-9.=&-]{0,23}")
# No exchange's suffix is one of these, or is three letters long but for those named.
_EXTENSION = re.compile(r"\.(gz|xz|pq|(?!(two|cbt|cme|cmx|nyb|nym|cbo)$)[a-z][a-z0-9]{2,})$", re.I)
_FRESH_FOR = pd.Timedelta(hours=1)
WHOLE_UNITS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ILA": "ILS", "USX": "USD"}


def is_symbol(source: Any) -> bool:
    """Whether this names a Yahoo symbol rather than a file, existing or mistyped."""
    if not isinstance(source, str) or not _SYMBOL.fullmatch(source):
        return False
    return not _EXTENSION.search(source) and not os.path.isfile(source)


def yahoo_pair(
    symbols: Sequence[str], span: Span, interval: str, offline: bool, refresh: bool
) -> Pair:
    """Two symbols on their common bars."""
    check_choice("interval", interval, INTERVALS)
    names = [symbol.upper() for symbol in symbols]
    if offline and refresh:
        raise SettingError("--offline and --refresh contradict each other. Give one.")
    if names[0] == names[1]:
        raise SettingError(f"Both legs are {names[0]}. Give two different symbols.")
    if not offline:
        _check_reach(span, interval)
    notes: list[str] = []
    x, y = (_obtain(name, interval, offline, refresh, notes) for name in names)
    currencies = {WHOLE_UNITS.get(leg.currency, leg.currency) for leg in (x, y)}
    if len(currencies - {""}) > 1:
        raise DownloadError(
            f"The legs are in different currencies: {x.symbol} in {x.currency} and {y.symbol} in "
            f"{y.currency}. Nothing is converted, so results would omit the exchange rate. "
            "Use two listings in one currency, or convert one leg and give files."
        )
    source = f"Yahoo Finance, adjusted, downloaded {stamp(min(x.fetched, y.fetched))[:16]} UTC"
    return join([_history(x), _history(y)], span, source, notes)


def _check_reach(span: Span, interval: str) -> None:
    days = INTERVALS[interval][1]
    if days is None:
        return
    earliest = (download_module.now() - pd.Timedelta(days=days)).tz_convert(None).normalize()
    if any(limit is not None and limit < earliest for limit in (span.start, span.end)):
        raise DownloadError(
            f"That range is too long for {interval} bars: Yahoo keeps only the last {days} days "
            f"of them. Give a --start from {stamp(earliest)} on, or a longer --interval."
        )


def _obtain(symbol: str, interval: str, offline: bool, refresh: bool, notes: list[str]) -> Download:
    cached = None if refresh else cache.recall(symbol, interval)
    if offline:
        if cached is None:
            raise DownloadError(
                f"No {interval} bars of {symbol} are cached. Run once without --offline."
            )
        notes.append(_from_cache(cached))
        return cached
    if cached and _is_fresh(cached):
        return cached
    try:
        download = download_module.download(symbol, interval)
    except DownloadError as error:
        if cached is None:
            raise
        notes.append(f"{_from_cache(cached)} {error}")
        return cached
    try:
        cache.store(download)
    except OutputError as error:
        notes.append(f"{symbol} was not cached (set COINTEL_CACHE to move the cache). {error}")
    return download


def _is_fresh(cached: Download) -> bool:
    """Not if Yahoo had yet to fill in the newest bar."""
    length, kept_days = INTERVALS[cached.interval]
    age = download_module.now() - cached.fetched
    is_complete = bool(np.isfinite(cached.bars["close"].iloc[-1]))
    return is_complete and pd.Timedelta(0) <= age < (length if kept_days else _FRESH_FOR)


def _from_cache(cached: Download) -> str:
    minutes = max(0, int((download_module.now() - cached.fetched).total_seconds() // 60))
    count, unit = next(
        (minutes // length, unit)
        for length, unit in ((1440, "day"), (60, "hour"), (1, "minute"))
        if minutes >= length or length == 1
    )
    return (
        f"{cached.symbol}: using cached prices, {count} {unit}{'s' * (count != 1)} old, that end "
        f"on {stamp(cached.bars.index[-1])}."
    )


def _history(download: Download) -> History:
    bars = download.bars
    zone = UTC if INTERVALS[download.interval][1] else None
    close, opens = bars["close"].to_numpy(), bars["open"].to_numpy()
    return History(download.symbol, bars.index.to_numpy(), close, opens, zone)
