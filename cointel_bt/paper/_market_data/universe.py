"""Fetching the bars of a portfolio, whose symbols need not all have each bar."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cointel_bt.brokers._venue import MAX_BARS, RefusedError, Venue
from cointel_bt.errors import DataError
from cointel_bt.feeds._universe import Universe
from cointel_bt.paper._legs import some, when
from cointel_bt.paper._market_data.validation import OVERLAP
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.event_log import LOG
from cointel_bt.paper._state.records import Account

_SPARE_BARS = 10
_PROBES = 3
_LONGEST_WAIT = 300.0


def download(
    venue: Venue, options: Options, symbols: Sequence[str], needed: float
) -> tuple[Universe, dict[str, RefusedError]]:
    """The latest bars of ``symbols`` in the run's columns, and the symbols that were refused."""
    count = min(MAX_BARS, math.ceil(needed) + _SPARE_BARS)
    answers = venue.many_bars(symbols, options.interval, count)
    refused = {name: one for name, one in answers.items() if isinstance(one, RefusedError)}
    if len(refused) == len(symbols):
        raise refused[symbols[0]]
    frames = {name: one for name, one in answers.items() if name not in refused}
    return _on_one_calendar(frames, options.symbols, count), refused


class UniverseFetcher:
    """Most polls find nothing new, so a few symbols are asked before all of them are."""

    def __init__(self, venue: Venue, options: Options, account: Account, window: int) -> None:
        self._venue, self._options, self._account, self._window = venue, options, account, window
        self._latest: Universe | None = None
        self._warned: set[str] = set()

    def fetch(self, now: float, about_to_trade: bool) -> Universe:
        """The warm-up for a new run, or else all since the last stored bars.

        ``about_to_trade`` asks for every symbol in any case, since any of them may have split.
        """
        options, account, window = self._options, self._account, self._window
        legs = zip(options.symbols, account.shares, strict=True)
        symbols = [name for name, held in legs if held or name not in options.removed]
        if self._latest is not None and not (about_to_trade or self._has_news(symbols)):
            return self._latest
        needed = (
            OVERLAP + window * bool(account.joining) + (now - account.last) / options.bar_seconds
        )
        prices, refused = download(
            self._venue, options, symbols, max(needed, OVERLAP) if account.bars else window + 1
        )
        self._warn_of(prices, symbols, refused)
        complete = self._without_unready_bar(prices, now)
        if not account.bars:
            if len(complete) <= window:
                raise DataError(
                    f"Too little history: {self._venue.name} has {len(complete):,} "
                    f"{options.interval} bars of these symbols, and {window + 1:,} are needed. "
                    "Give a smaller --window."
                )
            return _rows(complete, slice(-window - 1, None))
        self._latest = complete if complete is prices else None
        return complete

    def _has_news(self, symbols: Sequence[str]) -> bool:
        unpriced = dict(zip(self._options.symbols, self._account.unpriced, strict=True))
        probes = sorted(symbols, key=unpriced.__getitem__)[:_PROBES]
        answers = self._venue.many_bars(probes, self._options.interval, 1).values()
        return any(
            isinstance(bars, RefusedError) or not len(bars) or _last(bars) > self._account.last
            for bars in answers
        )

    def _without_unready_bar(self, prices: Universe, now: float) -> Universe:
        """A vendor finishes a bar symbol by symbol, so the late ones are given a little time."""
        if len(prices) < 2 or (seconds := int(prices.times[-1].astype(int))) <= self._account.last:
            return prices
        length = self._options.bar_seconds
        late = np.flatnonzero(np.isnan(prices.close[-1]) & (prices.close[-2] > 0))
        if not len(late) or now > seconds + length + min(length / 4, _LONGEST_WAIT):
            return prices
        names = some([prices.symbols[leg] for leg in late])
        LOG.info("The bar of %s waits for the prices of %s.", when(seconds), names)
        return _rows(prices, slice(-1))

    def _warn_of(
        self, prices: Universe, symbols: Sequence[str], refused: Mapping[str, RefusedError]
    ) -> None:
        priced = dict(zip(prices.symbols, np.sum(prices.close > 0, axis=0), strict=True))
        if empty := [name for name in symbols if not (priced[name] or name in self._warned)]:
            self._warned.update(empty)
            cause = next((f" {refused[name]}" for name in empty if name in refused), "")
            LOG.warning("No recent bars for %s; the others trade on.%s", some(empty), cause)


def in_columns(prices: Universe, symbols: Sequence[str]) -> Universe:
    """The prices with a column for each of ``symbols``, empty for those that they lack."""
    if prices.symbols == tuple(symbols):
        return prices
    close, opened = (
        pd.DataFrame(table, columns=prices.symbols).reindex(columns=symbols).to_numpy(copy=True)
        for table in (prices.close, prices.open)
    )
    return replace(prices, symbols=tuple(symbols), close=close, open=opened)


def _on_one_calendar(
    frames: Mapping[str, pd.DataFrame], symbols: Sequence[str], count: int
) -> Universe:
    stamps = {name: frame.index.to_numpy() for name, frame in frames.items()}
    times = np.unique(np.concatenate(list(stamps.values())))
    opened, close = np.full((2, len(times), len(symbols)), np.nan)
    for leg, name in enumerate(symbols):
        if name in frames:
            rows = np.searchsorted(times, stamps[name])
            opened[rows, leg], close[rows, leg] = frames[name].to_numpy().T[:2]
    # Earlier rows would hold only the symbols whose bars have gaps or have ended.
    return _rows(Universe(tuple(symbols), times, close, opened), slice(-count, None))


def _rows(prices: Universe, rows: slice) -> Universe:
    return replace(
        prices, times=prices.times[rows], close=prices.close[rows], open=prices.open[rows]
    )


def _last(bars: pd.DataFrame) -> float:
    return bars.index[-1].timestamp()
