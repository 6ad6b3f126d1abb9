"""Between the desk and a PolicyStrategy: bars one way, events and signals the other."""

import contextlib
import json
from typing import Any

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.feeds._pair import Dropped
from cointel_bt.paper._execution.ledger import column
from cointel_bt.paper._live_loop import LiveLoop, Shown
from cointel_bt.paper._state.records import EventRecord, times
from cointel_bt.policies._pair_decider import PairDecider
from cointel_bt.policies._policy import Policy
from cointel_bt.trading._events import Event
from cointel_bt.trading._loop import TradingLoop

_THE_LANE = np.ones(1, bool)


class PolicyLink:
    """Shows the policy prices in the units of the run's first bar, so no split can fool it.

    Attributes:
        loop: The policy, trading through the desk's ledger.
        waiting: The bar that the strategy is to take next.
    """

    def __init__(self, desk: LiveLoop, strategy: Any, policy: Policy) -> None:
        self.symbols = desk.options.symbols
        self.loop = TradingLoop(
            PairDecider(policy), desk.rules, self._on_event, lambda *_: desk.ledger
        )
        self.waiting: Shown | None = None
        self._desk, self._strategy = desk, strategy
        self._new = False
        self._signals: dict[str, float] = {}
        self._changed: dict[str, float] = {}
        # First, because a recorder takes the signals away.
        strategy._bar_listeners.insert(0, self._read_signals)
        # With a listener, the strategy leaves the warning to us.
        strategy._event_listeners.append(lambda event, lanes: None)
        desk.diary.listener = self._pass_on

    def take(self) -> tuple[int, Floats, Floats] | None:
        """The time, opens and closes of a bar that has just been given."""
        shown, self.waiting = self.waiting, None
        if shown is None:
            return None
        self._new = shown.new
        seconds, opened, close = shown.prices
        return seconds, column(times(opened, shown.scale)), column(times(close, shown.scale))

    def dropped(self) -> tuple[Dropped, ...]:
        """Bars that one leg lacks never reach the feeds."""
        return ()

    def rehearse(self, shown: Shown) -> None:
        """Show the policy a stored bar, and spare Backtrader the work."""
        self.waiting = shown
        if bar := self.take():
            self.loop.step(*bar)

    def signals(self) -> str:
        """Those that the present bar changed, as JSON."""
        changed, self._changed = self._changed, {}
        return json.dumps(changed, separators=(",", ":")) if changed else ""

    def _read_signals(self, *_: Any) -> None:
        if not self._new:
            return
        for name, value in self.loop.signals.items():
            # A signal is only for show, and no reason to stop trading.
            with contextlib.suppress(TypeError, ValueError):
                number = float(np.asarray(value).item())
                if self._signals.get(name) != number:
                    self._signals[name] = self._changed[name] = number

    def _on_event(self, event: Event, lanes: Bools) -> None:
        if self._new:
            self._desk.diary.note(str(event.kind), str(event.reason))
        self._strategy._on_event(event, lanes)

    def _pass_on(self, record: EventRecord) -> None:
        event = Event(np.datetime64(record.seconds, "s"), record.kind, record.reason)
        self._strategy._on_event(event, _THE_LANE)
