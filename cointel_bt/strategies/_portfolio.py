"""The Backtrader strategy that trades all the feeds of a Cerebro as one portfolio."""

import functools
import inspect
from typing import Any, ClassVar

from cointel_bt.brokers._pair_broker import PairBroker
from cointel_bt.errors import SettingError
from cointel_bt.feeds import read_groups, read_members
from cointel_bt.feeds._backtrader import prices_behind
from cointel_bt.feeds._universe import Universe
from cointel_bt.policies import Distance, Peers
from cointel_bt.policies._names import make_portfolio_policies
from cointel_bt.policies._portfolio.decider import PortfolioDecider
from cointel_bt.strategies._bars.source import FeedBars
from cointel_bt.strategies._base import PolicyStrategy
from cointel_bt.strategies._params import lists_params, params_of, rule_params
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import PortfolioRules, Rules, require_history

_SETTINGS = tuple(dict.fromkeys(name for one in (Peers, Distance) for name, _ in params_of(one)))


@functools.partial(lists_params, sources=(Peers, Distance))
class PortfolioStrategy(PolicyStrategy):
    """Trade all the feeds as one netted portfolio. They may start, stop and skip bars as they like.

    Backtrader calls ``prenext`` in place of ``next`` until the last feed has started. Trading does
    not wait for that.

    The fields of ``PortfolioRules`` other than cash are params too. So are the settings of
    ``Peers``, and ``books`` and ``entry``, which are those of ``Distance``.

    Args:
        policy: ``"peers"``, ``"distance"``, any pair policy's name, or an instance of a
            ``PortfolioPolicy`` or a pair ``Policy``. By default ``"peers"``.
        pairs: The most pairs to hold. By default, as the policy has it.
        members: Who may be held when: a file or DataFrame with ``symbol,start,end``. Symbols are
            the feeds' names. By default, as ``universe_feeds`` was told, or else always.
        groups: A file, DataFrame or dict of each symbol's group. By default, likewise, or else
            none.
        reselect: Bars between choices of pairs. By default, as the policy has it.
        selector: A ``PairSelector``, or ``"file.py:Class"``. By default, the policy's own.
        legs: Leave it ``None``, since a portfolio trades all the feeds.
        **settings: Those of any other named policy.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt.feeds import simulate_universe, universe_feeds
        >>> from cointel_bt.strategies import PortfolioStrategy
        >>> cerebro = bt.Cerebro(stdstats=False)
        >>> for feed in universe_feeds(simulate_universe(symbols=12, bars=200)):
        ...     _ = cerebro.adddata(feed)
        >>> _ = cerebro.addstrategy(PortfolioStrategy, window=100, max_weight=0.1)
        >>> (strategy,) = cerebro.run()
    """

    params: Any = (
        *((name, None) for name in ("members", "groups", *_SETTINGS)),
        *((name, None) for name in rule_params(PortfolioRules)),
    )
    _rules_class: ClassVar[type[Rules]] = PortfolioRules
    _policy: Any

    def __init__(self, **settings: Any) -> None:
        self._settings = settings

    def _make_policy(self) -> tuple[str, Any]:
        settings = {name: one for name in _SETTINGS if (one := getattr(self.p, name)) is not None}
        settings |= getattr(self, "_settings", {})
        policy = self._policy_given()
        if self.p.policy is None and policy is not None:
            # A subclass's ``policy_class`` has been given the params that it takes.
            taken = inspect.signature(type(policy)).parameters
            settings = {name: one for name, one in settings.items() if name not in taken}
        (made,) = make_portfolio_policies(["peers" if policy is None else policy], settings).items()
        return made

    def _choose_feeds(self) -> list[Any]:
        if "legs" in self._options:
            raise SettingError("A portfolio trades all the feeds. Leave out legs, or give members.")
        return self.datas

    def _open_loop(self, given: dict[str, Any]) -> TradingLoop:
        known = prices_behind(self.datas)
        members, groups = (
            (known.members, known.groups) if isinstance(known, Universe) else (None, {})
        )
        self._members = members if self.p.members is None else read_members(self.p.members)
        self._groups = groups if self.p.groups is None else read_groups(self.p.groups)
        if isinstance(self.broker, PairBroker):
            return super()._open_loop(given)
        self._bars = bars = FeedBars(self.datas, self._members)
        for name, listed in (
            ("members", self._members and self._members.symbols),
            ("groups", self._groups),
        ):
            if listed and not set(listed) & set(bars.symbols):
                raise SettingError(
                    f"No feed has the name of a symbol in {name}. "
                    "Name each feed after its symbol: cerebro.adddata(feed, name=symbol)."
                )
        decider = PortfolioDecider(self._policy, bars.symbols, self._groups)
        return self._loop_in_broker(decider, given)

    def _require_history(self) -> None:
        require_history(self._loop.seen, self._loop.rules, "bars")
