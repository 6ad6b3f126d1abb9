"""One policy trading one account, bar by bar. Every engine drives this same loop."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from cointel_bt._checks import Bools, Floats, PerLane
from cointel_bt.errors import SettingError
from cointel_bt.model._calendar import infer_bars_per_year
from cointel_bt.policies._history import History
from cointel_bt.policies._policy import Bar, Policy, Setup, Target
from cointel_bt.trading._events import Event, Notify
from cointel_bt.trading._ledger import Ledger
from cointel_bt.trading._rules import Rules


@dataclass(slots=True)
class _Notifier:
    """Gives events their dates.

    A method of the session would tie it and its ledger in a cycle, and each finished batch would
    then keep its prices in memory until the garbage collector came by.
    """

    on_event: Callable[[Event, Bools], None]
    seconds: int = 0

    def __call__(self, kind: str, reason: str, lanes: Bools) -> None:
        self.on_event(Event(np.datetime64(self.seconds, "s"), kind, reason), lanes)


class Session:
    """Warm-up, then on each bar: settle, decide, order.

    Attributes:
        ledger: The account, made by ``open_ledger(rules, lanes, notify)``.
        rules: From the first decision on, with ``bars_per_year`` filled in.
        signals: What the policy recorded last.
        seen: Bars so far, the warm-up included.
    """

    def __init__(
        self,
        policy: Policy,
        rules: Rules,
        lanes: int,
        on_event: Callable[[Event, Bools], None],
        open_ledger: Callable[[Rules, int, Notify], Ledger] = Ledger,
    ) -> None:
        if not isinstance(policy, Policy):
            raise SettingError(
                f"{policy!r} is not a policy. Give an instance of a Policy subclass."
            )
        _check_lanes(rules, lanes)
        _check_lanes(policy, lanes)
        self.rules = rules
        self._notify = _Notifier(on_event)
        self.ledger = open_ledger(rules, lanes, self._notify)
        self.signals: dict[str, Any] = {}
        self.seen = 0
        self._policy = copy.deepcopy(policy)
        self._lanes = lanes
        self._history = History(policy.history_needed(rules), lanes)
        self._warm_up: list[int] = []

    def step(self, seconds: int, opened: Floats, close: Floats) -> bool:
        """Take a closed bar, with prices of shape (2, lanes). False while still warming up."""
        index = self.seen - self.rules.window
        self.seen += 1
        self._notify.seconds = seconds
        # The ledger fills and marks at these same arrays, so a policy must not write to them.
        close.setflags(write=False)
        self._history.add(close)
        if index <= 0:
            self._warm_up.append(seconds)
            if index < 0:
                return False
            self._start(close)
        self.ledger.advance(seconds, opened, close)
        bar = Bar(
            index,
            close[0],
            close[1],
            seconds,
            opened,
            close,
            self._history,
            self._held,
            self._notify,
            self.signals,
        )
        self.ledger.order(as_weights(self._policy, self._policy.decide(bar), self._lanes))
        return True

    def _start(self, close: Floats) -> None:
        times = np.array(self._warm_up, "datetime64[s]")
        bars_per_year = self.rules.bars_per_year or infer_bars_per_year(times)
        self.rules = replace(self.rules, bars_per_year=bars_per_year)
        charged = self.ledger.with_charges(self.rules, close)
        self._policy.start(Setup(self._lanes, bars_per_year, charged))

    def _held(self) -> Floats:
        return self.ledger.held


def _check_lanes(settings: Any, lanes: int) -> None:
    """Refuse a setting with several values, unless it is an array with one for each lane."""
    for field in fields(settings) if is_dataclass(settings) else ():
        value = getattr(settings, field.name) if field.type == PerLane else 0.0
        if np.ndim(value) and getattr(value, "shape", None) not in ((1,), (lanes,)):
            remedy = (
                "To try several, use a sweep or optstrategy."
                if lanes == 1
                else f"Or give one for each lane, as a NumPy array of shape ({lanes},)."
            )
            raise SettingError(f"{field.name} is {value!r}. Give one number. {remedy}")


def as_weights(policy: Policy, target: Target, lanes: int) -> Floats | None:
    """What ``policy`` decided, checked, as a new array of shape (2, lanes)."""
    if target is None:
        return None
    weights = np.empty((2, lanes))
    try:
        weights[0], weights[1] = target
        usable = not np.count_nonzero(np.isinf(weights))
    except (TypeError, ValueError):
        usable = False
    if not usable:
        raise SettingError(
            f"{type(policy).__name__}.decide returned {target!r}. Return (weight_x, weight_y), "
            f"each a finite number, KEEP, or an array of shape ({lanes},)."
        )
    return weights
