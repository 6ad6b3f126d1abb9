"""Which sizes of account pay, in a sweep of ``cash``."""

from dataclasses import dataclass

import pandas as pd

from cointel_bt._formatting import listed, money, percent
from cointel_bt.trading._rules import Rules


def size_name(cash: float) -> str:
    """``25,000`` or ``1M``."""
    return money(cash).replace(".00", "")


@dataclass(frozen=True, eq=False)
class Sizes:
    """Scenarios that differ in nothing but their cash. One pays if it earns more than cash does.

    Attributes:
        name: Of the account and the costs that they share.
        rules: Those of one of them.
        rows: Their part of the sweep's table, the smallest first.
    """

    name: str
    rules: Rules
    rows: pd.DataFrame

    @property
    def _paying(self) -> pd.DataFrame:
        return self.rows[(self.rows["excess_return"] > 0) & ~self.rows["ruined"]]

    @property
    def smallest(self) -> float | None:
        """The smallest size that pays, if any does."""
        return min(self._paying["cash"], default=None)

    @property
    def too_large(self) -> float | None:
        """The size tried after the largest that pays, if there is one."""
        cash = self.rows["cash"]
        return min(cash[cash > self._paying["cash"].max()], default=None)

    def in_words(self, has_volumes: bool, could_be_luck: bool) -> list[str]:
        """Where paying starts and where it ends, as far as the sizes tried can tell."""
        cash, paying = self.rows["cash"], self._paying
        if self.smallest is None:
            span = f"{size_name(cash.min())} to {size_name(cash.max())}"
            return [f"At {self.name}, no size from {span} earned more than cash."]
        start = f"At {self.name}, the smallest size tried that pays is {size_name(self.smallest)}"
        doubt = ", though at no size can the gain be told from luck" if could_be_luck else ""
        best, largest = paying.loc[paying["excess_return"].idxmax()], paying["cash"].max()
        most = f"It earned most at {size_name(best.cash)}: {percent(best.excess_return)} a year"
        between = cash[cash.between(self.smallest, largest) & ~cash.isin(paying["cash"])]
        gaps = f" It did not pay at {listed(map(size_name, between))}." if len(between) else ""
        ending = self._ending(size_name(largest), has_volumes)
        return [f"{start}{doubt}.", f"{most} more than cash.{gaps} {ending}"]

    def _ending(self, largest: str, has_volumes: bool) -> str:
        if self.rules.account is None:
            return "Without an account, no least fee and no impact are counted."
        if not has_volumes:
            return "These prices have no volumes, so no impact is counted."
        if self.too_large is None:
            return f"Impact has not ended it at {largest}, the largest tried."
        row = self.rows.set_index("cash").loc[self.too_large]
        where = f"between {largest} and {size_name(self.too_large)}"
        if row.impact_a_year < max(row.commission_a_year, row.spread_a_year):
            return f"It stops paying {where}, where impact is not yet its largest cost."
        return f"Impact ends it {where}."
