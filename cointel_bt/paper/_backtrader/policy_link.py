"""Joins the live loop to a PolicyStrategy: bars go to it, and events and signals come back."""

import contextlib
import json
from typing import Any

import numpy as np

from cointel_bt._checks import Bools
from cointel_bt.feeds._pair import Dropped
from cointel_bt.paper._live_loop import FeedBar, LiveLoop
from cointel_bt.paper._state.encoding import pack_pairs
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import EventRecord
from cointel_bt.policies._pair_decider import PairDecider
from cointel_bt.policies._policy import Policy
from cointel_bt.policies._portfolio.decider import PortfolioDecider
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.trading._events import THE_LANE, Event
from cointel_bt.trading._loop import TradingLoop


class PolicyLink:
    """Shows the policy prices in the units of the run's first bar, so a split makes no signal.

    Attributes:
        loop: The policy, trading through the live loop's ledger.
        next_bar: The bar that the strategy is to take next.
    """

    def __init__(
        self, live_loop: LiveLoop, strategy: Any, policy: Policy | PortfolioPolicy
    ) -> None:
        self.symbols: Any = live_loop.options.symbols
        self._decider = (
            PortfolioDecider(policy, self.symbols, live_loop.settings.groups)
            if isinstance(policy, PortfolioPolicy)
            else PairDecider(policy)
        )
        _keep_weights(self._decider.policy, live_loop.journal)
        self.loop = TradingLoop(
            self._decider, live_loop.rules, self._on_event, lambda *_: live_loop.ledger
        )
        self.next_bar: FeedBar | None = None
        self._live_loop, self._strategy = live_loop, strategy
        self._new = False
        self._signals: dict[str, float] = {}
        self._changed: dict[str, float] = {}
        # It must run first: the recorder, another listener, clears the signals.
        strategy._bar_listeners.insert(0, self._read_signals)
        # A strategy warns of events only while it has no listener, and the event log does that.
        strategy._event_listeners.append(lambda event, lanes: None)
        live_loop.log.listener = self._pass_on

    def take(self) -> Any:
        """The arguments of ``TradingLoop.step``, if a bar has just been given."""
        bar, self.next_bar = self.next_bar, None
        if bar is None:
            return None
        self._new = bar.new
        return self._live_loop.ledger.step_arguments(bar.prices, bar.scale, bar.members)

    def dropped(self) -> tuple[Dropped, ...]:
        """Bars that a pair's leg lacks never reach the feeds."""
        return ()

    def replay_stored(self, bar: FeedBar) -> None:
        """Show the policy a stored bar, and spare Backtrader the work."""
        self.next_bar = bar
        if prices := self.take():
            self.loop.step(*prices)

    def signals(self) -> str:
        """Those that the present bar changed, as JSON."""
        changed, self._changed = self._changed, {}
        return json.dumps(changed, separators=(",", ":")) if changed else ""

    def pairs(self) -> bytes:
        """Those behind a portfolio's present decision, packed, if the policy named them."""
        pairs = self._decider.pairs if isinstance(self._decider, PortfolioDecider) else None
        return b"" if pairs is None else pack_pairs(*pairs)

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
            self._live_loop.log.record(str(event.kind), str(event.reason))
        self._strategy._on_event(event, lanes)

    def _pass_on(self, record: EventRecord) -> None:
        event = Event(np.datetime64(record.seconds, "s"), record.kind, record.reason)
        self._strategy._on_event(event, THE_LANE)


def _keep_weights(policy: Any, journal: Journal) -> None:
    """A policy with fitted weights keeps those that its run began with, across an upgrade."""
    if not hasattr(policy, "stored_weights"):
        return
    if (weights := journal.policy_weights()) is None:
        journal.put_policy_weights(weights := policy.stored_weights())
    policy.restore_weights(weights)
