"""Things that happen in a run which the user must be able to see."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cointel_bt._checks import Bools
from cointel_bt._text import stamp


@dataclass(frozen=True)
class Event:
    """Something that did not go by the book.

    Attributes:
        time: The bar on which it happened.
        kind: For instance ``failed_fit``, ``no_reversion``, ``solver_fallback``, ``scaled_order``,
            ``refused_order`` or ``ruin``.
        reason: What happened and what was done about it.
    """

    time: np.datetime64
    kind: str
    reason: str

    def __str__(self) -> str:
        return f"{stamp(self.time)}: {self.reason}"


#: ``notify(kind, reason, lanes)`` reports an event of the current bar in the marked lanes.
Notify: TypeAlias = Callable[[str, str, Bools], None]
#: The ``lanes`` of an account that has only one.
THE_LANE = np.ones(1, bool)


def ignore(kind: str, reason: str, lanes: Bools) -> None:
    """The ``Notify`` of a portfolio that nobody holds."""
