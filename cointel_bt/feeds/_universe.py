"""Many symbols on one calendar, with their gaps: what a portfolio trades."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cointel_bt._checks import Bools, Times
from cointel_bt.feeds._bars import Bars

#: The end of a spell that has not ended.
FOREVER = np.datetime64("9999-12-31T23:59:59")


@dataclass(frozen=True, eq=False)
class Membership:
    """When each symbol may be held: a row for each spell, with both ends included.

    Attributes:
        symbols: Of each spell. A symbol may have many, and one with none is never a member.
        start: ``datetime64[s]``: the spell's first moment.
        end: Its last moment; far in the future for a symbol that is still a member.
    """

    symbols: tuple[str, ...]
    start: Times
    end: Times

    def mask(self, times: Times, symbols: Sequence[str]) -> Bools:
        """Who is a member at each of the sorted ``times``, of shape (times, symbols).

        Args:
            times: ``datetime64[s]``, oldest first.
            symbols: The columns wanted.
        """
        columns = {symbol: column for column, symbol in enumerate(symbols)}
        member = np.zeros((len(times), len(symbols)), bool)
        first, after = np.searchsorted(times, self.start), np.searchsorted(times, self.end, "right")
        for spell in np.flatnonzero(first < after):
            if (column := columns.get(self.symbols[spell])) is not None:
                member[first[spell] : after[spell], column] = True
        return member


def bars_that_count(
    members: Membership | None, times: Times, symbols: Sequence[str], priced: Bools
) -> Bools:
    """The times at which a member has a price, given ``priced`` of shape (times, symbols).

    While there is no member, any symbol that has a spell stands in. So a symbol that cannot be held
    adds no bar on which all the others would seem to be missing.
    """
    if members is not None:
        mask, named = members.mask(times, symbols), set(members.symbols)
        mask[~mask.any(axis=1)] = [symbol in named for symbol in symbols]
        priced = priced & mask
    return np.asarray(priced.any(axis=1))


@dataclass(frozen=True, eq=False)
class Universe(Bars):
    """Prices of many symbols at every time when a member has one, oldest first.

    Attributes:
        symbols: The columns of ``close`` and ``open``.
        times: ``datetime64[s]``: local dates for daily bars, UTC for zoned intraday bars.
        close: Shape (bars, symbols). Positive, or NaN where there is no price. Never filled in.
        open: The same shape. Equal to ``close`` where there is no usable open.
        members: When each symbol may be held. ``None`` means always.
        groups: Each symbol's sector or other group, where known.
        source: Where the prices came from, in words.
        notes: What was left out, and other things about the data that deserve a look.
        volume: Shares traded, of the same shape; NaN where not known. ``None`` without any.
        unadjusted: The close as it was quoted, where the source has that too. Otherwise ``None``.
    """

    members: Membership | None = None
    groups: Mapping[str, str] = field(default_factory=dict)
    source: str = ""
    notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Everything that a user should be told about these prices."""
        return self.notes
