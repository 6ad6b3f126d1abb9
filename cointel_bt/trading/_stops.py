"""The stop-loss, the longest holding time, and the wait before entering again.

All follow from prices and held weights alone, so a run that is shown its stored bars again comes
back to the same state. Arrays over the assets have shape (assets, lanes).
"""

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt._formatting import counted
from cointel_bt.trading._events import Notify
from cointel_bt.trading._rules import Rules, fill_prices
from cointel_bt.trading._sizing import total

# A broker can leave a remainder too small to sell. Below this gross weight, it is no trade.
_SMALLEST_TRADE = 1e-6


def reverses(before: Floats, after: Floats) -> Bools:
    """Where the weights turn to the other side, which ends one trade and begins another."""
    return total(before * after) < 0


class Stops:
    """Follows each lane's trade, and overrules the policy where the rules say so."""

    def __init__(self, rules: Rules, lanes: int) -> None:
        self._rules = rules
        #: The weights and the closes on the last bar.
        self._held = np.zeros((2, lanes))
        self._close: Floats | None = None
        #: The lanes that had a trade open on the last bar.
        self._in_trade = np.zeros(lanes, bool)
        #: Those whose trade has met a stop. They ask for nothing until it is closed.
        self._stopped = np.zeros(lanes, bool)
        #: Equity as a multiple of that at the trade's entry, before costs.
        self._growth = np.ones(lanes)
        self._bars_held = np.zeros(lanes, int)
        #: The bars of cooldown that are left; zero or less once it is over.
        self._cooldown_left = np.zeros(lanes, int)
        #: The lanes whose present cooldown has been shown as an event.
        self._cooldown_reported = np.zeros(lanes, bool)
        #: What the policy last asked for while a stop or cooldown held it back; otherwise NaN.
        self._deferred = np.full((2, lanes), np.nan)

    def apply(
        self, weights: Floats | None, opened: Floats, close: Floats, held: Floats, notify: Notify
    ) -> Floats | None:
        """The weights to order on this bar, given those that the policy asks for."""
        self._follow(opened, close, held)
        self._trigger(notify)
        waiting = self._cooldown_left > 0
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
        if (fresh := held_back & ~self._cooldown_reported).any():
            wait = counted(self._rules.cooldown, "bar")
            notify("cooldown", f"An entry waits until {wait} after the last exit.", fresh)
        self._cooldown_reported = waiting & (self._cooldown_reported | held_back)
        return np.where(blocked, 0.0, asked)

    def _follow(self, opened: Floats, close: Floats, held: Floats) -> None:
        last = close if self._close is None else self._close
        filled = last if self._rules.fill == "close" else fill_prices(self._rules, opened, close)
        is_open = total(np.abs(held)) > _SMALLEST_TRADE
        same_trade = is_open & self._in_trade & ~reverses(self._held, held)
        # The old shares earn the move up to the fill, and the present ones the rest of the bar.
        before_fill = 1 + total(self._held * (filled / last - 1))
        after_fill = 1 / np.maximum(1 - total(held * (1 - filled / close)), 1e-12)
        self._growth = np.where(same_trade, self._growth * before_fill, 1.0) * after_fill
        self._bars_held = self._bars_held * same_trade + is_open
        self._stopped = self._stopped & same_trade
        exited = self._in_trade & ~is_open
        left = np.where(exited, self._rules.cooldown, self._cooldown_left - 1)
        self._cooldown_left = np.where(is_open, 0, left)
        self._held, self._close, self._in_trade = held, close, is_open

    def _trigger(self, notify: Notify) -> None:
        loss, bars = self._rules.stop_loss, self._rules.max_holding
        if loss is not None and (hit := (self._growth <= 1 - loss) & ~self._stopped).any():
            notify("stop_loss", f"The trade lost {100 * loss:g}% of equity, and is closed.", hit)
            self._stopped = self._stopped | hit
        if bars is not None and (hit := (self._bars_held >= bars) & ~self._stopped).any():
            reason = f"The trade has lasted {counted(bars, 'bar')}, and is closed."
            notify("max_holding", reason, hit)
            self._stopped = self._stopped | hit
