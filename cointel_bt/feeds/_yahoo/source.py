"""A pair or a universe from Yahoo: when to use the cache, and what to say about it."""

import contextlib
import logging
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import check_choice
from cointel_bt._text import stamp
from cointel_bt.errors import DownloadError, OutputError, SettingError
from cointel_bt.feeds._alignment.pairing import join
from cointel_bt.feeds._alignment.span import Span
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._files.opens import with_fitting_opens
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._yahoo import cache, download
from cointel_bt.feeds._yahoo.download import INTERVALS, Download, OutageError, ThrottledError

_SYMBOL = re.compile(r"\^?[A-Za-z0-9][A-Za-z0-9.=&-]{0,23}")
# No exchange's suffix is one of these, or is three letters long but for those named.
_EXTENSION = re.compile(r"\.(gz|xz|pq|(?!(two|cbt|cme|cmx|nyb|nym|cbo)$)[a-z][a-z0-9]{2,})$", re.I)
_FRESH_FOR = pd.Timedelta(hours=1)
#: After so many outages in a row, the other symbols come from the cache or are left out.
_MAX_OUTAGES = 3
#: The minutes to wait, in turn, while Yahoo goes on limiting the rate of a universe's requests.
_PAUSES = (1, 2, 4, 8)
_LOG = logging.getLogger(__name__)
WHOLE_UNITS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ILA": "ILS", "USX": "USD"}


def is_symbol(source: Any) -> bool:
    """Whether this names a Yahoo symbol rather than a file, existing or mistyped."""
    if not isinstance(source, str) or not _SYMBOL.fullmatch(source):
        return False
    return not _EXTENSION.search(source) and not os.path.isfile(source)


def latest(symbol: str, interval: str) -> Download:
    """Every bar that is finished by now. Yahoo is asked only if the cache can lack one."""
    cached = cache.load(symbol, interval)
    if cached and _is_up_to_date(cached):
        return cached
    fresh = download.download(symbol, interval, cached)
    with contextlib.suppress(OutputError):
        cache.store(fresh)
    return fresh


def yahoo_pair(
    symbols: Sequence[str], span: Span, interval: str, offline: bool, refresh: bool
) -> Pair:
    """Two symbols on their common bars."""
    names = [symbol.upper() for symbol in symbols]
    if names[0] == names[1]:
        raise SettingError(f"Both legs are {names[0]}. Give two different symbols.")
    fetcher = _Fetcher(span, interval, offline, refresh)
    x, y = map(fetcher.get, names)
    if len({_currency(x), _currency(y)} - {""}) > 1:
        raise DownloadError(
            f"The legs are in different currencies: {x.symbol} in {x.currency} and {y.symbol} in "
            f"{y.currency}. Nothing is converted, so results would omit the exchange rate. "
            "Use two listings in one currency, or convert one leg and give files."
        )
    pair = join([_history(x), _history(y)], span, _source([x, y]), fetcher.notes)
    # Each history is whole, so the bars before the younger leg was listed are no gap in it.
    listed = max(leg.bars["close"].first_valid_index() for leg in (x, y)).to_datetime64()
    return replace(pair, dropped=Span(listed).within(pair.dropped))


def yahoo_histories(
    symbols: Sequence[str],
    span: Span,
    interval: str,
    offline: bool,
    refresh: bool,
    progress: Callable[[int, int], None] | None,
) -> tuple[list[History], str, list[str], list[tuple[str, str]]]:
    """The symbols in the most usual currency, their source, notes, and those left out and why."""
    fetcher = _Fetcher(span, interval, offline, refresh, _PAUSES)
    legs, left_out = [], []
    for done, symbol in enumerate(symbols, 1):
        try:
            legs.append(fetcher.get(symbol))
        except DownloadError as error:
            left_out.append((symbol, str(error)))
        if progress:
            progress(done, len(symbols))
    if not legs and left_out:
        raise DownloadError(f"No symbol could be had from Yahoo. {left_out[0][1]}")
    counts = Counter(filter(None, map(_currency, legs)))
    currency = max(counts, key=counts.__getitem__, default="")
    kept = [leg for leg in legs if _currency(leg) in (currency, "")]
    left_out += [
        (
            leg.symbol,
            f"Its currency is {leg.currency}, most are in {currency}, and none is converted.",
        )
        for leg in legs
        if leg not in kept
    ]
    return list(map(_history, kept)), _source(kept), fetcher.notes, left_out


def _currency(leg: Download) -> str:
    return WHOLE_UNITS.get(leg.currency, leg.currency)


def _source(legs: Sequence[Download]) -> str:
    if not legs:
        return "Yahoo Finance"
    oldest = min(leg.fetched for leg in legs)
    return f"Yahoo Finance, adjusted, downloaded {stamp(oldest)[:16]} UTC"


def _check_reach(span: Span, interval: str) -> None:
    days = INTERVALS[interval][1]
    if days is None:
        return
    earliest = (download.now() - pd.Timedelta(days=days)).tz_convert(None).normalize()
    if any(limit is not None and limit < earliest for limit in (span.start, span.end)):
        raise DownloadError(
            f"That range is too long for {interval} bars: Yahoo keeps only the last {days} days "
            f"of them. Give a --start from {stamp(earliest)} on, or a longer --interval."
        )


class _Fetcher:
    """Gets each symbol from the cache or from Yahoo, and notes when the cache stood in."""

    def __init__(
        self, span: Span, interval: str, offline: bool, refresh: bool, pauses: Sequence[int] = ()
    ) -> None:
        check_choice("interval", interval, INTERVALS)
        if offline and refresh:
            raise SettingError("--offline and --refresh contradict each other. Give one.")
        if not offline:
            _check_reach(span, interval)
        self._interval, self._offline, self._refresh = interval, offline, refresh
        self._pauses = pauses
        self._outages, self._was_answered = 0, False
        self.notes: list[str] = []

    def get(self, symbol: str) -> Download:
        cached = None if self._refresh else cache.load(symbol, self._interval)
        if self._offline:
            if cached is None:
                raise DownloadError(
                    f"No {self._interval} bars of {symbol} are cached. Run once without --offline."
                )
            self.notes.append(_from_cache(cached))
            return cached
        if cached and _is_fresh(cached):
            return cached
        try:
            fresh = self._download(symbol, cached)
        except DownloadError as error:
            if cached is None:
                raise
            self.notes.append(f"{_from_cache(cached)} {error}")
            return cached
        try:
            cache.store(fresh)
        except OutputError as error:
            self.notes.append(
                f"{symbol}: it was not cached (set COINTEL_CACHE to move the cache). {error}"
            )
        return fresh

    def _download(self, symbol: str, cached: Download | None) -> Download:
        if self._outages >= _MAX_OUTAGES:
            raise DownloadError(
                f"Yahoo was not asked, having failed for {_MAX_OUTAGES} symbols in a row. Run "
                "again later: what was downloaded is cached."
            )
        try:
            fresh = self._despite_throttling(symbol, cached)
        except OutageError:
            self._outages, self._was_answered = self._outages + 1, False
            raise
        self._outages, self._was_answered = 0, True
        return fresh

    def _despite_throttling(self, symbol: str, cached: Download | None) -> Download:
        """A limit that this run's own requests have brought on is waited out."""
        for minutes in self._pauses if self._was_answered else ():
            try:
                return download.download(symbol, self._interval, cached)
            except ThrottledError:
                _LOG.warning(
                    "Yahoo is limiting the rate of requests. Waiting %d min before %s. It is safe "
                    "to stop: what was downloaded is cached.",
                    minutes,
                    symbol,
                )
                download.sleep(60 * minutes)
        return download.download(symbol, self._interval, cached)


def _is_up_to_date(cached: Download) -> bool:
    return cached.next_bar is not None and cached.fetched <= download.now() < cached.next_bar


def _is_fresh(cached: Download) -> bool:
    """Whether it is up to date or, as will do for a backtest, recent and complete."""
    length, kept_days = INTERVALS[cached.interval]
    age = download.now() - cached.fetched
    is_complete = "volume" in cached.bars and bool(np.isfinite(cached.bars["close"].iloc[-1]))
    is_recent = pd.Timedelta(0) <= age < (length if kept_days else _FRESH_FOR)
    return _is_up_to_date(cached) or (is_recent and is_complete)


def _from_cache(cached: Download) -> str:
    minutes = max(0, int((download.now() - cached.fetched).total_seconds() // 60))
    count, unit = next(
        (minutes // length, unit)
        for length, unit in ((1440, "day"), (60, "hour"), (1, "minute"))
        if minutes >= length or length == 1
    )
    return (
        f"{cached.symbol}: using cached prices, {count} {unit}{'s' * (count != 1)} old, that end "
        f"on {stamp(cached.bars.index[-1])}."
    )


def _history(leg: Download) -> History:
    zone = UTC if INTERVALS[leg.interval][1] else None
    fields: dict[str, Any] = {name: leg.bars[name].to_numpy() for name in leg.bars}
    return with_fitting_opens(History(leg.symbol, leg.bars.index.to_numpy(), **fields, zone=zone))
