"""One account trading bar by bar. Every engine drives this same loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from cointel_bt._checks import Bools, Floats, PerLane
from cointel_bt.errors import SettingError
from cointel_bt.model._calendar import infer_bars_per_year
from cointel_bt.trading._costs import Costs
from cointel_bt.trading._events import Event, Notify
from cointel_bt.trading._history import History
from cointel_bt.trading._ledger import Ledger
from cointel_bt.trading._rules import Rules

#: Makes the account from the rules, the number of lanes, where events go, and the symbols.
OpenLedger: TypeAlias = Callable[[Rules, int, Notify, Sequence[str]], Ledger]


class Decider(Protocol):
    """A policy as the loop sees it, whether it is for a pair or for a portfolio."""

    symbols: Sequence[str]
    lanes: int

    def history_needed(self, rules: Rules) -> int:
        """The most closes that it will ask for."""

    def start(self, rules: Rules, bars_per_year: float) -> None:
        """Called once, just before the first decision."""

    def decide(self, loop: "TradingLoop") -> Floats | None:
        """Weights for :meth:`Ledger.order`, from the loop's present bar."""


@dataclass(slots=True)
class _Notifier:
    """Gives events their dates.

    A method of the loop would tie it and its ledger in a cycle, and each finished batch would
    then keep its prices in memory until the garbage collector came by.
    """

    on_event: Callable[[Event, Bools], None]
    seconds: int = 0

    def __call__(self, kind: str, reason: str, lanes: Bools) -> None:
        self.on_event(Event(np.datetime64(self.seconds, "s"), kind, reason), lanes)


class TradingLoop:
    """Warm-up, then on each bar: settle the account, decide, order.

    Attributes:
        rules: From the first decision on, with ``bars_per_year`` filled in.
        costs: From then on, what a policy is to expect its orders to cost.
        signals: What the policy recorded last.
        seen: Bars so far, the warm-up included.
        index: Decisions made before the present bar. Negative during the warm-up.
        opened, close, members, volume, unadjusted: The present bar, as :meth:`step` was given it.
    """

    opened: Floats
    close: Floats
    costs: Costs

    def __init__(
        self,
        decider: Decider,
        rules: Rules,
        on_event: Callable[[Event, Bools], None],
        open_ledger: OpenLedger = Ledger,
    ) -> None:
        check_lanes(rules, decider.lanes)
        self.decider, self.rules = decider, rules
        self.notify = _Notifier(on_event)
        self.ledger = open_ledger(rules, decider.lanes, self.notify, decider.symbols)
        self.ledger.started = False
        self.history = History(decider.history_needed(rules), len(decider.symbols), decider.lanes)
        self.signals: dict[str, Any] = {}
        self.seen, self.index = 0, -1
        self.members: Bools | None = None
        self._warm_up: list[int] = []

    def step(
        self,
        seconds: int,
        opened: Floats,
        close: Floats,
        tradable: Bools | None = None,
        members: Bools | None = None,
        volume: Floats | None = None,
        unadjusted: Floats | None = None,
    ) -> bool:
        """Take a closed bar, with arrays of shape (assets, lanes). False while still warming up.

        Args:
            seconds: The bar's time, since 1970.
            opened: The prices at which pending orders fill.
            close: The closes; NaN where there is none.
            tradable: The assets that have a price on this bar. ``None`` means all.
            members: The assets that may be held. ``None`` means all.
            volume: Shares traded; NaN where not known.
            unadjusted: The closes as they were quoted, if they differ.
        """
        self.index = index = self.seen - self.rules.window
        self.seen += 1
        self.notify.seconds = seconds
        # The ledger fills and marks at these same arrays, so a policy must not write to them.
        close.setflags(write=False)
        self.opened, self.close, self.members = opened, close, members
        self.volume, self.unadjusted = volume, unadjusted
        self.history.add(opened, close, volume, unadjusted)
        self.ledger.observe(seconds, close, tradable, members, volume, unadjusted)
        if index <= 0:
            self._warm_up.append(seconds)
            if index < 0:
                return False
            self._start()
        self.ledger.advance(seconds, opened, close, tradable)
        self.ledger.order(self.decider.decide(self), members)
        return True

    def _start(self) -> None:
        times = np.array(self._warm_up, "datetime64[s]")
        bars_per_year = self.rules.bars_per_year or infer_bars_per_year(times)
        self.rules = replace(self.rules, bars_per_year=bars_per_year)
        self.ledger.started = True
        charged = self.ledger.with_charges(self.rules, self.close)
        self.costs = self.ledger.costs if charged.account else Costs(charged, *self.close.shape)
        self.decider.start(charged, bars_per_year)


def check_lanes(settings: Any, lanes: int) -> None:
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
