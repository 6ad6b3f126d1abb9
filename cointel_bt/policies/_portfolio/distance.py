"""The distance rule of Gatev, Goetzmann and Rouwenhorst (2006), the field's baseline."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cointel_bt._checks import Floats, check_count, check_number
from cointel_bt.errors import SettingError
from cointel_bt.policies._portfolio.policy import PortfolioBar, PortfolioSetup
from cointel_bt.policies._portfolio.selecting import SelectingPolicy
from cointel_bt.policies._portfolio.selectors import ClosestPairs, PairSelector
from cointel_bt.trading._rules import Rules

_FORMATION = 252
# A gap that varies by less than this is constant but for rounding.
_LEAST_DEVIATION = 1e-9
_LONG_X = np.array([[1.0], [-1.0]])


@dataclass(kw_only=True, eq=False)
class Distance(SelectingPolicy):
    """Open the closest pairs in equal dollars when they part, and close them when they cross.

    Each choice starts a book of pairs, from the last 252 bars or the window if that is shorter.
    The books overlap, and every pair in them has an equal share of the capital.

    Attributes:
        pairs: In each book.
        reselect: Bars between the starts of books.
        selector: A ``PairSelector``, or ``"file.py:Class"``. ``None`` gives ``ClosestPairs()``.
        within_groups: Where groups are given, pair only symbols of one group.
        books: How many overlap. Each trades for ``books × reselect`` bars.
        entry: Open beyond this many deviations of the gap, as measured when the pair was chosen.
    """

    pairs: int | None = 20
    books: int = 6
    entry: float = 2.0

    _default_selector: ClassVar[PairSelector] = ClosestPairs()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("books", self.books, 1, 1_000)
        check_number("entry", self.entry, above=0)
        if self.pairs is None:
            raise SettingError("The distance rule needs a number of pairs. Give one, such as 20.")

    def history_needed(self, rules: Rules) -> int:
        return min(super().history_needed(rules), _FORMATION + 1)

    def start(self, setup: PortfolioSetup) -> None:
        super().start(setup)
        gross = setup.rules.max_gross
        self._book_share = (1.0 if gross == math.inf else gross) / self.books
        self._legs, self._began = np.zeros((2, 0), np.intp), np.zeros(0, np.intp)
        self._base: Floats = np.zeros((2, 0))
        self._shares: Floats = np.zeros((2, 0))
        self._trigger, self._leg_weight = np.zeros((2, 0))

    def decide(self, bar: PortfolioBar) -> Floats:
        self._shares = self._shares * bar.deposit_factor
        if self._choice_due(bar):
            self._start_book(bar)
        legs = self._legs
        closes, active, priced = bar.last_close[legs], bar.active[legs], bar.tradable[legs]
        # A pair that loses a leg is over.
        self._leg_weight = self._leg_weight * (active[0] & active[1])
        rebased = closes / self._base
        gap, priced = rebased[0] - rebased[1], priced[0] & priced[1]
        crossed = priced & (gap * self._shares[0] >= 0)
        opening = -np.sign(gap) * (np.abs(gap) > self._trigger) * self._leg_weight * bar.equity
        self._shares = np.where(crossed, _LONG_X * opening / closes, self._shares)
        self._shares *= self._leg_weight > 0
        return bar.net(legs, self._shares * closes / bar.equity)

    def _start_book(self, bar: PortfolioBar) -> None:
        candidates, rows = self._choose(bar, self.history_needed(self._setup.rules))
        closes = candidates.closes[rows]
        paths = closes / closes[:, :, :1]
        deviation = np.maximum((paths[0] - paths[1]).std(axis=1, ddof=1), _LEAST_DEVIATION)
        # A choice that is made once more replaces its own book.
        began, count = bar.index - bar.index % self.reselect, rows.shape[1]
        kept = (self._began > began - self.books * self.reselect) & (self._began < began)

        def extended(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.concatenate([old[..., kept], new], axis=-1)

        self._legs = extended(self._legs, candidates.positions[rows])
        self._began = extended(self._began, np.full(count, began))
        self._base = extended(self._base, closes[:, :, -1])
        self._shares = extended(self._shares, np.zeros((2, count)))
        self._trigger = extended(self._trigger, self.entry * deviation)
        leg_weight = np.full(count, self._book_share / max(2 * count, 1))
        self._leg_weight = extended(self._leg_weight, leg_weight)
