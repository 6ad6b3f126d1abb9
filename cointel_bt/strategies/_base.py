"""The Backtrader strategy that runs any policy."""

import dataclasses
import functools
import inspect
import warnings
from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar

import backtrader as bt

from cointel_bt._checks import Bools, Floats
from cointel_bt._text import printable, suggest
from cointel_bt.brokers._pair_broker import ClosedBars, PairBroker
from cointel_bt.errors import DataError, DataWarning, SettingError
from cointel_bt.policies._names import make_policy
from cointel_bt.policies._pair_decider import PairDecider
from cointel_bt.policies._policy import Policy
from cointel_bt.strategies._back_broker import BackBrokerLedger, rules_set_on
from cointel_bt.strategies._common_bars import CommonBars
from cointel_bt.trading._events import Event
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import Rules, require_history

_ALARMING = (
    "failed_fit",
    "refused_order",
    "scaled_order",
    "outside_change",
    "ruin",
    "no_pairs",
    "delisted",
)
_KEPT = 10_000


def rule_params(rules_class: type[Rules]) -> tuple[str, ...]:
    """The rules that a strategy takes as params. Cash is the broker's."""
    return tuple(field.name for field in dataclasses.fields(rules_class) if field.name != "cash")


def params_of(policy_class: Any) -> tuple[tuple[str, Any], ...]:
    """The fields of a dataclass policy, with their defaults, as Backtrader ``params``."""
    return tuple((field.name, field.default) for field in dataclasses.fields(policy_class))


class PolicyStrategy(bt.Strategy):
    """Trade the first two feeds by a policy.

    Give ``policy=`` an instance or a name, or subclass this with a ``policy_class`` and its
    settings as ``params``. The fields of ``Rules`` are params too. Left at ``None``, each has its
    default, unless commission, slippage, interest or cheat-on-close is set on the broker.

    Trading is done by the time Backtrader calls ``notify_order`` and ``next``, so a subclass may
    override those freely.

    Attributes:
        events: The latest 10,000 failed fits, scaled or refused orders, and the like.
    """

    policy_class: ClassVar[type[Policy] | None] = None
    params: Any = (("policy", None), *((name, None) for name in rule_params(Rules)))
    _rules_class: ClassVar[type[Rules]] = Rules

    def __init__(self, **unknown: Any) -> None:
        for name in unknown:
            known = self.p._getkeys()
            raise SettingError(
                f"{type(self).__name__} has no param {name!r}. {suggest(name, known)}"
            )

    def _start(self) -> None:
        self._check_company()
        self.events: deque[Event] = deque(maxlen=_KEPT)
        # Backtrader would keep every order for ever, at 6 kB each.
        self._orders: deque[Any] = deque(maxlen=_KEPT // 10)
        self._bar_listeners: list[Callable[[int, Floats, Floats, bool], None]] = []
        self._event_listeners: list[Callable[[Event, Bools], None]] = []
        self._warned: set[str] = set()
        self._label, self._policy = self._make_policy()
        names = rule_params(self._rules_class)
        given = {name: value for name in names if (value := getattr(self.p, name)) is not None}
        self._loop, self._common = self._open_loop(given)
        super()._start()

    def _open_loop(self, given: dict[str, Any]) -> tuple[TradingLoop, ClosedBars]:
        if isinstance(self.broker, PairBroker):
            return self.broker._open_loop(self, self._label, self._policy, given)
        common = CommonBars(*self.datas[:2])
        rules = Rules(**{**rules_set_on(self.broker, self.datas[:2]), **given})
        open_ledger = functools.partial(BackBrokerLedger, self)
        return TradingLoop(PairDecider(self._policy), rules, self._on_event, open_ledger), common

    def _check_company(self) -> None:
        if len(self.datas) < 2:
            raise SettingError("A pair needs two feeds. Call cerebro.adddata once for each symbol.")
        if sum(isinstance(other, PolicyStrategy) for other in self.cerebro.runningstrats) > 1:
            raise SettingError(
                "Two pair strategies would trade each other's shares in one broker. "
                "Give each its own Cerebro, or use optstrategy."
            )
        if not isinstance(self.broker, bt.brokers.BackBroker | PairBroker):
            raise SettingError(
                f"{type(self.broker).__name__} cannot fill two legs together. "
                "Use Backtrader's default broker, or cointel_bt.paper.LiveBroker."
            )

    def _make_policy(self) -> tuple[str, Policy]:
        return make_policy(self._policy_given(), {})

    def _policy_given(self) -> Any:
        policy = self.p.policy
        if policy is None and self.policy_class is not None:
            takes = inspect.signature(self.policy_class).parameters
            params = self.p._getkwargs()
            policy = self.policy_class(
                **{key: getattr(self.p, key) for key in params if key in takes}
            )
        return policy

    def _notify(self, **quick: Any) -> None:
        # Backtrader calls this just before it tells anyone of the bar, so all see the fills.
        if not quick:
            self._trade()
        super()._notify(**quick)

    def _trade(self) -> None:
        bar = self._common.take()
        if bar is None:
            self._loop.ledger.idle()
            return
        trading = self._loop.step(*bar)
        for listener in self._bar_listeners:
            listener(*bar[:3], trading)

    def _on_event(self, event: Event, lanes: Bools) -> None:
        self.events.append(event)
        for listener in self._event_listeners:
            listener(event, lanes)
        if not self._event_listeners and event.kind in _ALARMING and event.kind not in self._warned:
            self._warned.add(event.kind)
            warnings.warn(f"{event} See strategy.events for more.", RuntimeWarning, stacklevel=2)

    def _stop(self) -> None:
        self._dropped = self._common.dropped()
        for dropped in self._dropped:
            warnings.warn(printable(dropped), DataWarning, stacklevel=2)
        if not (self.cerebro._event_stop or isinstance(self.broker, PairBroker)):
            self._require_history()
        super()._stop()

    def _require_history(self) -> None:
        seen, rules = self._loop.seen, self._loop.rules
        x, y = (len(feed) for feed in self.datas[:2])
        if seen < rules.window + 2 and 2 * seen < min(x, y):
            raise DataError(
                f"The feeds have {x:,} and {y:,} bars, but only {seen:,} distinct timestamps on "
                "which both have a close. Give them one time zone, and intraday feeds their "
                "timeframe=, or load them with cointel_bt.feeds.pair_feeds."
            )
        require_history(seen, rules)
