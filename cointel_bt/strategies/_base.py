"""The Backtrader strategy that runs any policy."""

import inspect
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import backtrader as bt

from cointel_bt._checks import Bools, Floats, check_choice
from cointel_bt._text import printable, suggest
from cointel_bt.brokers._pair_broker import PairBroker
from cointel_bt.errors import DataError, DataWarning, SettingError
from cointel_bt.policies._names import make_policy
from cointel_bt.policies._pair_decider import PairDecider
from cointel_bt.policies._policy import Policy
from cointel_bt.strategies._bars.source import ClosedBar, FeedBars
from cointel_bt.strategies._broker.joint import JointLedger
from cointel_bt.strategies._broker.ledger import BrokerLedger
from cointel_bt.strategies._broker.native import NativeLedger
from cointel_bt.strategies._broker.terms import account_share, rules_set_on, sends_orders
from cointel_bt.strategies._params import lists_params, rule_params, stated_params
from cointel_bt.trading._events import Event, Notify
from cointel_bt.trading._loop import Decider, TradingLoop
from cointel_bt.trading._rules import Rules, require_history

_ALARMING = (
    "failed_fit",
    "refused_order",
    "scaled_order",
    "unmatched_leg",
    "prices_ended",
    "ruin",
    "no_pairs",
    "delisted",
    "unhedged",
)
_KEPT = 10_000
#: The params that say where and how the strategy trades.
_PLACEMENT = ("legs", "account_share", "execution")


@lists_params
class PolicyStrategy(bt.Strategy):
    """Trade two feeds by a policy.

    Give ``policy=`` an instance or a name, or subclass this with a ``policy_class`` and its
    settings as ``params``. The fields of ``Rules`` are params too. Left at ``None``, each has its
    default, unless commission, slippage, interest or cheat-on-close is set on the broker.

    Trading is done by the time Backtrader calls ``notify_order`` and ``next``, so a subclass may
    override those freely. Its own orders in the two feeds count in the result.

    Args:
        policy: A name or a ``Policy``. By default, the one that the class and its params describe.
        legs: The names of the two feeds to trade, x first. By default the first two.
        account_share: The part of the account that it starts with, and of any deposit, from above
            0 to 1. By default, an equal part of what our other strategies in the Cerebro leave.
        execution: ``"joint"`` books both legs together. ``"native"`` sends ordinary orders through
            the broker. By default joint, unless the broker is not Backtrader's own or has futures,
            leverage, a volume filler or methods that you have overridden.

    Attributes:
        events: The latest 10,000 failed fits, scaled or refused orders, and the like.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.feeds import synthetic_pair
        >>> from cointel_bt.strategies import PolicyStrategy
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> cerebro = bt.Cerebro()
        >>> for feed in synthetic_pair(model, bars=600):
        ...     _ = cerebro.adddata(feed)
        >>> _ = cerebro.addstrategy(PolicyStrategy, policy="zscore", account_share=0.5)
        >>> (strategy,) = cerebro.run()
    """

    policy_class: ClassVar[type[Policy] | None] = None
    params: Any = tuple((name, None) for name in ("policy", *rule_params(Rules), *_PLACEMENT))
    _rules_class: ClassVar[type[Rules]] = Rules
    #: The strategy's own books, unless its broker brings a ledger.
    _books: BrokerLedger | None = None
    #: A pair's latest bar, if only one leg has it and the books have not taken it.
    _lone: ClosedBar | None = None
    _bars: Any
    #: Whether a user's code can see the Cerebro. If not, the broker's terms cannot change, and a
    #: joint fill need not become one of Backtrader's orders, which takes a quarter of a run.
    _is_observed = True

    def __init__(self, **unknown: Any) -> None:
        for name in unknown:
            known = self.p._getkeys()
            raise SettingError(
                f"{type(self).__name__} has no param {name!r}. {suggest(name, known)}"
            )

    def _start(self) -> None:
        self.events: deque[Event] = deque(maxlen=_KEPT)
        # Backtrader would keep every order for ever, at 6 kB each.
        self._orders: deque[Any] = deque(maxlen=_KEPT // 10)
        self._bar_listeners: list[Callable[[int, Floats, Floats, bool], None]] = []
        self._event_listeners: list[Callable[[Event, Bools], None]] = []
        self._warned: set[str] = set()
        self._label, self._policy = self._make_policy()
        names = rule_params(self._rules_class)
        self._options = stated_params(self, _PLACEMENT)
        self._stated_rules = stated_params(self, names)
        self._check_company()
        self._feeds = self._choose_feeds()
        self._is_open = False
        if isinstance(self.broker, PairBroker):
            self._open()
        super()._start()

    def qbuffer(self, *arguments: Any, **keywords: Any) -> None:
        """Backtrader calls this or ``_once`` between the last ``start`` and the first bar.

        Args:
            *arguments: Those of ``bt.Strategy.qbuffer``.
            **keywords: Likewise.
        """
        self._open()
        super().qbuffer(*arguments, **keywords)

    def _once(self) -> None:
        self._open()
        super()._once()

    def _open(self) -> None:
        """Open the books. This waits, since any strategy's ``start`` may set the broker's terms."""
        if self._is_open:
            return
        self._is_open = True
        self._loop = self._open_loop(self._stated_rules)

    def _open_loop(self, given: dict[str, Any]) -> TradingLoop:
        """Also open the source of bars."""
        if isinstance(self.broker, PairBroker):
            loop, self._bars = self.broker._open_loop(self, self._label, self._policy, given)
            return loop
        self._bars = FeedBars(self._feeds, pair=True)
        return self._loop_in_broker(PairDecider(self._policy), given)

    def _loop_in_broker(self, decider: Decider, given: dict[str, Any]) -> TradingLoop:
        """A loop on the strategy's share of the broker."""
        feeds = self._feeds
        shares = [
            stated_params(one, ["account_share"]).get("account_share") for one in self._company
        ]
        share = account_share(self._options.get("account_share"), shares)
        terms = {"cash": share * self.broker.getvalue(), **rules_set_on(self.broker, feeds)}
        native = sends_orders(self._options.get("execution"), self.broker, feeds)
        kind = NativeLedger if native else JointLedger

        def open_ledger(rules: Rules, lanes: int, notify: Notify, _: Sequence[str]) -> BrokerLedger:
            names = [feed._name or name for feed, name in zip(feeds, decider.symbols, strict=True)]
            self._books = kind(self, share, rules, lanes, notify, names)
            return self._books

        return TradingLoop(decider, self._rules_class(**terms | given), self._on_event, open_ledger)

    def _check_company(self) -> None:
        if len(self.datas) < 2:
            raise SettingError("A pair needs two feeds. Call cerebro.adddata once for each symbol.")
        everyone = self.cerebro.runningstrats
        self._company = [one for one in everyone if isinstance(one, PolicyStrategy)]
        if isinstance(self.broker, PairBroker) and (len(self._company) > 1 or self._options):
            raise SettingError(
                f"{type(self.broker).__name__} keeps the account of one strategy, and sends its "
                "orders itself. Give each strategy its own Cerebro, without legs, "
                "account_share and execution."
            )
        if type(self._sizer) is not bt.sizers.FixedSize or self._sizer.p.stake != 1:
            warnings.warn(
                f"The sizer {type(self._sizer).__name__} has no effect on the policy's orders, "
                "which are sized by its weights. Use account_share= or max_gross=, or the "
                "TargetWeights indicator in a strategy of your own.",
                RuntimeWarning,
                stacklevel=2,
            )

    def _choose_feeds(self) -> list[Any]:
        """The feeds to trade."""
        if (given := self._options.get("legs")) is None:
            return self.datas[:2]
        names = [feed._name for feed in self.datas]
        legs = list(given) if isinstance(given, tuple | list) else []
        if len(legs) != 2 or legs[0] == legs[1]:
            raise SettingError(f"legs is {given!r}. Give the names of two different feeds.")
        for name in legs:
            check_choice("feed", name, filter(None, names))
        return [self.datas[names.index(name)] for name in legs]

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

    def buy(self, *arguments: Any, **keywords: Any) -> Any:
        """Backtrader's own. A fill in one of the strategy's feeds counts in its result.

        Args:
            *arguments: Those of ``bt.Strategy.buy``.
            **keywords: Likewise.
        """
        return self._noted(super().buy(*arguments, **keywords))

    def sell(self, *arguments: Any, **keywords: Any) -> Any:
        """Backtrader's own, as :meth:`buy`.

        Args:
            *arguments: Those of ``bt.Strategy.sell``.
            **keywords: Likewise.
        """
        return self._noted(super().sell(*arguments, **keywords))

    def getposition(self, data: Any = None, broker: Any = None) -> Any:
        """The position in a feed. Where strategies share the broker, it is this one's own part.

        Args:
            data: A feed. By default, the first.
            broker: By default, the Cerebro's.
        """
        if self._books and len(self.cerebro.runningstrats) > 1:
            leg = self._books.leg_of(self.datas[0] if data is None else data)
            if leg is not None:
                return self._books.positions[leg]
        return super().getposition(data, broker)

    position = property(getposition)

    def _noted(self, order: Any) -> Any:
        if self._books and order is not None:
            self._books.on_sent(order)
        return order

    def _addnotification(self, order: Any, quicknotify: bool = False) -> None:
        if self._books:
            self._books.on_notification(order)
        super()._addnotification(order, quicknotify)

    def _notify(self, **quick: Any) -> None:
        # Backtrader calls this just before it tells anyone of the bar. The first strategy trades
        # for all, so that every one of them sees all the fills.
        if not quick and self is self._company[0]:
            for strategy in self._company:
                strategy._trade()
        super()._notify(**quick)

    def clear(self) -> None:
        """Backtrader calls this at the end of each bar. Native orders are sent here."""
        super().clear()
        if self._books:
            self._books.end_bar()

    def _trade(self) -> None:
        if self._books:
            self._books.catch_up()
        if (bar := self._bars.take()) is not None:
            self._lone, trading = None, self._loop.step(*bar)
            for listener in self._bar_listeners:
                listener(bar[0], bar[1], bar[2], trading)
            return
        if self._books and self._bars.lone:
            self._lone = self._bars.lone
            self._follow_lone_leg()
        self._loop.ledger.idle()

    def _follow_lone_leg(self, *, ended: bool = False) -> bool:
        """Without this, the leg that is left of a pair would gain or lose unseen by the result."""
        bar, loop = self._lone, self._loop
        if bar is None or self._books is None:
            return False
        loop.notify.seconds = bar.seconds
        if not self._books.follow_lone_leg(bar, ended=ended):
            return False
        self._lone, loop.volume, loop.unadjusted = None, bar.volume, bar.unadjusted
        self._bars.end_bar()
        for listener in self._bar_listeners:
            listener(bar.seconds, bar.opened, bar.close, True)
        return True

    def _on_event(self, event: Event, lanes: Bools) -> None:
        self.events.append(event)
        for listener in self._event_listeners:
            listener(event, lanes)
        if not self._event_listeners and event.kind in _ALARMING and event.kind not in self._warned:
            self._warned.add(event.kind)
            warnings.warn(f"{event} See strategy.events for more.", RuntimeWarning, stacklevel=2)

    def _stop(self) -> None:
        self._notes: tuple[str, ...] = ()
        if self._books:
            self._books.end_run()
            self._notes = self._bars.concerns()
            if not self.cerebro._event_stop and self._follow_lone_leg(ended=True):
                self._books.idle()
                super()._notify()
        self._dropped = self._bars.dropped()
        for dropped in (*self._dropped, *self._notes):
            warnings.warn(printable(dropped), DataWarning, stacklevel=2)
        if not (self.cerebro._event_stop or isinstance(self.broker, PairBroker)):
            self._require_history()
        super()._stop()

    def _require_history(self) -> None:
        seen, rules = self._loop.seen, self._loop.rules
        x, y = (len(feed) for feed in self._feeds)
        if seen < rules.window + 2 and 2 * seen < min(x, y):
            raise DataError(
                f"The feeds have {x:,} and {y:,} bars, but only {seen:,} distinct timestamps on "
                "which both have a close. Give them one time zone, and intraday feeds their "
                "timeframe=, or load them with cointel_bt.feeds.pair_feeds."
            )
        require_history(seen, rules)
