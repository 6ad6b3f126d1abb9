"""Comparing the vendor's bars with those that were stored: in what units are they now?"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.brokers._venue import UnavailableError
from cointel_bt.errors import StateError
from cointel_bt.feeds._bars import Bars
from cointel_bt.paper._context import Context
from cointel_bt.paper._legs import PerLeg, when
from cointel_bt.paper._state.book import Book
from cointel_bt.paper._state.event_log import LOG
from cointel_bt.paper._state.records import BarRecord

#: Stored bars that are compared with the vendor's. Their median ignores a revised close.
_OVERLAP = 11
_LONGEST_HALT = 252
# Vendors round what they adjust, so live prices must differ by more than this to count.
_LIVE_NOISE, _FILE_NOISE = 5e-4, 1e-9
_AGREEMENT = 5e-3
_BARS_AT_ONCE = 250


def overlap(book: Book) -> int:
    """How many stored bars to compare. A holding may be split while it is halted."""
    held = book.shares if book.written_off is None else book.shares + book.written_off[0]
    return _OVERLAP + int(min(book.unpriced[held != 0].max(initial=0), _LONGEST_HALT))


def readjustment(context: Context, prices: Bars) -> PerLeg:
    """By what factor the vendor has changed each leg's history since it was stored.

    It is NaN for a portfolio's symbol whose live prices fit no factor.
    """
    book, replaying = context.book, context.options.replay is not None
    stored = context.journal.last_bars(overlap(book))
    seconds = np.array([bar.seconds for bar in stored], "datetime64[s]")
    rows = np.searchsorted(prices.times, seconds).clip(max=max(0, len(prices) - 1))
    found = prices.times[rows] == seconds if len(prices) else np.zeros(len(stored), bool)
    if replaying and not (found.any() and prices.times[-1] >= seconds[-1]):
        raise _other_file(context, f"has no bar on {when(book.last)}, where the run stands")
    factors = np.ones(len(book.scale))
    ratios = prices.close[rows[found]] / _closes(stored, book.scale)[found]
    for leg, known in enumerate(ratios.T):
        if not len(known := known[known > 0][-_OVERLAP:]):
            continue
        factors[leg] = _typical(known)
        if np.mean(np.abs(known / factors[leg] - 1) < _AGREEMENT) >= 0.5:
            continue
        which = f"prices of {book.symbols[leg]} up to {when(book.last)}"
        if replaying:
            raise _other_file(context, f"has other {which}")
        fault = (
            f"The vendor's {which} no longer match those seen before, even allowing for a split "
            "or dividend."
        )
        if not context.options.portfolio:
            raise UnavailableError(f"{fault} Nothing is traded until they do.")
        context.log.event_once("price_jump", f"{fault} It counts as having no price.")
        factors[leg] = np.nan
    return np.where(
        np.abs(factors - 1) <= (_FILE_NOISE if replaying else _LIVE_NOISE), 1.0, factors
    )


def without_legs(prices: Bars, legs: Bools) -> Bars:
    """The bars with no price for the marked legs."""
    if not legs.any():
        return prices
    close, opened = (np.where(legs, np.nan, table) for table in (prices.close, prices.open))
    return replace(prices, close=close, open=opened)


def compare_file(context: Context, prices: Bars) -> None:
    """Refuse a file that starts elsewhere, and warn if bars already replayed have been revised."""
    seconds, revised, stored = prices.times.astype(np.int64), [], context.journal.bars()
    for number, bars in enumerate(iter(lambda: list(islice(stored, _BARS_AT_ONCE)), [])):
        times = np.array([bar.seconds for bar in bars])
        if not number and times[0] != seconds[0]:
            first, ours = when(int(seconds[0])), when(int(times[0]))
            raise _other_file(context, f"starts on {first}, not {ours} (see --start)")
        rows = seconds.searchsorted(times)
        changed = np.abs(prices.close[rows] / _closes(bars, context.book.scale) - 1) > _LIVE_NOISE
        revised += times[changed.any(axis=1) | (seconds[rows] != times)].tolist()
    if revised:
        LOG.warning(
            "The file has changed in %s of the bars already replayed, first on %s. The run keeps "
            "what it saw, so it may differ from a backtest. Use a new --state to replay afresh.",
            f"{len(revised):,}",
            when(revised[0]),
        )


def _closes(bars: Sequence[BarRecord], scale: PerLeg) -> Floats:
    """In the vendor's present units, of shape (bars, legs)."""
    return np.array([bar.close * bar.scale for bar in bars]) / scale


def _typical(ratios: Floats) -> float:
    """The median, as one of the ratios and not a mean of two. A tie goes to the older bars."""
    middle = np.sort(ratios)[[(len(ratios) - 1) // 2, len(ratios) // 2]]
    return float(middle[np.argmin(np.abs(middle - ratios[0]))])


def _other_file(context: Context, fault: str) -> StateError:
    return StateError(
        f"The source {fault}, so it is not what {context.options.state} was started on. "
        "Give the same prices, grown or not, or a new --state."
    )
