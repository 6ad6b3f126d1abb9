"""Which of the vendor's bars are new, in what units, and which of them to believe."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from cointel_bt.brokers._venue import MAX_BARS, UnavailableError, Venue
from cointel_bt.errors import DataError, StateError
from cointel_bt.feeds._pair import Pair, align
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._legs import PerLeg, divide, multiply, per_leg, when
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.event_log import LOG, EventLog
from cointel_bt.paper._state.records import Account, BarRecord, Prices

#: Stored bars that are compared with the vendor's. Their median ignores a revised close.
OVERLAP = 11
# Vendors round what they adjust, so live prices must differ by more than this to count.
_LIVE_NOISE, _FILE_NOISE = 5e-4, 1e-9
_AGREEMENT = 5e-3
_VENDOR_DELAY = 3 * DAY
_SPLITS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)


def common_bars(venue: Venue, options: Options, needed: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each leg on the latest bars that both have: at least ``needed``, if there are so many."""
    # With room for bars that only one leg has. Yahoo sends all that it has in any case.
    count = MAX_BARS if options.local else min(MAX_BARS, math.ceil(2 * needed) + 10)
    x, y = (venue.bars(symbol, options.interval, count) for symbol in options.symbols)
    return x.align(y, join="inner", axis=0)


def fetch(venue: Venue, options: Options, account: Account, window: int, now: float) -> Pair:
    """The warm-up for a new run, or else all since the last stored bars."""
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
    pair: Pair, stored: Sequence[BarRecord], account: Account, options: Options
) -> PerLeg:
    """By what factor the vendor has changed each leg's history since it was stored."""
    replaying = options.replay is not None
    seconds = np.array([bar.seconds for bar in stored], "datetime64[s]")
    rows = np.searchsorted(pair.times, seconds).clip(max=max(0, len(pair) - 1))
    found = pair.times[rows] == seconds if len(pair) else np.zeros(len(stored), bool)
    if replaying and not found[-1]:
        raise _other_file(options, f"has no bar on {when(account.last)}, where the run stands")
    if not found.any():
        return 1.0, 1.0
    ours = np.array([bar.close for bar in stored]) * [bar.scale for bar in stored] / account.scale
    ratios = pair.close[rows[found]] / ours[found]
    factors = np.array([_typical(leg) for leg in ratios.T])
    if (np.mean(np.abs(ratios / factors - 1) < _AGREEMENT, axis=0) < 0.5).any():
        if replaying:
            raise _other_file(options, f"has other prices up to {when(account.last)}")
        raise UnavailableError(
            f"The vendor's prices up to {when(account.last)} no longer match those seen before, "
            "even allowing for a split or dividend. Nothing is traded until they do."
        )
    noise = _FILE_NOISE if replaying else _LIVE_NOISE
    return per_leg(np.where(np.abs(factors - 1) > noise, factors, 1.0))


def compare_file(
    pair: Pair, stored: Iterable[BarRecord], account: Account, options: Options
) -> None:
    """Refuse a file that starts elsewhere, and warn if bars already replayed have been revised."""
    seconds, revised, earliest = pair.times.astype(np.int64), 0, 0
    for number, bar in enumerate(stored):
        if not number and bar.seconds != seconds[0]:
            raise _other_file(
                options, f"starts on {when(int(seconds[0]))}, not {when(bar.seconds)} (see --start)"
            )
        row = seconds.searchsorted(bar.seconds)
        ours = divide(multiply(bar.close, bar.scale), account.scale)
        closes = zip(ours, pair.close[row].tolist(), strict=True)
        same = (math.isclose(a, b, rel_tol=_LIVE_NOISE) for a, b in closes)
        if seconds[row] != bar.seconds or not all(same):
            revised, earliest = revised + 1, earliest if revised else bar.seconds
    if revised:
        LOG.warning(
            "The file has changed in %s of the bars already replayed, first on %s. The run keeps "
            "what it saw, so it may differ from a backtest. Use a new --state to replay afresh.",
            f"{revised:,}",
            when(earliest),
        )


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

    Attributes:
        quarantined: Whether the newest bar is in doubt, so that nothing should be opened.
    """

    def __init__(self, options: Options, account: Account, log: EventLog, window: int, jump: float):
        self._options, self._account, self._log = options, account, log
        self._window, self._jump = window, jump
        self.quarantined = False

    def first_new(self, pair: Pair) -> int:
        """The row of the first bar that is not stored."""
        if not self._account.bars:
            return 0
        return int(np.searchsorted(pair.times, np.datetime64(self._account.last, "s"), "right"))

    def bars(self, pair: Pair) -> Iterator[tuple[Prices, bool]]:
        """Each bar, and whether it may be traded on. Book each before asking for the next."""
        self.quarantined = False
        replaying = self._options.replay is not None
        for row in range(self.first_new(pair), len(pair)):
            bar, latest = _prices(pair, row), row == len(pair) - 1
            checked = self._account.bars >= max(self._window, 1)  # From the first decision on.
            leg = self._jumped(self._account.close, bar.close) if checked else None
            if leg is None:
                yield bar, replaying or latest
                continue
            jump, report = self._describe(bar, leg), self._log.event_once
            if not (latest or self._stayed(bar, _prices(pair, row + 1))):
                report("price_jump", f"{jump}, and did not stay there: left out.", bar.seconds)
            elif latest or self._may_be_split(bar, leg, _prices(pair, -1)):
                wait = "the next bar bears it out" if latest else "the vendor adjusts for a split"
                report("price_jump", f"{jump}. Nothing is traded until {wait}.", bar.seconds)
                self.quarantined = True
                return
            else:
                report("price_jump", f"{jump}, and stayed there: believed a bar late.", bar.seconds)
                yield bar, False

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


def _prices(pair: Pair, row: int) -> Prices:
    seconds = int(pair.times[row].astype(np.int64))
    return Prices(seconds, per_leg(pair.open[row]), per_leg(pair.close[row]))
