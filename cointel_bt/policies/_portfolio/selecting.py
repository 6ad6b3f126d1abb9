"""What the policies that choose pairs walk-forward share."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cointel_bt._checks import Floats, Indices, check_count, check_flag
from cointel_bt.errors import SettingError
from cointel_bt.policies._fitted import fitting_window
from cointel_bt.policies._policy import KEEP
from cointel_bt.policies._portfolio.candidates import Candidates, enough_history
from cointel_bt.policies._portfolio.policy import PortfolioBar, PortfolioPolicy, PortfolioSetup
from cointel_bt.policies._portfolio.selectors import CorrelatedPairs, PairSelector
from cointel_bt.policies._user_classes import find_class
from cointel_bt.trading._market import DELISTED_AFTER
from cointel_bt.trading._rules import Rules

MAX_PAIRS = 50_000


@dataclass(kw_only=True, eq=False)
class SelectingPolicy(PortfolioPolicy):
    """Settings common to the portfolio policies that choose pairs.

    Attributes:
        pairs: The most pairs to take at each choice, best first. ``None`` takes all on offer.
        reselect: Bars between choices. A choice sees the deciding close and none later.
        selector: A ``PairSelector``, or its class as ``"file.py:Class"``. ``None`` gives the
            policy's own.
        within_groups: Where groups are given, pair only symbols of one group. Symbols without a
            group count as one more.
    """

    pairs: int | None = None
    reselect: int = 21
    selector: PairSelector | str | None = None
    within_groups: bool = True

    _default_selector: ClassVar[PairSelector] = CorrelatedPairs()

    def __post_init__(self) -> None:
        if self.pairs is not None:
            check_count("pairs", self.pairs, 1, MAX_PAIRS)
        check_count("reselect", self.reselect, 1)
        check_flag("within_groups", self.within_groups)
        selector = self._default_selector if self.selector is None else self.selector
        if isinstance(selector, str) and ":" in selector:
            selector = find_class(selector, "pair selector", "select", PairSelector)()
        if not isinstance(selector, PairSelector):
            raise SettingError(
                f"selector is {selector!r}. Give an instance of a PairSelector subclass, "
                "or name the class as file.py:Class."
            )
        self._selector = selector

    def history_needed(self, rules: Rules) -> int:
        return fitting_window(rules)

    def start(self, setup: PortfolioSetup) -> None:
        self._setup = setup
        self._names = np.array(setup.symbols, object)
        # Working in order of name makes the order of the columns irrelevant, even in a tie.
        self._by_name = np.argsort(self._names)
        #: The bar of each symbol's first price, counted from the start of the warm-up.
        self._listed = np.full(len(setup.symbols), np.inf)
        #: The positions of the symbols that were halted at the last choice, and still are.
        self._passed_over = np.zeros(0, np.intp)
        self._group_numbers = None
        if self.within_groups and setup.groups:
            groups = [setup.groups.get(symbol, "") for symbol in setup.symbols]
            self._group_numbers = np.unique(groups, return_inverse=True)[1]

    def _choice_due(self, bar: PortfolioBar) -> bool:
        """Whether to choose pairs on this bar. Call it on every one.

        A halted symbol may be delisted, so a choice passes over it. If it comes back, the choice is
        made once more, and then among all the active symbols.
        """
        if bar.index % self.reselect == 0:
            self._passed_over = np.flatnonzero(bar.halted)
            return True
        if not len(waiting := self._passed_over):
            return False
        is_back = bool(bar.tradable[waiting].any())
        self._passed_over = waiting[bar.active[waiting] & (not is_back)]
        return is_back

    def _keeping_halted(self, weights: Floats) -> Floats:
        """``weights``, changed to keep the shares of the symbols that were passed over."""
        if len(self._passed_over):
            weights[self._passed_over] = KEEP
        return weights

    def _choose(
        self, bar: PortfolioBar, closes: int, whole_window: bool = False
    ) -> tuple[Candidates, Indices]:
        """The candidates over the last ``closes``, and the rows of the pairs, shaped (2, pairs)."""
        allowed = bar.active.copy()
        allowed[self._passed_over] = False
        positions, window = self._by_name[allowed[self._by_name]], bar.history(closes)
        latest_start = self._latest_start(bar, window)[positions] if whole_window else None
        enough, prices, first = enough_history(window[positions], latest_start)
        positions, numbers = positions[enough], self._group_numbers
        candidates = Candidates(
            tuple(self._names[positions]),
            prices,
            self._setup.groups,
            self.pairs,
            positions,
            first,
            None if numbers is None else numbers[positions],
        )
        rows = self._rows_chosen(candidates) if len(positions) > 1 else []
        if not rows:
            reason = (
                "No pair could be chosen; too few members have enough history, or none are alike."
            )
            bar.report("no_pairs", reason)
        return candidates, np.array(rows, np.intp).reshape(-1, 2).T.copy()

    def _latest_start(self, bar: PortfolioBar, window: Floats) -> Indices:
        """The column by which each symbol must have a price, to count as having the whole window.

        One that was listed before the window, or as the prices begin, may have had days off since.
        """
        priced = window > 0
        first = np.where(priced.any(axis=1), bar.index + priced.argmax(axis=1), np.inf)
        self._listed = np.minimum(self._listed, first)
        return np.where(self._listed < max(bar.index, DELISTED_AFTER), window.shape[1] // 10, 0)

    def _rows_chosen(self, candidates: Candidates) -> list[tuple[int, int]]:
        row_of = {symbol: row for row, symbol in enumerate(candidates.symbols)}
        numbers, name = candidates._group_numbers, type(self._selector).__name__
        chosen: dict[tuple[int, int], tuple[int, int]] = {}
        offered = self._selector.select(candidates)
        for pair in () if offered is None else offered:
            try:
                first, second = pair
                x, y = row_of[first], row_of[second]
            except (KeyError, TypeError, ValueError):
                x = y = -1
            if x == y:
                raise SettingError(
                    f"{name}.select gave {pair!r}. Give two different names from "
                    "candidates.symbols for each pair."
                )
            if numbers is None or numbers[x] == numbers[y]:
                chosen.setdefault((x, y) if x < y else (y, x), (x, y))
            if len(chosen) == self.pairs:
                break
            if len(chosen) > MAX_PAIRS:
                raise SettingError(
                    f"{name}.select gave more than {MAX_PAIRS:,} pairs. Give fewer, or set --pairs."
                )
        return list(chosen.values())
