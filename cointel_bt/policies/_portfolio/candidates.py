"""The symbols that may be paired on a bar, and their trailing prices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cointel_bt._checks import Bools, Floats, Indices

# A symbol needs prices on 240 of the last 252 bars.
_RECENT, _SHARE_PRICED = 252, 240 / 252
# In deviations. One wild day should not decide who is a peer.
_OUTLIER = 4.0
# With fewer symbols, taking out their mean would make even close peers look unlike each other.
_FEWEST_FOR_A_MARKET = 20


@dataclass(frozen=True, eq=False)
class Candidates:
    """The members that have a price today and enough history, in order of name.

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
    #: Each one's position in the universe, and the bar of its first price.
    _positions: Indices
    _first_bar: Indices
    #: Equal numbers for symbols that may be paired, or None where any two may.
    _group_numbers: Indices | None

    @cached_property
    def returns(self) -> Floats:
        """Log returns, of shape (symbols, bars − 1). They are zero where there was no price."""
        ratios = self.closes[:, 1:] / self.closes[:, :-1]
        return np.log(ratios, out=ratios)

    @cached_property
    def volatility(self) -> Floats:
        """The root mean square of each symbol's returns, a bar."""
        squares = np.einsum("ij,ij->i", self.returns, self.returns)
        return np.sqrt(squares / (self.returns.shape[1] - self._first_bar))

    @cached_property
    def correlation(self) -> Floats:
        """Of shape (symbols, symbols): between returns, with the market's move regressed out.

        The market is the candidates' mean. With fewer than 20 of them, nothing is taken out.
        """
        enough = len(self.symbols) >= _FEWEST_FOR_A_MARKET
        residuals = self._without_market() if enough else self._standardised.copy()
        length = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
        # Where the market explains all of a symbol's moves, only rounding is left.
        residuals *= 1 / np.where(length > 1e-6, length, np.inf)[:, None]
        return residuals @ residuals.T

    def _without_market(self) -> Floats:
        """Standardised returns less their regression on the mean of those listed at the time."""
        returns, first = self._standardised, self._first_bar
        bars = returns.shape[1]
        market = returns.sum(axis=0) / np.maximum(np.bincount(first, minlength=bars).cumsum(), 1)
        squares_from = np.cumsum(market[::-1] ** 2)[::-1]
        explained = np.outer(returns @ market / np.maximum(squares_from[first], 1e-300), market)
        late = np.flatnonzero(first)
        explained[late] *= np.arange(bars) >= first[late, None]
        return np.subtract(returns, explained, out=explained)

    @cached_property
    def _standardised(self) -> Floats:
        scaled = self.returns * (1 / self.volatility[:, None])
        return np.clip(scaled, -_OUTLIER, _OUTLIER, out=scaled)

    def _pairable(self, scores: Floats) -> Floats:
        """A copy of ``scores`` with −inf where two symbols may not be paired."""
        numbers = self._group_numbers
        if numbers is None:
            scores = scores.copy()
        else:
            scores = np.where(numbers[:, None] == numbers, scores, -np.inf)
        np.fill_diagonal(scores, -np.inf)
        return scores


def enough_history(closes: Floats, whole_window: bool) -> tuple[Bools, Floats, Indices]:
    """Which rows of ``closes`` qualify; those rows with their gaps filled; and their first bars.

    ``closes`` is changed. Every row has a price on the last bar.
    """
    missing = np.isnan(closes)
    first = missing.argmin(axis=1)
    recent = min(_RECENT, closes.shape[1] - 1)
    priced = recent - missing[:, -recent:].sum(axis=1)
    # A few symbols that also trade on other days add bars that most lack, and must not bar those.
    usual = max(float(np.median(priced)), recent / 2) if len(closes) else recent
    latest_start = 0 if whole_window else closes.shape[1] - 1 - math.ceil(_SHARE_PRICED * recent)
    enough = (priced >= _SHARE_PRICED * usual - 1e-9) & (first <= latest_start)

    rows = np.flatnonzero(enough & missing.any(axis=1))
    source = np.where(missing[rows], first[rows, None], np.arange(closes.shape[1]))
    closes[rows] = closes[rows[:, None], np.maximum.accumulate(source, axis=1)]
    enough &= closes[:, -recent - 1 :].max(axis=1) > closes[:, -recent - 1 :].min(axis=1)
    return enough, closes if enough.all() else closes[enough], first[enough]
