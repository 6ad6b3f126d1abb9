"""The trailing closes, in bounded memory."""

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.errors import SettingError


class History:
    """The last ``length`` closes of each asset and lane. It holds closed bars only."""

    def __init__(self, length: int, assets: int, lanes: int) -> None:
        self._length = max(1, length)
        # Time is the contiguous axis, so that sums over it round alike for any number of lanes.
        self._closes = np.empty((assets, lanes, self._length + max(32, self._length // 4)))
        self._end = 0

    def add(self, close: Floats) -> None:
        """Append a bar's closes, of shape (assets, lanes)."""
        if self._end == self._closes.shape[2]:
            self._closes[:, :, : self._length] = self._closes[:, :, -self._length :]
            self._end = self._length
        self._closes[:, :, self._end] = close
        self._end += 1

    def last(self, bars: int) -> Floats:
        """Read-only closes, of shape (assets, lanes, at most bars)."""
        if not 0 < bars <= self._length:
            raise SettingError(
                f"The policy asked for {bars} closes, but {self._length} are kept. "
                "Give a larger window, or return more from its history_needed()."
            )
        view = self._closes[:, :, max(0, self._end - bars) : self._end]
        view.flags.writeable = False
        return view
