"""The trailing bars, in bounded memory."""

from collections import deque
from itertools import islice

import numpy as np

from cointel_bt._checks import Floats, check_choice
from cointel_bt.errors import SettingError

FIELDS = ("close", "open", "volume", "unadjusted")


class History:
    """The last ``length`` bars of each asset and lane. It holds closed bars only."""

    def __init__(self, length: int, assets: int, lanes: int) -> None:
        self._length = max(1, length)
        # Time is the contiguous axis, so that sums over it round alike for any number of lanes.
        self._closes = np.empty((assets, lanes, self._length + max(32, self._length // 4)))
        self._end = 0
        # Few policies ask for these, so they are not copied until one does.
        self._others: dict[str, deque[Floats]] = {
            field: deque(maxlen=self._length) for field in FIELDS[1:]
        }
        self._opens, self._volumes, self._unadjusted = self._others.values()
        self._unknown = np.full((assets, lanes), np.nan)

    def add(
        self, opened: Floats, close: Floats, volume: Floats | None, unadjusted: Floats | None
    ) -> None:
        """Append a bar, in arrays of shape (assets, lanes) that will not be changed."""
        if self._end == self._closes.shape[2]:
            self._closes[:, :, : self._length] = self._closes[:, :, -self._length :]
            self._end = self._length
        self._closes[:, :, self._end] = close
        self._end += 1
        self._opens.append(opened)
        self._volumes.append(self._unknown if volume is None else volume)
        self._unadjusted.append(self._unknown if unadjusted is None else unadjusted)

    def last(self, bars: int, field: str = "close") -> Floats:
        """Of shape (assets, lanes, at most bars). The closes are read-only."""
        if not 0 < bars <= self._length:
            raise SettingError(
                f"The policy asked for {bars} closes, but {self._length} are kept. "
                "Give a larger window, or return more from its history_needed()."
            )
        if field != "close":
            if field not in self._others:
                check_choice("field", field, FIELDS)
            return np.array([*islice(reversed(self._others[field]), bars)][::-1]).transpose(1, 2, 0)
        view = self._closes[:, :, max(0, self._end - bars) : self._end]
        view.flags.writeable = False
        return view
