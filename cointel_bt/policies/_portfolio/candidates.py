"""The symbols that may be paired on a bar, and their trailing prices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cointel_bt._checks import Bools, Floats, Indices

# A symbol needs prices on 240 of the last 252 bars.
_RECENT, _SHARE_PRICED = 252, 240 / 252
# In bars.
_LONGEST_HOLIDAY = 10
# In deviations. One wild day should not decide who is a peer.
_OUTLIER = 4.0
# With fewer symbols, taking out their mean would make even close peers look unlike each other.
_FEWEST_FOR_A_MARKET = 20


@dataclass(frozen=True, eq=False)
class Candidates:
    """The active members that have enough history, in order of name.

    Attributes:
        symbols: Their names.
        closes: Of shape (symbols, bars), ending with the deciding bar. Across a gap the last close
            is repeated, and before a symbol's first price so is that price.
        groups: Each symbol's sector or other group, where known.
        wanted: How many pairs will be used, or ``None`` for all that are offered.
    """

    symbols: tuple[str, ...]
    closes: Floats
    groups: Mapping[str, str]
    wanted: int | None
    _positions: Indices
    _first_bar: Indices
    #: Equal numbers for symbols that may be paired, or None where any two may.
    _group_numbers: Indices | None

    @property
    def positions(self) -> Indices:
        """Where each stands among the universe's symbols."""
        return self._positions

    @property
    def first_bar(self) -> Indices:
        """The column of ``closes`` with each one's first price."""
        return self._first_bar

    @cached_property
    def returns(self) -> Floats:
        """Log returns, of shape (symbols, bars − 1). They are zero where there was no price."""
        ratios = self.closes[:, 1:] / self.closes[:, :-1]
        return np.log(ratios, out=ratios)

    @cached_property
    def volatility(self) -> Floats:
        """The root mean square of each symbol's returns, a bar."""
        squares = np.einsum("ij,ij->i", self.returns, self.returns)
        return np.sqrt(squares / (self.returns.shape[1] - self.first_bar))

    @cached_property
    def correlation(self) -> Floats:
        """Of shape (symbols, symbols): between returns, with the market's move regressed out.

        The market is the candidates' mean. With fewer than 20 of them, nothing is taken out.
        """
        enough = len(self.symbols) >= _FEWEST_FOR_A_MARKET
        residuals = self._without_market() if enough else self.standardised.copy()
        length = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
        # Where the market explains all of a symbol's moves, only rounding is left.
        residuals *= 1 / np.where(length > 1e-6, length, np.inf)[:, None]
        return residuals @ residuals.T

    def _without_market(self) -> Floats:
        """Standardised returns less their regression on the mean of those listed at the time."""
        returns, first = self.standardised, self.first_bar
        bars = returns.shape[1]
        market = returns.sum(axis=0) / np.maximum(np.bincount(first, minlength=bars).cumsum(), 1)
        squares_from = np.cumsum(market[::-1] ** 2)[::-1]
        explained = np.outer(returns @ market / np.maximum(squares_from[first], 1e-300), market)
        late = np.flatnonzero(first)
        explained[late] *= np.arange(bars) >= first[late, None]
        return np.subtract(returns, explained, out=explained)

    @cached_property
    def standardised(self) -> Floats:
        """``returns`` in units of each symbol's volatility, clipped at ±4."""
        scaled = self.returns * (1 / self.volatility[:, None])
        return np.clip(scaled, -_OUTLIER, _OUTLIER, out=scaled)

    def pairable(self, scores: Floats) -> Floats:
        """A copy of ``scores`` with −inf where two symbols may not be paired.

        Args:
            scores: Of shape (symbols, symbols).
        """
        numbers = self._group_numbers
        if numbers is None:
            scores = scores.copy()
        else:
            scores = np.where(numbers[:, None] == numbers, scores, -np.inf)
        np.fill_diagonal(scores, -np.inf)
        return scores


def enough_history(closes: Floats, latest_start: Indices | None) -> tuple[Bools, Floats, Indices]:
    """Which rows of ``closes`` qualify; those rows with their gaps filled; and their first bars.

    ``closes`` is changed. ``latest_start`` is the column by which each row must have begun. Without
    it, 240 bars since are enough.
    """
    missing = np.isnan(closes)
    first = missing.argmin(axis=1)
    recent = min(_RECENT, closes.shape[1] - 1)
    latest = closes.shape[1] - 1 - math.ceil(_SHARE_PRICED * recent)
    enough = first <= (latest if latest_start is None else latest_start)
    enough &= _seldom_absent(missing[:, -recent:])

    rows = np.flatnonzero(enough & missing.any(axis=1))
    source = np.where(missing[rows], first[rows, None], np.arange(closes.shape[1]))
    closes[rows] = closes[rows[:, None], np.maximum.accumulate(source, axis=1)]
    enough &= closes[:, -recent - 1 :].max(axis=1) > closes[:, -recent - 1 :].min(axis=1)
    return enough, closes if enough.all() else closes[enough], first[enough]


def _seldom_absent(missing: Bools) -> Bools:
    """The rows with prices on nearly all the bars on which their own market was open."""
    symbols, bars = missing.shape
    if not np.count_nonzero(missing):
        return np.ones(symbols, bool)
    priced, absent = bars - missing.sum(axis=1), missing.sum(axis=0)
    # A bar that many more symbols lack than usual is their market's holiday or weekend.
    holidays = absent - np.median(absent) >= max(2, symbols / 20)
    too_long = np.ones(min(bars, _LONGEST_HOLIDAY + 1))
    halt_begins = np.convolve(holidays, too_long, "valid") == len(too_long)
    holidays &= np.convolve(halt_begins, too_long) == 0
    own = np.maximum(bars - missing[:, holidays].sum(axis=1), bars / 2)
    typical = max(float(np.median(priced)), bars / 2)
    return priced >= _SHARE_PRICED * np.minimum(own, typical) - 1e-9
