"""Which of the vendor's bars are new, in what units, and which of them to believe."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cointel_bt.brokers._venue import MAX_BARS, UnavailableError, Venue
from cointel_bt.errors import DataError, StateError
from cointel_bt.feeds._pair import Pair, align
from cointel_bt.paper._book import BarRecord, Book, Prices, Two, when
from cointel_bt.paper._diary import Diary
from cointel_bt.paper._options import Options

#: Stored bars that are compared with the vendor's. Their median ignores a revised close.
OVERLAP = 11
# Vendors round what they adjust, so live prices must differ by more than this to count.
_LIVE_NOISE, _FILE_NOISE = 5e-4, 1e-9
_AGREEMENT = 5e-3
_SPLITS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)


def fetch(venue: Venue, options: Options, book: Book, window: int, now: float) -> Pair:
    """The warm-up for a new run, or else all since the last stored bars."""
    needed = OVERLAP + max(0.0, now - book.last) / options.bar_seconds if book.bars else window + 1
    # With room for bars that only one leg has.
    count = min(MAX_BARS, math.ceil(1.25 * needed) + 10)
    x, y = (venue.bars(symbol, options.interval, count) for symbol in options.symbols)
    x, y = x.align(y, join="inner", axis=0)
    if not book.bars:
        if len(x) <= window:
            raise DataError(
                f"Too little history: {venue.name} has {len(x):,} common {options.interval} bars "
                f"of {' and '.join(options.symbols)}, and {window + 1:,} are needed. "
                "Give a smaller --window."
            )
        x, y = x.tail(window + 1), y.tail(window + 1)
    closes, opens = (x[[part]].assign(y=y[part]) for part in ("close", "open"))
    return align(closes, opens)


def readjustment(pair: Pair, stored: Sequence[BarRecord], book: Book, options: Options) -> Two:
    """By what factor the vendor has changed each leg's history since it was stored."""
    replaying = options.replay is not None
    seconds = np.array([bar.seconds for bar in stored], "datetime64[s]")
    rows = np.searchsorted(pair.times, seconds).clip(max=max(0, len(pair) - 1))
    found = pair.times[rows] == seconds if len(pair) else np.zeros(len(stored), bool)
    if replaying and not found[-1]:
        raise _other_file(options, f"has no bar on {when(book.last)}, where the run stands")
    if not found.any():
        return 1.0, 1.0
    ours = np.array([bar.close for bar in stored]) * [bar.scale for bar in stored] / book.scale
    ratios = pair.close[rows[found]] / ours[found]
    # An element of the list, not a mean of two, and on a tie the older bars'.
    factors = np.array([_typical(leg) for leg in ratios.T])
    if (np.mean(np.abs(ratios / factors - 1) < _AGREEMENT, axis=0) < 0.5).any():
        if replaying:
            raise _other_file(options, f"has other prices up to {when(book.last)}")
        raise UnavailableError(
            f"The vendor's prices up to {when(book.last)} no longer match those seen before, even "
            "allowing for a split or dividend. Nothing is traded until they do."
        )
    noise = _FILE_NOISE if replaying else _LIVE_NOISE
    x, y = np.where(np.abs(factors - 1) > noise, factors, 1.0).tolist()
    return x, y


def _typical(ratios: np.ndarray) -> float:
    middle = np.sort(ratios)[[(len(ratios) - 1) // 2, len(ratios) // 2]]
    return float(middle[np.argmin(np.abs(middle - ratios[0]))])


def _other_file(options: Options, fault: str) -> StateError:
    return StateError(
        f"The source {fault}, so it is not what {options.state} was started on. "
        "Give the same prices, grown or not, or a new --state."
    )


class Intake:
    """Gives the new bars one by one, holding back a jump until the next bar explains it.

    Attributes:
        holding_back: Whether the newest bar is in doubt, so that nothing should be opened.
    """

    def __init__(self, options: Options, book: Book, diary: Diary, window: int, jump: float):
        self._options, self._book, self._diary = options, book, diary
        self._window, self._jump = window, jump
        self.holding_back = False

    def first_new(self, pair: Pair) -> int:
        """The row of the first bar that is not stored."""
        if not self._book.bars:
            return 0
        return int(np.searchsorted(pair.times, np.datetime64(self._book.last, "s"), "right"))

    def bars(self, pair: Pair) -> Iterator[tuple[Prices, bool]]:
        """Each bar, and whether it may be traded on. The book must take one before the next."""
        self.holding_back = False
        replaying = self._options.replay is not None
        for row in range(self.first_new(pair), len(pair)):
            bar, latest = _prices(pair, row), row == len(pair) - 1
            leg = self._jumped(bar.close) if self._book.bars > self._window else None
            if leg is None:
                yield bar, replaying or latest
                continue
            news = self._describe(bar, leg)
            if not latest and self._jumped(_prices(pair, row + 1).close) is None:
                self._diary.event("price_jump", f"{news} and came back: left out.", bar.seconds)
            elif latest or not (replaying or self._is_no_split(bar, leg)):
                wait = "the next bar bears it out" if latest else "the vendor adjusts for a split"
                reason = f"{news}. Nothing is traded until {wait}, or --max-jump is raised."
                self._diary.standing("price_jump", reason, bar.seconds)
                self.holding_back = True
                return
            else:
                self._diary.event("price_jump", f"{news} and stayed: not traded on.", bar.seconds)
                yield bar, False

    def _jumped(self, close: Two) -> int | None:
        last = self._book.close
        return next((leg for leg in (0, 1) if abs(close[leg] / last[leg] - 1) > self._jump), None)

    def _is_no_split(self, bar: Prices, leg: int) -> bool:
        ratio = bar.close[leg] / self._book.close[leg]
        return not any(math.isclose(max(ratio, 1 / ratio), n, rel_tol=0.04) for n in _SPLITS)

    def _describe(self, bar: Prices, leg: int) -> str:
        before, after = self._book.close[leg], bar.close[leg]
        return (
            f"{self._options.symbols[leg]} jumped {after / before - 1:+.0%} on "
            f"{when(bar.seconds)}, from {before:,.6g} to {after:,.6g}"
        )


def _prices(pair: Pair, row: int) -> Prices:
    (open_x, open_y), (x, y) = pair.open[row].tolist(), pair.close[row].tolist()
    return Prices(int(pair.times[row].astype(np.int64)), (open_x, open_y), (x, y))
