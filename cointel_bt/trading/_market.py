"""What counts as a price, and what a missing one means. Every source of bars goes by these."""

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.model._calendar import LONGEST_HOLIDAY

#: After so many bars in a row without a price, a symbol that is not on holiday counts as delisted.
DELISTED_AFTER = 5


def without_trades(volume: Floats, had_volume: Bools | bool = False) -> Bools:
    """The bars on which a symbol did not trade, so that its close is no price.

    A volume of zero says so only once the symbol has shown a volume. Until then its source may just
    report none, as for currencies and indices.

    Args:
        volume: With time as its first axis.
        had_volume: For each symbol, whether a bar before these had a volume.
    """
    return (volume == 0) & (np.logical_or.accumulate(volume > 0) | had_volume)


class Absences:
    """Tells a holiday from a halt from a delisting, by the bars so far.

    Members that stop on the same bar, in numbers, are on holiday, for up to two weeks. Any other
    symbol without a price is halted, and after five bars counts as delisted until it trades again.
    One that is still quoted, with a volume of zero, is not delisted. Arrays have the shape
    (assets, 1).

    Args:
        assets: How many there are.
        fewest_on_holiday: Fewer symbols than this are never a market of their own.

    Attributes:
        bars: How many in a row each symbol has been without a price. It is zero again from the bar
            after that on which the symbol came to count as delisted.
        delisted: Marks those that count as delisted, and those that have had no price yet.
    """

    def __init__(self, assets: int, fewest_on_holiday: int = 2) -> None:
        self._fewest = fewest_on_holiday
        self._never, self._nobody = np.zeros((assets, 1), np.intp), np.zeros((assets, 1), bool)
        self.bars, self.delisted = self._never, ~self._nobody
        self._seconds = 0
        #: When each symbol that is absent had its last price.
        self._since = self._never

    def update(
        self,
        seconds: int,
        priced: Bools | None,
        members: Bools | None = None,
        volume: Floats | None = None,
    ) -> None:
        """Take a bar. ``None`` for a mask marks all symbols."""
        last, self._seconds = self._seconds, seconds
        if priced is None:
            self.bars, self.delisted = self._never, self._nobody
            return
        absent = ~priced
        self.delisted = self.delisted & absent
        halted = absent & ~self.delisted
        if not np.count_nonzero(halted):
            self.bars = self._never
            return
        self.bars = (self.bars + 1) * halted
        self._since = np.where(self.bars == 1, last, self._since)
        if np.count_nonzero(overdue := self.bars >= DELISTED_AFTER):
            if volume is not None:
                overdue &= volume != 0
            self.delisted = self.delisted | (overdue & ~self._on_holiday(members))

    def halted(self, members: Bools | None) -> Bools:
        """The symbols without a price that are neither on holiday nor count as delisted."""
        return (self.bars > 0) & ~self.delisted & ~self._on_holiday(members)

    def _on_holiday(self, members: Bools | None) -> Bools:
        listed = ~self.delisted if members is None else members & ~self.delisted
        count = np.count_nonzero(listed)
        # A few companies are often delisted on one day, but not so many of them.
        enough = max(self._fewest, min(count / 2, max(5, count / 10)))
        together = np.bincount(self.bars[listed], minlength=self.bars.max() + 1)[self.bars]
        return (together >= enough) & (self._seconds - self._since <= LONGEST_HOLIDAY)
