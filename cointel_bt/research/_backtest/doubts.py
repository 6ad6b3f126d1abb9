"""The prices that a profit should not rest on, and what a run made from them.

They are found with hindsight, so they only judge a result and never steer a trade.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cointel_bt._checks import Bools, Floats
from cointel_bt.engines._run import AnyRun
from cointel_bt.feeds._alignment.liquidity import THIN_VALUE, daily_value
from cointel_bt.feeds._alignment.suspects import Fault, suspect_bars
from cointel_bt.research._backtest.series import prices_of, profits_of

#: The kinds of doubt, in the order in which they are left out.
SUSPECT, THIN = DOUBTS = ("suspect", "thin")


class Culprit(NamedTuple):
    """A symbol, its profit on doubted bars, and the one of those bars that did most for that."""

    symbol: str
    profit: float
    time: np.datetime64
    close_before: float
    close: float
    fault: Fault
    daily_value: float


class Doubts:
    """What is doubtful on the bars that a run traded. Arrays have the shape (bars, symbols)."""

    def __init__(self, run: AnyRun) -> None:
        self._prices = prices_of(run)
        self._first = len(self._prices) - len(run.bars)
        self._profits: dict[AnyRun, Floats] = {}

    @cached_property
    def faults(self) -> NDArray[np.int8]:
        """The ``Fault`` of each close."""
        return suspect_bars(self._prices)[self._first :]

    @cached_property
    def daily_value(self) -> Floats | None:
        """The typical value traded a day: NaN where unknown, and ``None`` without volumes."""
        value = daily_value(self._prices)
        return None if value is None else value[self._first :]

    def bars(self, doubt: str) -> Bools:
        """The bars under that kind of doubt."""
        if doubt == SUSPECT:
            return self.faults != Fault.NONE
        if self.daily_value is None:
            return np.zeros(self.faults.shape, bool)
        return self.daily_value < THIN_VALUE

    def profits(self, run: AnyRun) -> Floats:
        """What the run made in each symbol on each bar, before costs. It is worked out once."""
        if run not in self._profits:
            self._profits[run] = profits_of(run)
        return self._profits[run]

    def profit(self, run: AnyRun, doubt: str) -> float:
        """What the run made on those bars, before costs."""
        marked = self.bars(doubt)
        return float(self.profits(run)[marked].sum()) if marked.any() else 0.0

    def culprits(self, run: AnyRun, doubt: str, sign: float, most: int) -> list[Culprit]:
        """The symbols that gained most on those bars, or with a negative ``sign`` lost most."""
        profits = sign * self.profits(run) * self.bars(doubt)
        totals, found = profits.sum(axis=0), []
        for column in np.argsort(-totals, kind="stable")[:most]:
            if totals[column] > 0:
                row = int(profits[:, column].argmax())
                found.append(self._culprit(row, column, sign * totals[column]))
        return found

    def _culprit(self, row: int, column: int, profit: float) -> Culprit:
        prices, at = self._prices, self._first + row
        closes = prices.close[: at + 1, column]
        closes = closes[closes > 0][-2:]
        return Culprit(
            prices.symbols[column],
            profit,
            prices.times[at],
            closes[0],
            closes[-1],
            Fault(self.faults[row, column]),
            np.nan if self.daily_value is None else self.daily_value[row, column],
        )
