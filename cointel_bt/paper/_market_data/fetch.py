"""Fetching a run's bars. A pair has those that both legs have, and a portfolio has gaps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt.brokers._venue import MAX_BARS, RefusedError, Venue
from cointel_bt.errors import DataError
from cointel_bt.feeds._alignment.calendar import lay_out, union
from cointel_bt.feeds._bars import FIELDS, AnyBars, Bars, take
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._universe import bars_that_count
from cointel_bt.paper._context import Context
from cointel_bt.paper._legs import legs_where, some, when
from cointel_bt.paper._market_data.revisions import overlap
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.event_log import LOG
from cointel_bt.trading._market import without_trades

_SPARE_BARS = 10
_PROBES = 3
_LONGEST_WAIT = 300.0


def download(
    venue: Venue,
    options: Options,
    columns: Sequence[str],
    symbols: Sequence[str],
    needed: float,
    had_volume: Any = False,
) -> tuple[Bars, dict[str, RefusedError]]:
    """The latest bars of ``symbols`` in the run's ``columns``, and the symbols that were refused.

    There are ``needed`` bars or more, if the venue has them. ``had_volume`` marks the columns that
    have shown a volume before.
    """
    answers: Mapping[str, pd.DataFrame | RefusedError]
    if options.portfolio:
        count = min(MAX_BARS, math.ceil(needed) + _SPARE_BARS)
        answers = venue.many_bars(symbols, options.interval, count)
    else:
        # With room for bars that only one leg has. Yahoo's are kept whole in any case.
        count = MAX_BARS if options.local else min(MAX_BARS, math.ceil(2 * needed) + _SPARE_BARS)
        answers = {symbol: venue.bars(symbol, options.interval, count) for symbol in columns}
    refused = {name: one for name, one in answers.items() if isinstance(one, RefusedError)}
    if len(refused) == len(answers):
        raise refused[symbols[0]]
    histories = [_history(name, one) for name, one in answers.items() if name not in refused]
    # Earlier rows would hold only the symbols whose bars have gaps or have ended.
    times = union(one.times for one in histories)[-count:]
    prices = in_columns(lay_out(histories, times), columns)
    assert prices.volume is not None
    idle = without_trades(prices.volume, had_volume)
    close, opened = (np.where(idle, np.nan, table) for table in (prices.close, prices.open))
    return countable(replace(prices, close=close, open=opened), options), refused


def countable(prices: AnyBars, options: Options) -> AnyBars:
    """The bars on which both legs of a pair have a price, or any member of a portfolio."""
    priced = prices.close > 0
    rows = priced.all(axis=1)
    if options.portfolio:
        rows = bars_that_count(options.members, prices.times, options.symbols, priced)
    return prices if rows.all() else take(prices, rows)


def in_columns(prices: AnyBars, symbols: Sequence[str]) -> AnyBars:
    """The prices with a column for each of ``symbols``, empty for those that they lack."""
    if prices.symbols == tuple(symbols):
        return prices
    columns = pd.Index(prices.symbols).get_indexer(pd.Index(symbols))
    tables: dict[str, Any] = {
        name: np.where(columns >= 0, table[:, columns], np.nan)
        for name in FIELDS
        if (table := getattr(prices, name)) is not None
    }
    return replace(prices, symbols=tuple(symbols), **tables)


class Fetcher:
    """Most polls find nothing new, so a few symbols are asked before many are."""

    def __init__(self, context: Context) -> None:
        self._context, self._venue = context, context.venue
        self._options, self._book, self._window = (
            context.options,
            context.book,
            context.rules.window,
        )
        self._latest: Bars | None = None
        self._warned: set[str] = set()

    def fetch(self, now: float, about_to_trade: bool, earlier: int) -> Bars:
        """The warm-up for a new run, or else all since the last stored bars.

        ``earlier`` adds so many bars before those. ``about_to_trade`` asks for every symbol in any
        case, since any of them may have split.
        """
        book, window, symbols = self._book, self._window, self._context.followed()
        latest = self._latest if len(symbols) > _PROBES and not about_to_trade else None
        if latest is not None and latest.symbols == book.symbols and not self._has_news(symbols):
            return latest
        prices = self.since_stored(symbols, now, max(earlier, window * bool(book.joining)))
        complete = self._without_unready_bar(prices, now)
        if not book.bars:
            if len(complete) <= window:
                raise DataError(
                    f"Too little history: {self._venue.name} has {len(complete):,} "
                    f"{'' if self._options.portfolio else 'common '}{self._options.interval} bars "
                    f"of {some(symbols)}, and {window + 1:,} are needed. Give a smaller --window."
                )
            return take(complete, slice(-window - 1, None))
        self._latest = complete if complete is prices else None
        return complete

    def since_stored(self, symbols: Sequence[str], now: float, earlier: int = 0) -> Bars:
        """The bars since the last few that were stored, and so many ``earlier`` ones."""
        book, options = self._book, self._options
        missed = max(0.0, now - book.last) / options.bar_seconds
        needed = overlap(book) + earlier + missed if book.bars else self._window + 1
        given = book.symbols, symbols, needed, book.had_volume > 0
        prices, refused = download(self._venue, options, *given)
        priced = dict(zip(prices.symbols, np.sum(prices.close > 0, axis=0), strict=True))
        empty = [name for name in symbols if not (priced[name] or name in self._warned)]
        if empty and len(prices):
            self._warned.update(empty)
            cause = next((f" {refused[name]}" for name in empty if name in refused), "")
            LOG.warning("No recent bars for %s; the others trade on.%s", some(empty), cause)
        return prices

    def _has_news(self, symbols: Sequence[str]) -> bool:
        unpriced = dict(zip(self._book.symbols, self._book.unpriced, strict=True))
        probes = sorted(symbols, key=unpriced.__getitem__)[:_PROBES]
        answers = self._venue.many_bars(probes, self._options.interval, 1).values()
        return any(
            isinstance(bars, RefusedError)
            or not len(bars)
            or bars.index[-1].timestamp() > self._book.last
            for bars in answers
        )

    def _without_unready_bar(self, prices: Bars, now: float) -> Bars:
        """A vendor finishes a bar symbol by symbol, so the late ones are given a little time."""
        if len(prices) < 2 or (seconds := int(prices.times[-1].astype(int))) <= self._book.last:
            return prices
        assert prices.volume is not None
        length = self._options.bar_seconds
        late = np.isnan(prices.close[-1]) & (prices.volume[-1] != 0) & (prices.close[-2] > 0)
        if not late.any() or now > seconds + length + min(length / 4, _LONGEST_WAIT):
            return prices
        names = some([prices.symbols[leg] for leg in legs_where(late)])
        LOG.info("The bar of %s waits for the prices of %s.", when(seconds), names)
        return take(prices, slice(-1))


def _history(symbol: str, bars: pd.DataFrame) -> History:
    columns = dict(zip(bars.columns, bars.to_numpy().T, strict=True))
    return History(symbol, bars.index.to_numpy(), **columns)
