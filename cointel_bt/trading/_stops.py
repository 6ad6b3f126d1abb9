"""The stop-loss, the longest holding time, and the wait before entering again.

All follow from prices and held weights alone, so a run that is shown its stored bars again comes
back to the same state. Arrays over the assets have shape (assets, lanes).
"""

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt._formatting import counted
from cointel_bt.trading._events import Notify
from cointel_bt.trading._rules import Rules
from cointel_bt.trading._sizing import total

# A broker can leave a crumb that is too small to sell. Below this gross weight, it is no trade.
_CRUMB = 1e-6


def reverses(before: Floats, after: Floats) -> Bools:
    """Where the weights turn to the other side, which ends one trade and begins another."""
    return total(before * after) < 0


class Stops:
    """Follows each lane's trade, and overrules the policy where the rules say so."""

    def __init__(self, rules: Rules, lanes: int) -> None:
        self._rules = rules
        self._held = np.zeros((2, lanes))
        self._close: Floats | None = None
        self._open = self._stopped = self._told = np.zeros(lanes, bool)
        # Equity as a multiple of that at the trade's entry, before costs.
        self._growth = np.ones(lanes)
        self._bars = self._wait = np.zeros(lanes, int)
        self._deferred = np.full((2, lanes), np.nan)

    def apply(
        self, weights: Floats | None, opened: Floats, close: Floats, held: Floats, notify: Notify
    ) -> Floats | None:
        """The weights to order on this bar, given those that the policy asks for."""
        self._follow(opened, close, held)
        self._trigger(notify)
        waiting = self._wait > 0
        blocked = self._stopped | waiting
        if not np.count_nonzero(blocked) and np.isnan(self._deferred).all():
            return weights
        # A policy that asks only once for a position must not lose it to the wait.
        asked = self._deferred
        if weights is not None:
            stopped_side = self._stopped & (total(weights * held) > 0)
            asked = np.where(np.isnan(weights) | stopped_side, asked, weights)
        self._deferred = np.where(blocked, asked, np.nan)
        held_back = waiting & (total(np.abs(asked)) > 0)
        if (fresh := held_back & ~self._told).any():
            wait = counted(self._rules.cooldown, "bar")
            notify("cooldown", f"An entry waits until {wait} after the last exit.", fresh)
        self._told = waiting & (self._told | held_back)
        return np.where(blocked, 0.0, asked)

    def _follow(self, opened: Floats, close: Floats, held: Floats) -> None:
        last = close if self._close is None else self._close
        filled = last if self._rules.fill == "close" else opened
        is_open = total(np.abs(held)) > _CRUMB
        same = is_open & self._open & ~reverses(self._held, held)
        # The old shares earn the move up to the fill, and the present ones the rest of the bar.
        before_fill = 1 + total(self._held * (filled / last - 1))
        after_fill = 1 / np.maximum(1 - total(held * (1 - filled / close)), 1e-12)
        self._growth = np.where(same, self._growth * before_fill, 1.0) * after_fill
        self._bars = self._bars * same + is_open
        self._stopped = self._stopped & same
        self._wait = (
            np.where(self._open & ~is_open, self._rules.cooldown, self._wait - 1) * ~is_open
        )
        self._held, self._close, self._open = held, close, is_open

    def _trigger(self, notify: Notify) -> None:
        loss, bars = self._rules.stop_loss, self._rules.max_holding
        if loss is not None and (hit := (self._growth <= 1 - loss) & ~self._stopped).any():
            notify("stop_loss", f"The trade lost {100 * loss:g}% of equity, and is closed.", hit)
            self._stopped = self._stopped | hit
        if bars is not None and (hit := (self._bars >= bars) & ~self._stopped).any():
            reason = f"The trade has lasted {counted(bars, 'bar')}, and is closed."
            notify("max_holding", reason, hit)
            self._stopped = self._stopped | hit
