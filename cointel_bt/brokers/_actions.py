"""Corporate actions in one form for every venue, and what a venue needs to know to find them."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Literal, TypeAlias

ActionKind: TypeAlias = Literal["rename", "split", "merger", "spin_off", "delisting"]


@dataclass(frozen=True)
class CorporateAction:
    """Each share of ``symbol`` became ``kept`` of itself, ``received`` of another, and ``cash``.

    A short position owes the same. The broker may book it a day or more late, and may pay cash for
    a fraction of a share, so its positions have the last word on the number of shares.

    Attributes:
        id: The same each time that the action is reported, so that it is booked only once.
        kind: A ``rename`` keeps 0 and receives 1, or more or less if it comes with a split. A
            ``split``, which may be a dividend in shares, only changes ``kept``. A ``merger`` keeps
            0 and pays shares, cash or both. A ``spin_off`` keeps 1 and receives shares. After a
            ``delisting`` nothing is kept or received.
        symbol: As it was before the action.
        day: The first day of trading with the action in effect, or the day that it was noticed.
        new_symbol: Of the shares received, if there are any.
        cash: For each old share. NaN if the venue does not say.
    """

    id: str
    kind: ActionKind
    symbol: str
    day: date
    kept: float = 0.0
    new_symbol: str = ""
    received: float = 0.0
    cash: float = 0.0


@dataclass(frozen=True)
class Holding:
    """What the caller last knew of a symbol that it trades, or that the account holds.

    Attributes:
        shares: That the whole account should hold, the user's own included. It may be 0.
        close: Its last close, as the venue gave it then. NaN if none was seen.
        id: Its ``Instrument.id`` at that time. Empty if that is not known.
    """

    symbol: str
    shares: float = 0.0
    close: float = math.nan
    id: str = ""
