"""One word for each symbol of a market, on how far its prices can be traded and believed."""

import numpy as np

from cointel_bt.feeds._alignment.calendar import traded
from cointel_bt.feeds._alignment.liquidity import (
    THIN_VALUE,
    bars_a_day,
    typical_value,
    value_traded,
)
from cointel_bt.feeds._alignment.suspects import Fault, faults
from cointel_bt.feeds._files.history import History

_STALE_SHARE = 0.1
#: What each grade means. A symbol gets the last that fits it.
GRADES = {
    "liquid": f"Trades {THIN_VALUE:,.0f} or more on a typical day",
    "unknown": "Has no volumes",
    "thin": f"Trades less than {THIN_VALUE:,.0f} on a typical day",
    "suspect": "Has a bad print or an unadjusted split",
    "stale": f"Is idle or unchanged on over {_STALE_SHARE:.0%} of bars",
}


def grade(history: History) -> str:
    """A key of ``GRADES``, by the whole history."""
    priced = history.take(traded(history).close > 0)
    found = faults(priced.times, priced.close, priced.volume)
    fresh = np.count_nonzero(found != Fault.STALE)
    if not fresh or fresh < (1 - _STALE_SHARE) * np.count_nonzero(history.close > 0):
        return "stale"
    if np.isin(found, (Fault.SPLIT, Fault.REVERSING_PRINT)).any():
        return "suspect"
    if (value := value_traded(priced)) is None:
        return "unknown"
    (typical,) = typical_value(value, np.array([0]), np.array([len(value)]))
    return "thin" if typical * bars_a_day(priced.times) < THIN_VALUE else "liquid"
