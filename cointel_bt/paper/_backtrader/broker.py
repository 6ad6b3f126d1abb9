"""The Backtrader broker that trades a pair or a portfolio at a venue and keeps a journal."""

import math
import os
from collections.abc import Generator, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Self

import backtrader as bt

from cointel_bt._checks import check_number
from cointel_bt.brokers._pair_broker import ClosedBars, PairBroker
from cointel_bt.errors import SettingError
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Membership, Universe
from cointel_bt.paper._alerts import Alerts, url_from
from cointel_bt.paper._backtrader.feed import LiveFeed, live_feeds
from cointel_bt.paper._backtrader.order_notifier import OrderNotifier
from cointel_bt.paper._backtrader.policy_link import PolicyLink
from cointel_bt.paper._guards import Guards
from cointel_bt.paper._legs import PerLeg, from_column, multiply
from cointel_bt.paper._live_loop import FeedBar, LiveLoop
from cointel_bt.paper._options import Options, Settings, normalize_symbols
from cointel_bt.policies._policy import Policy, settings_of
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.strategies._base import PolicyStrategy
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import PortfolioRules, Rules, require_pair_rules


class LiveBroker(PairBroker):
    """Trades a pair or a portfolio, for our strategies or any other, safely across crashes.

    Set it as ``cerebro.broker`` and add its :meth:`feeds`. Use it in ``with``, so that the state
    is released even if the strategy raises. The run is a portfolio if the strategy is a
    ``PortfolioStrategy``, or the source is a Universe or more than two symbols.

    Args:
        source: Symbols, in the broker's spelling (Yahoo's for ``local``), or a Pair or a Universe
            to replay. A portfolio's symbols may change from one run to the next, up to 2,000.
        state: The SQLite file that holds the run. If it exists, the run carries on.
        broker: ``local``, ``alpaca``, ``ib`` or ``ccxt``. Keys come from the environment.
        exchange: Which exchange, for ``ccxt``.
        interval: The bar size of live prices: 1m, 5m, 15m, 30m, 1h or 1d.
        rules: Starting cash, costs, cap and warm-up window. Our strategies' params override them.
        guards: Limits on exposure, orders, drawdown and prices.
        real_money: Allow an account that is not a paper one. It needs ``guards.max_exposure``.
        once: Deal with the bars that have closed, and return.
        dry_run: Send no order and write nothing.
        resume: Trade again after a drawdown stop or ``flatten``. Left in a script it lifts every
            later stop, so prefer ``cointel paper resume``.
        difference: Whose are shares that the journal cannot explain: ``ours`` or ``theirs``.
            Once the state exists, prefer ``cointel paper reconcile``.
        poll: Seconds between looks for a new bar. By default 15 to 300, by ``interval``.
        patience: Seconds that a leg has to fill before its hedge is unwound.
        notify: An apprise URL that is told of halts, stops, unhedged legs and stale data. By
            default ``COINTEL_NOTIFY_URL``, if set. It is never stored or logged.
        notify_daily: Send a summary there once a day too.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.feeds import simulate_pair
        >>> from cointel_bt.paper import LiveBroker
        >>> from cointel_bt.strategies import ZScoreStrategy
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> cerebro = bt.Cerebro(stdstats=False)
        >>> with LiveBroker(simulate_pair(model, bars=150), "replay.db") as broker:
        ...     cerebro.broker = broker
        ...     for feed in broker.feeds():
        ...         _ = cerebro.adddata(feed)
        ...     _ = cerebro.addstrategy(ZScoreStrategy, window=100)
        ...     (strategy,) = cerebro.run()
    """

    def __init__(
        self,
        source: Sequence[str] | Pair | Universe,
        state: str | os.PathLike[str],
        *,
        broker: str = "local",
        exchange: str | None = None,
        interval: str = "1d",
        rules: Rules | None = None,
        guards: Guards | None = None,
        real_money: bool = False,
        once: bool = False,
        dry_run: bool = False,
        resume: bool = False,
        difference: str | None = None,
        poll: float | None = None,
        patience: float = 60.0,
        notify: str | None = None,
        notify_daily: bool = False,
    ) -> None:
        super().__init__()
        replay = source if isinstance(source, Pair | Universe) else None
        symbols = _symbols(source, broker) if replay is None else replay.symbols
        if replay is not None and (notify or notify_daily):
            raise SettingError("A replay sends no notifications. Leave out the --notify options.")
        self._alerts = Alerts(url_from(notify) if replay is None else "", symbols, notify_daily)
        self._options = Options(
            symbols=symbols,
            replay=replay,
            portfolio=isinstance(replay, Universe) or len(symbols) > 2,
            alerts=self._alerts,
            state=Path(state),
            broker=broker,
            exchange=exchange,
            interval=interval,
            guards=guards or Guards(),
            real_money=real_money,
            once=once,
            dry_run=dry_run,
            resume=resume,
            difference=difference,
            poll=poll,
            patience=patience,
        )
        self._rules = rules or Rules()
        self._groups: Mapping[str, str] = {}
        self._feeds = live_feeds(self, self._options)
        self._reset()

    def _reset(self) -> None:
        self._loop: LiveLoop | None = None
        self._link: PolicyLink | None = None
        self._bars: Generator[FeedBar | None, None, None] | None = None
        self._feed_bar: FeedBar | None = None
        self._strategy: Any = None
        self._notifier = OrderNotifier(self._feeds, _STOCK)
        self._legs_waiting: set[int] = set()
        self._given, self._undelivered, self._running = 0, False, True

    def feeds(self) -> tuple[Any, ...]:
        """A feed for each symbol. Add all to the Cerebro, in this order and before any other."""
        return self._feeds

    def close(self) -> None:
        """Release the state and the venue. Positions stay as they are. Safe to repeat."""
        if self._bars is not None:
            self._bars.close()
        if self._loop is not None:
            self._loop.close()
        self._alerts.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._alerts.error(error)
        self.close()

    # What Backtrader calls

    @property
    def startingcash(self) -> float:
        """The equity with which a new run starts."""
        return self._rules.cash

    def start(self) -> None:
        """Backtrader calls this before the first bar."""
        super().start()
        self.close()
        self._reset()

    def stop(self) -> None:
        """Backtrader calls this after the last bar."""
        try:
            if self._loop is not None and self._strategy is not None:
                feed, strategy = self._feeds[0], self._strategy
                given = not self._legs_waiting and len(feed) and len(strategy)
                self._loop.finish(bool(given and strategy.datetime[0] >= feed.datetime[0]))
        finally:
            self.close()

    def next(self) -> None:
        """Backtrader calls this on each bar, before the strategy."""
        if self._loop is None:
            return
        feed_bar = self._feed_bar
        if feed_bar is None or feed_bar.new:
            self._notifier.catch_up(self._loop.account, self._strategy)
        # Backtrader delays our bar by a cycle if another feed has an earlier one.
        if self._link and feed_bar and self._undelivered and len(self._feeds[0]) == self._given:
            self._link.next_bar, self._undelivered = feed_bar, False

    def get_notification(self) -> Any:
        """The next order whose status has changed, or ``None``. Backtrader calls this."""
        return self._notifier.queue.popleft() if self._notifier.queue else None

    def setcash(self, cash: float) -> None:
        """Set the starting equity of a new run.

        Args:
            cash: In the currency of the prices.
        """
        self._rules = replace(self._rules, cash=cash)

    def setcommission(self, *_: Any, **__: Any) -> None:
        """Always raises ``SettingError``. Costs are given as ``Rules(cost_bps=...)``."""
        raise SettingError("LiveBroker takes no commission scheme. Give it Rules(cost_bps=...).")

    def getcash(self) -> float:
        """Our cash, which is not the whole account's."""
        values, equity = self._worth()
        return equity - sum(values)

    def getvalue(self, datas: Sequence[Any] | None = None) -> float:
        """Our equity or, given feeds, the signed worth of their positions alone.

        Args:
            datas: Some of :meth:`feeds`. By default, none.
        """
        values, equity = self._worth()
        if datas is None:
            return equity
        legs = map(self._leg, datas) if values else ()
        return sum((values[leg] for leg in legs if leg is not None), 0.0)

    def getposition(self, data: Any) -> Any:
        """Our position in a feed, which is not the whole account's.

        Args:
            data: One of :meth:`feeds`.
        """
        self._opened()
        leg = self._leg(data)
        return bt.Position() if leg is None else self._notifier.positions[leg]

    def buy(self, owner: Any, data: Any, size: float, **details: Any) -> Any:
        """Make an order to buy. A strategy's own ``buy`` calls this.

        Args:
            owner: The strategy.
            data: One of :meth:`feeds`.
            size: In shares.
            **details: Backtrader's other arguments of an order.
        """
        return self._order(bt.BuyOrder, owner, data, size, details)

    def sell(self, owner: Any, data: Any, size: float, **details: Any) -> Any:
        """Make an order to sell. A strategy's own ``sell`` calls this.

        Args:
            owner: The strategy.
            data: One of :meth:`feeds`.
            size: In shares.
            **details: Backtrader's other arguments of an order.
        """
        return self._order(bt.SellOrder, owner, data, size, details)

    def cancel(self, order: Any) -> None:
        """Withdraw an order of the present bar. Later it is too late.

        Args:
            order: As :meth:`buy` or :meth:`sell` returned it.
        """
        self._notifier.cancel(order)

    set_cash, get_cash, get_value, addcommissioninfo = setcash, getcash, getvalue, setcommission

    # What the strategy and the feeds call

    def _open_loop(
        self, strategy: Any, label: str, policy: Policy | PortfolioPolicy, rules: Mapping[str, Any]
    ) -> tuple[TradingLoop, ClosedBars]:
        if isinstance(policy, PortfolioPolicy):
            strategy._members, strategy._groups = self._as_portfolio(
                strategy._members, strategy._groups
            )
        elif self._options.portfolio:
            raise SettingError(
                f"{label} trades one pair, and the source is a portfolio. Give two symbols, or use "
                "PortfolioStrategy."
            )
        self._rules = replace(self._rules, **rules)
        loop = self._open(strategy, label, settings_of(policy))
        self._link = PolicyLink(loop, strategy, policy)
        return self._link.loop, self._link

    def _has_bar_for(self, feed: LiveFeed) -> bool | None:
        """True once there is a bar that this feed has yet to give, False at the end."""
        if self._legs_waiting:
            return feed.p.leg in self._legs_waiting or None
        if feed is not self._feeds[0] or self._undelivered:
            return None if self._running else False
        loop = self._opened()
        if loop is None or getattr(self, "cerebro", None) is None:
            raise SettingError("These feeds need their broker. Set cerebro.broker to it.")
        self._bars = self._bars or loop.bars()
        try:
            self._feed_bar = next(self._bars)
        except StopIteration:
            self._running, self._feed_bar = False, None
            self._notify_last_fills()
            return False
        except BaseException as error:
            self._alerts.error(error)
            self.close()
            raise
        for one in self._feeds:
            one.follow_scale(loop.account.scale[one.p.leg])
        if self._feed_bar is None:
            return None
        self._legs_waiting = {one.p.leg for one in self._feeds}
        self._undelivered = self._link is not None
        self._given += 1
        return True

    def _deliver(self, feed: LiveFeed) -> tuple[FeedBar, bool]:
        assert self._feed_bar is not None and self._loop is not None
        self._legs_waiting.discard(feed.p.leg)
        return self._feed_bar, self._loop.ledger.may_trade

    # Helpers

    def _opened(self) -> LiveLoop | None:
        """The live loop, which for a plain strategy opens when it is first needed."""
        running = getattr(getattr(self, "cerebro", None), "runningstrats", None)
        if self._loop is None and running and not isinstance(running[0], PolicyStrategy):
            if self._options.portfolio:
                self._as_portfolio(None, {})
                _refuse_limits_on_weights(self._rules)
            self._open(running[0], type(running[0]).__name__, running[0].p._getkwargs())
        return self._loop

    def _as_portfolio(
        self, members: Membership | None, groups: Mapping[str, str]
    ) -> tuple[Membership | None, Mapping[str, str]]:
        """Trade a portfolio. Gives its members and groups: those given, or else the source's."""
        replay, symbols = self._options.replay, set(self._options.symbols)
        if isinstance(replay, Pair):
            replay = Universe(replay.symbols, replay.times, replay.close, replay.open)
        if replay is not None:
            members, groups = members or replay.members, groups or replay.groups
        for name, listed in (("members", members and members.symbols), ("groups", groups)):
            if listed and symbols.isdisjoint(listed):
                raise SettingError(
                    f"The {name} name none of the symbols. Spell them as the source does."
                )
        self._options = replace(self._options, portfolio=True, members=members, replay=replay)
        self._groups = groups
        given = {field.name: getattr(self._rules, field.name) for field in fields(self._rules)}
        self._rules = PortfolioRules(**given)
        return members, groups

    def _open(self, strategy: Any, label: str, policy: Mapping[str, Any]) -> LiveLoop:
        if len(self.cerebro.runningstrats) > 1 or self.cerebro._dooptimize:
            raise SettingError("A LiveBroker serves one strategy. Give each its own, and a state.")
        if list(map(id, strategy.datas[: len(self._feeds)])) != list(map(id, self._feeds)):
            raise SettingError(
                "A LiveBroker trades its own feeds. Add all of broker.feeds(), in order and first."
            )
        if not self._options.portfolio:
            require_pair_rules(self._rules)
        settings = Settings.of(self._options, self._rules, label, policy, self._groups)
        self._loop = LiveLoop(self._options, settings)
        # The state keeps its legs in the order in which it first met them.
        legs = {symbol: leg for leg, symbol in enumerate(self._loop.options.symbols)}
        for feed, symbol in zip(self._feeds, self._options.symbols, strict=False):
            feed.p.leg = legs[symbol]
        self._notifier = OrderNotifier(self._feeds, _STOCK)
        self._loop.decide, self._strategy = self._decide, strategy
        self._notifier.catch_up(self._loop.account, strategy)
        return self._loop

    def _notify_last_fills(self) -> None:
        """Backtrader tells a strategy of fills with the next bar, and none will come."""
        self.cerebro._brokernotify()
        if self._strategy._orderspending:
            self._strategy._notify()
            self._strategy.clear()

    def _decide(self) -> tuple[str, bytes]:
        assert self._loop is not None
        account = self._loop.account
        if self._link is None:
            self._loop.ledger.order_shares(self._notifier.goal(account.shares))
        self._notifier.next_bar(account)
        return (self._link.signals(), self._link.pairs()) if self._link else ("", b"")

    def _worth(self) -> tuple[PerLeg, float]:
        loop = self._opened()
        if loop is None:
            return (), self._rules.cash
        if self._feed_bar is not None and not self._feed_bar.new:
            ledger = loop.ledger
            return from_column(ledger.shares * ledger.close), ledger.equity.item()
        return multiply(loop.account.shares, loop.account.close), loop.account.equity

    def _order(self, kind: Any, owner: Any, data: Any, size: float, details: dict[str, Any]) -> Any:
        check_number("The size of an order", size, above=0)
        linked = any(details.get(name) is not None for name in ("oco", "parent"))
        if self._link or self._leg(data) is None or details.get("exectype") or linked:
            raise SettingError(
                "LiveBroker takes plain market orders for its own feeds, and none beside a "
                "policy's own. Leave out exectype, oco and parent, and subclass bt.Strategy."
            )
        order = kind(owner=owner, data=data, size=size, tradeid=details.get("tradeid", 0))
        order.addinfo(**{key: value for key, value in details.items() if key not in _NOT_INFO})
        loop = self._loop
        if loop is None or self._feed_bar is None or not loop.ledger.may_trade:
            self._notifier.reject(order, "Orders are taken only on the latest bar, as it comes.")
        elif math.isnan(data.close[0]):
            self._notifier.reject(order, "The symbol has no price on this bar.")
        elif loop.account.closing:
            self._notifier.reject(order, "Trading has stopped.")
        else:
            self._notifier.accept(order)
        return order

    def _leg(self, data: Any) -> int | None:
        return data.p.leg if isinstance(data, LiveFeed) and data.p.broker is self else None


_NOT_INFO = (*bt.Order.params._getkeys(), "plimit")
_STOCK = bt.CommInfoBase(stocklike=True)


def _refuse_limits_on_weights(rules: Rules) -> None:
    for name in ("max_weight", "max_net", "min_order"):
        if getattr(rules, name) != getattr(PortfolioRules, name):
            raise SettingError(
                f"{name} limits a policy's weights, not a plain strategy's orders. Leave it out, "
                "or use PortfolioStrategy."
            )


def _symbols(source: Any, broker: str) -> tuple[str, ...]:
    named = isinstance(source, list | tuple) and all(isinstance(one, str) for one in source)
    if not named or len(source) < 2:
        raise SettingError(
            f"The source is {source!r:.80}. Give two symbols or more, as in ('KO', 'PEP'), or "
            "prices to replay, from load_pair or load_universe in cointel_bt.feeds."
        )
    return normalize_symbols(source, broker)
