"""One run of a LiveBroker in a Cerebro: opening the live loop, and dealing out its bars."""

import math
from collections.abc import Generator, Mapping
from dataclasses import fields, replace
from typing import Any

import backtrader as bt

from cointel_bt._checks import check_number
from cointel_bt.errors import SettingError
from cointel_bt.feeds._bars import FIELDS
from cointel_bt.feeds._load_universe import read_members
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Membership, Universe
from cointel_bt.paper._backtrader.feed import LiveFeed, live_feeds
from cointel_bt.paper._backtrader.order_notifier import OrderNotifier
from cointel_bt.paper._backtrader.policy_link import PolicyLink
from cointel_bt.paper._live_loop import FeedBar, LiveLoop
from cointel_bt.paper._options import Options, Settings
from cointel_bt.policies._policy import Policy, settings_of
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.strategies._base import PolicyStrategy
from cointel_bt.trading._rules import PortfolioRules, Rules, require_pair_rules

_NOT_INFO = (*bt.Order.params._getkeys(), "plimit")


class Session:
    """What stands between Backtrader's calls and the live loop.

    Attributes:
        loop: Open from the moment that the strategy is known.
        link: Only a strategy that runs a policy has one.
    """

    def __init__(self, broker: Any, options: Options, rules: Rules) -> None:
        self._broker, self._options, self.rules = broker, options, rules
        self._groups: Mapping[str, str] = {}
        self.feeds = live_feeds(self, options)
        self._reset()

    def _reset(self) -> None:
        self.loop: LiveLoop | None = None
        self.link: PolicyLink | None = None
        self.notifier = OrderNotifier(self.feeds)
        self._bars: Generator[FeedBar | None, None, None] | None = None
        self._feed_bar: FeedBar | None = None
        self._strategy: Any = None
        self._legs_waiting: set[int] = set()
        self._given, self._undelivered, self._running = 0, False, True

    def restart(self) -> None:
        """Be ready for a new run of the Cerebro."""
        self.close()
        self._reset()

    def finish(self) -> None:
        """Store what the strategy has seen, and close."""
        try:
            if self.loop is not None and self._strategy is not None:
                feed, strategy = self.feeds[0], self._strategy
                given = not self._legs_waiting and len(feed) and len(strategy)
                self.loop.finish(bool(given and strategy.datetime[0] >= feed.datetime[0]))
        finally:
            self.close()

    def close(self, error: BaseException | None = None) -> None:
        """Release the state and the venue, and notify of the ``error`` that ends the run."""
        self._options.alerts.error(error)
        if self._bars is not None:
            self._bars.close()
        if self.loop is not None:
            self.loop.close()
        self._options.alerts.flush()

    def link_policy(
        self, strategy: Any, label: str, policy: Policy | PortfolioPolicy, rules: Mapping[str, Any]
    ) -> PolicyLink:
        """Open the loop for one of our strategies, whose params set these ``rules``."""
        if isinstance(policy, PortfolioPolicy):
            self._as_portfolio(strategy._members, strategy._groups)
            strategy._members, strategy._groups = self._options.members, self._groups
        elif self._options.portfolio:
            raise SettingError(
                f"{label} trades one pair, and the source is a portfolio. Give two symbols, or use "
                "PortfolioStrategy."
            )
        self.rules = replace(self.rules, **rules)
        self.link = PolicyLink(self._open(strategy, label, settings_of(policy)), strategy, policy)
        return self.link

    def opened(self) -> LiveLoop | None:
        """The live loop, which for a plain strategy opens when it is first needed."""
        running = getattr(getattr(self._broker, "cerebro", None), "runningstrats", None)
        if self.loop is None and running and not isinstance(running[0], PolicyStrategy):
            if self._options.portfolio:
                self._as_portfolio(None, {})
                _refuse_limits_on_weights(self.rules)
            self._open(running[0], type(running[0]).__name__, running[0].p._getkwargs())
        return self.loop

    def has_bar_for(self, feed: LiveFeed) -> bool | None:
        """True once there is a bar that this feed has yet to give, False at the end."""
        if self._legs_waiting:
            return feed.p.leg in self._legs_waiting or None
        if feed is not self.feeds[0] or self._undelivered:
            return None if self._running else False
        if (loop := self.opened()) is None:
            raise SettingError("These feeds need their broker. Set cerebro.broker to it.")
        self._bars = self._bars or loop.bars()
        try:
            self._feed_bar = next(self._bars)
        except StopIteration:
            self._running, self._feed_bar = False, None
            self._notify_last_fills()
            return False
        except BaseException as error:
            self.close(error)
            raise
        for one in self.feeds:
            one.follow_scale(loop.book.scale.item(one.p.leg))
        if self._feed_bar is None:
            return None
        self._legs_waiting = {one.p.leg for one in self.feeds}
        self._undelivered = self.link is not None
        self._given += 1
        return True

    def deliver(self, feed: LiveFeed) -> tuple[FeedBar, bool]:
        """The feed's bar, and whether it may be traded on."""
        assert self._feed_bar is not None and self.loop is not None
        self._legs_waiting.discard(feed.p.leg)
        return self._feed_bar, self.loop.ledger.may_trade

    def before_strategy(self) -> None:
        """Notify fills, and hand a policy its bar."""
        if self.loop is None:
            return
        feed_bar = self._feed_bar
        if feed_bar is None or feed_bar.new:
            self.notifier.catch_up(self.loop.book, self._strategy)
        # Backtrader delays our bar by a cycle if another feed has an earlier one.
        if self.link and feed_bar and self._undelivered and len(self.feeds[0]) == self._given:
            self.link.next_bar, self._undelivered = feed_bar, False

    def worth(self) -> tuple[list[float], float]:
        """Of each leg, and the equity; on a stored bar, as they were then."""
        if (loop := self.opened()) is None:
            return [], self.rules.cash
        if self._feed_bar is not None and not self._feed_bar.new:
            ledger = loop.ledger
            return (ledger.shares * ledger.close)[:, 0].tolist(), ledger.equity.item()
        return (loop.book.shares * loop.book.close).tolist(), loop.book.equity

    def order(self, kind: Any, owner: Any, data: Any, size: float, details: dict[str, Any]) -> Any:
        """A plain strategy's order, accepted or rejected."""
        check_number("The size of an order", size, above=0)
        linked = any(details.get(name) is not None for name in ("oco", "parent"))
        if self.link or self.leg_of(data) is None or details.get("exectype") or linked:
            raise SettingError(
                "LiveBroker takes plain market orders for its own feeds, and none beside a "
                "policy's own. Leave out exectype, oco and parent, and subclass bt.Strategy."
            )
        order = kind(owner=owner, data=data, size=size, tradeid=details.get("tradeid", 0))
        order.addinfo(**{key: value for key, value in details.items() if key not in _NOT_INFO})
        if self.loop is None or self._feed_bar is None or not self.loop.ledger.may_trade:
            self.notifier.reject(order, "Orders are taken only on the latest bar, as it comes.")
        elif math.isnan(data.close[0]):
            self.notifier.reject(order, "The symbol has no price on this bar.")
        elif self.loop.book.closing:
            self.notifier.reject(order, "Trading has stopped.")
        else:
            self.notifier.accept(order)
        return order

    def leg_of(self, data: Any) -> int | None:
        """None for a feed that is not ours."""
        return data.p.leg if isinstance(data, LiveFeed) and data.p.session is self else None

    def _as_portfolio(self, members: Membership | None, groups: Mapping[str, str]) -> None:
        """Trade a portfolio, with the members and groups given, or else the source's."""
        replay, symbols = self._options.replay, set(self._options.symbols)
        members = members and read_members(members)
        if isinstance(replay, Pair):
            tables = {name: getattr(replay, name) for name in FIELDS}
            replay = Universe(replay.symbols, replay.times, **tables)
        if replay is not None:
            members, groups = members or replay.members, groups or replay.groups
        for name, listed in (("members", members and members.symbols), ("groups", groups)):
            if listed and symbols.isdisjoint(listed):
                raise SettingError(
                    f"The {name} name none of the symbols. Spell them as the source does."
                )
        self._options = replace(self._options, portfolio=True, members=members, replay=replay)
        self._groups = groups
        given = {field.name: getattr(self.rules, field.name) for field in fields(self.rules)}
        self.rules = PortfolioRules(**given)

    def _open(self, strategy: Any, label: str, policy: Mapping[str, Any]) -> LiveLoop:
        cerebro, options = self._broker.cerebro, self._options
        if len(cerebro.runningstrats) > 1 or cerebro._dooptimize:
            raise SettingError("A LiveBroker serves one strategy. Give each its own, and a state.")
        if list(map(id, strategy.datas[: len(self.feeds)])) != list(map(id, self.feeds)):
            raise SettingError(
                "A LiveBroker trades its own feeds. Add all of broker.feeds(), in order and first."
            )
        if not options.portfolio:
            require_pair_rules(self.rules)
        settings = Settings.of(options, self.rules, label, policy, self._groups)
        self.loop = loop = LiveLoop(options, settings)
        # The state keeps its legs in the order in which it first met them.
        legs = {symbol: leg for leg, symbol in enumerate(loop.options.symbols)}
        for feed, symbol in zip(self.feeds, options.symbols, strict=False):
            feed.p.leg = legs[loop.book.aliases.get(symbol, symbol)]
        self.notifier = OrderNotifier(self.feeds)
        loop.decide, self._strategy = self._decide, strategy
        self.notifier.catch_up(loop.book, strategy)
        return loop

    def _notify_last_fills(self) -> None:
        """Backtrader tells a strategy of fills with the next bar, and none will come."""
        self._broker.cerebro._brokernotify()
        if self._strategy._orderspending:
            self._strategy._notify()
            self._strategy.clear()

    def _decide(self) -> tuple[str, bytes]:
        assert self.loop is not None
        if self.link is None:
            self.loop.ledger.order_shares(self.notifier.goal(self.loop.book.shares))
        self.notifier.next_bar(self.loop.book)
        return (self.link.signals(), self.link.pairs()) if self.link else ("", b"")


def _refuse_limits_on_weights(rules: Rules) -> None:
    for name in ("max_weight", "max_net", "min_order"):
        if getattr(rules, name) != getattr(PortfolioRules, name):
            raise SettingError(
                f"{name} limits a policy's weights, not a plain strategy's orders. Leave it out, "
                "or use PortfolioStrategy."
            )
