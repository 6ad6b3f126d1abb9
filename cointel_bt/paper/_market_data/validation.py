"""Which of the vendor's bars are new, in what units, and which of them to believe."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from cointel_bt.brokers._venue import MAX_BARS, UnavailableError, Venue
from cointel_bt.errors import DataError, StateError
from cointel_bt.feeds._pair import Pair, align
from cointel_bt.feeds._universe import Universe
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._legs import PerLeg, per_leg, when
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.event_log import LOG, EventLog
from cointel_bt.paper._state.records import Account, BarRecord, Prices

#: Stored bars that are compared with the vendor's. Their median ignores a revised close.
OVERLAP = 11
# Vendors round what they adjust, so live prices must differ by more than this to count.
_LIVE_NOISE, _FILE_NOISE = 5e-4, 1e-9
_AGREEMENT = 5e-3
_VENDOR_DELAY = 3 * DAY
# A portfolio's symbol that is held back for longer would count as delisted.
_MOST_BARS_HELD_BACK = 3
_BARS_AT_ONCE = 250
_SPLITS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)


def common_bars(venue: Venue, options: Options, needed: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A pair's legs on the latest bars that both have: ``needed`` or more, if there are."""
    # With room for bars that only one leg has. Yahoo sends all that it has in any case.
    count = MAX_BARS if options.local else min(MAX_BARS, math.ceil(2 * needed) + 10)
    x, y = (venue.bars(symbol, options.interval, count) for symbol in options.symbols)
    return x.align(y, join="inner", axis=0)


def fetch(venue: Venue, options: Options, account: Account, window: int, now: float) -> Pair:
    """A pair's warm-up for a new run, or else all since the last stored bars."""
    missed = max(0.0, now - account.last) / options.bar_seconds
    needed = OVERLAP + missed if account.bars else window + 1
    x, y = common_bars(venue, options, needed)
    if not account.bars:
        if len(x) <= window:
            raise DataError(
                f"Too little history: {venue.name} has {len(x):,} common {options.interval} bars "
                f"of {' and '.join(options.symbols)}, and {window + 1:,} are needed. "
                "Give a smaller --window."
            )
        x, y = x.tail(window + 1), y.tail(window + 1)
    closes, opens = (x[[part]].assign(y=y[part]) for part in ("close", "open"))
    return align(closes, opens)


def readjustment(
    prices: Pair | Universe,
    stored: Sequence[BarRecord],
    account: Account,
    options: Options,
    log: EventLog,
) -> PerLeg:
    """By what factor the vendor has changed each leg's history since it was stored.

    A portfolio's symbol whose live prices fit no factor is wiped from ``prices``, so it has no bar.
    """
    replaying = options.replay is not None
    seconds = np.array([bar.seconds for bar in stored], "datetime64[s]")
    rows = np.searchsorted(prices.times, seconds).clip(max=max(0, len(prices) - 1))
    found = prices.times[rows] == seconds if len(prices) else np.zeros(len(stored), bool)
    if replaying and not found[-1]:
        raise _other_file(options, f"has no bar on {when(account.last)}, where the run stands")
    factors = np.ones(len(account.scale))
    ratios = prices.close[rows[found]] / _closes(stored, account)[found]
    for leg, known in enumerate(ratios.T):
        if not len(known := known[known > 0]):
            continue
        factor = _typical(known)
        if np.mean(np.abs(known / factor - 1) < _AGREEMENT) >= 0.5:
            factors[leg] = factor
            continue
        whose = f" of {options.symbols[leg]}" * options.portfolio
        if replaying:
            raise _other_file(options, f"has other prices{whose} up to {when(account.last)}")
        fault = (
            f"The vendor's prices{whose} up to {when(account.last)} no longer match those seen "
            "before, even allowing for a split or dividend."
        )
        if not options.portfolio:
            raise UnavailableError(f"{fault} Nothing is traded until they do.")
        log.event_once("price_jump", f"{fault} It counts as having no price.")
        prices.close[:, leg] = prices.open[:, leg] = np.nan
    noise = _FILE_NOISE if replaying else _LIVE_NOISE
    return per_leg(np.where(np.abs(factors - 1) > noise, factors, 1.0))


def compare_file(
    prices: Pair | Universe, stored: Iterator[BarRecord], account: Account, options: Options
) -> None:
    """Refuse a file that starts elsewhere, and warn if bars already replayed have been revised."""
    seconds, revised = prices.times.astype(np.int64), []
    for number, bars in enumerate(iter(lambda: list(islice(stored, _BARS_AT_ONCE)), [])):
        times = np.array([bar.seconds for bar in bars])
        if not number and times[0] != seconds[0]:
            first, ours = when(int(seconds[0])), when(int(times[0]))
            raise _other_file(options, f"starts on {first}, not {ours} (see --start)")
        rows = seconds.searchsorted(times)
        changed = np.abs(prices.close[rows] / _closes(bars, account) - 1) > _LIVE_NOISE
        revised += times[changed.any(axis=1) | (seconds[rows] != times)].tolist()
    if revised:
        LOG.warning(
            "The file has changed in %s of the bars already replayed, first on %s. The run keeps "
            "what it saw, so it may differ from a backtest. Use a new --state to replay afresh.",
            f"{len(revised):,}",
            when(revised[0]),
        )


def _closes(bars: Sequence[BarRecord], account: Account) -> np.ndarray:
    """In the vendor's present units, of shape (bars, legs)."""
    return np.array([bar.close for bar in bars]) * [bar.scale for bar in bars] / account.scale


def _typical(ratios: np.ndarray) -> float:
    """The median, as one of the ratios and not a mean of two. A tie goes to the older bars."""
    middle = np.sort(ratios)[[(len(ratios) - 1) // 2, len(ratios) // 2]]
    return float(middle[np.argmin(np.abs(middle - ratios[0]))])


def _other_file(options: Options, fault: str) -> StateError:
    return StateError(
        f"The source {fault}, so it is not what {options.state} was started on. "
        "Give the same prices, grown or not, or a new --state."
    )


class BarValidator:
    """Gives the new bars one by one, holding back a jump until the next bar explains it.

    A pair's whole bar is held back. In a portfolio, only the symbol that jumped goes without.

    Attributes:
        quarantined: Whether the newest bar is in doubt, so that nothing should be opened.
    """

    def __init__(self, options: Options, account: Account, log: EventLog, window: int, jump: float):
        self._options, self._account, self._log = options, account, log
        self._window, self._jump = window, jump
        self.quarantined = False

    def first_new(self, prices: Pair | Universe) -> int:
        """The row of the first bar that is not stored."""
        if not self._account.bars:
            return 0
        return int(np.searchsorted(prices.times, np.datetime64(self._account.last, "s"), "right"))

    def bars(self, prices: Pair | Universe) -> Iterator[tuple[Prices, bool]]:
        """Each bar, and whether it may be traded on. Book each before asking for the next."""
        self.quarantined = False
        replaying = self._options.replay is not None
        for row in range(self.first_new(prices), len(prices)):
            bar, latest = _bar_at(prices, row), row == len(prices) - 1
            checked = self._account.bars >= max(self._window, 1)  # From the first decision on.
            if checked and self._options.portfolio:
                bar, checked = self._without_jumps(bar, prices.close[max(row - 1, 0)]), False
            leg = self._jumped(self._account.close, bar.close) if checked else None
            if leg is None:
                yield bar, replaying or latest
                continue
            jump, report = self._describe(bar, leg), self._log.event_once
            if not (latest or self._stayed(bar, _bar_at(prices, row + 1))):
                report("price_jump", f"{jump}, and did not stay there: left out.", bar.seconds)
            elif latest or self._may_be_split(bar, leg, _bar_at(prices, -1)):
                wait = "the next bar bears it out" if latest else "the vendor adjusts for a split"
                report("price_jump", f"{jump}. Nothing is traded until {wait}.", bar.seconds)
                self.quarantined = True
                return
            else:
                report("price_jump", f"{jump}, and stayed there: believed a bar late.", bar.seconds)
                yield bar, False

    def _without_jumps(self, bar: Prices, before: np.ndarray) -> Prices:
        """``before`` holds the vendor's closes on the previous bar, believed or not."""
        if self._jump == math.inf:
            return bar
        account, opened, close = self._account, list(bar.open), list(bar.close)
        for leg, (last, price) in enumerate(zip(account.close, bar.close, strict=True)):
            if not (last and abs(price / last - 1) > self._jump):
                continue
            waited, jump = account.unpriced[leg], self._describe(bar, leg)
            stayed = waited and abs(price / before[leg] - 1) <= self._jump
            if waited >= _MOST_BARS_HELD_BACK or (stayed and not self._may_be_split(bar, leg, bar)):
                self._log.event("price_jump", f"{jump}, and is now believed.", bar.seconds)
            else:
                reason = f"{jump}. It counts as having no price until a later bar bears it out."
                self._log.event("price_jump", reason, bar.seconds)
                opened[leg] = close[leg] = math.nan
        return Prices(bar.seconds, tuple(opened), tuple(close))

    def _jumped(self, before: PerLeg, after: PerLeg) -> int | None:
        """The leg that moved too far, if one did."""
        return next((leg for leg in (0, 1) if abs(after[leg] / before[leg] - 1) > self._jump), None)

    def _stayed(self, bar: Prices, following: Prices) -> bool:
        came_back = self._jumped(self._account.close, following.close) is None
        return not came_back and self._jumped(bar.close, following.close) is None

    def _may_be_split(self, bar: Prices, leg: int, latest: Prices) -> bool:
        """Whether a jump has the size of a split that the vendor has had little time to adjust."""
        if self._options.replay is not None or self._options.broker == "ccxt":
            return False
        ratio = bar.close[leg] / self._account.close[leg]
        sized = any(math.isclose(max(ratio, 1 / ratio), n, rel_tol=0.04) for n in _SPLITS)
        return sized and latest.seconds - bar.seconds < _VENDOR_DELAY

    def _describe(self, bar: Prices, leg: int) -> str:
        before, after = self._account.close[leg], bar.close[leg]
        return (
            f"{self._options.symbols[leg]} jumped {after / before - 1:+.0%} on "
            f"{when(bar.seconds)}, from {before:,.6g} to {after:,.6g}"
        )


def _bar_at(prices: Pair | Universe, row: int) -> Prices:
    seconds = int(prices.times[row].astype(np.int64))
    return Prices(seconds, per_leg(prices.open[row].tolist()), per_leg(prices.close[row].tolist()))
