"""The Backtrader broker that trades a pair at a venue and keeps a journal."""

import os
from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import backtrader as bt

from cointel_bt._checks import check_number
from cointel_bt.brokers._pair_broker import ClosedBars, PairBroker
from cointel_bt.errors import SettingError
from cointel_bt.feeds._backtrader import timeframe_of, to_feeds
from cointel_bt.feeds._pair import Pair
from cointel_bt.paper._alerts import Alerts, url_from
from cointel_bt.paper._backtrader.feed import LiveFeed
from cointel_bt.paper._backtrader.order_notifier import OrderNotifier
from cointel_bt.paper._backtrader.policy_link import PolicyLink
from cointel_bt.paper._guards import Guards
from cointel_bt.paper._legs import FLAT, PerLeg, multiply, per_leg
from cointel_bt.paper._live_loop import FeedBar, LiveLoop
from cointel_bt.paper._options import Options, Settings, normalize_symbols
from cointel_bt.policies._policy import Policy, settings_of
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import Rules


class LiveBroker(PairBroker):
    """Trades two legs, for one of our strategies or any ``bt.Strategy``, safely across crashes.

    Set it as ``cerebro.broker`` and add its :meth:`feeds`. Use it in ``with``, so that the state
    is released even if the strategy raises.

    Args:
        source: Two symbols, in the broker's spelling (Yahoo's for ``local``), or a Pair to replay.
        state: The SQLite file that holds the run. If it exists, the run carries on.
        broker: ``local``, ``alpaca``, ``ib`` or ``ccxt``. Keys come from the environment.
        exchange: Which exchange, for ``ccxt``.
        interval: The bar size of live prices: 1m, 5m, 15m, 30m, 1h or 1d.
        rules: Starting cash, costs, cap and warm-up window. Our strategies' params override them.
        guards: Limits on exposure, orders, drawdown and prices.
        real_money: Allow an account that is not a paper one. It needs ``guards.max_exposure``.
        once: Deal with the bars that have closed, and return.
        dry_run: Send no order and write nothing.
        resume: Trade again after a drawdown stop or ``flatten``.
        difference: Whose are shares that the journal cannot explain: ``ours`` or ``theirs``.
        poll: Seconds between looks for a new bar. By default 15 to 300, by ``interval``.
        patience: Seconds that a leg has to fill before the other is unwound.
        notify: An apprise URL that is told of halts, stops, unhedged legs and stale data. By
            default ``COINTEL_NOTIFY_URL``, if set. It is never stored or logged.
        notify_daily: Send a summary there once a day too.
    """

    def __init__(
        self,
        source: Sequence[str] | Pair,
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
        symbols, replay = _symbols(source, broker), source if isinstance(source, Pair) else None
        if replay is not None and (notify or notify_daily):
            raise SettingError("A replay sends no notifications. Leave out the --notify options.")
        self._alerts = Alerts(url_from(notify) if replay is None else "", symbols, notify_daily)
        self._options = Options(
            symbols=symbols,
            replay=replay,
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
        self._feeds = self._make_feeds()
        self._reset()

    def _reset(self) -> None:
        self._loop: LiveLoop | None = None
        self._link: PolicyLink | None = None
        self._bars: Generator[FeedBar | None, None, None] | None = None
        self._feed_bar: FeedBar | None = None
        self._strategy: Any = None
        self._notifier = OrderNotifier(self._feeds, bt.CommInfoBase(stocklike=True))
        self._legs_waiting: set[int] = set()
        self._given, self._undelivered, self._running = 0, False, True

    def feeds(self) -> tuple[Any, Any]:
        """The feeds of x and y. Add both to the Cerebro, in this order and before any other."""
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
        return self._rules.cash

    def start(self) -> None:
        super().start()
        self.close()
        self._reset()

    def stop(self) -> None:
        try:
            if self._loop is not None and self._strategy is not None:
                feed, strategy = self._feeds[0], self._strategy
                given = not self._legs_waiting and len(feed) and len(strategy)
                self._loop.finish(bool(given and strategy.datetime[0] >= feed.datetime[0]))
        finally:
            self.close()

    def next(self) -> None:
        if self._loop is None:
            return
        feed_bar = self._feed_bar
        if feed_bar is None or feed_bar.new:
            self._notifier.catch_up(self._loop.account, self._strategy)
        # Backtrader delays our bar by a cycle if another feed has an earlier one.
        if self._link and feed_bar and self._undelivered and len(self._feeds[0]) == self._given:
            self._link.next_bar, self._undelivered = feed_bar, False

    def get_notification(self) -> Any:
        return self._notifier.queue.popleft() if self._notifier.queue else None

    def setcash(self, cash: float) -> None:
        """Set the starting equity of a new run."""
        self._rules = replace(self._rules, cash=cash)

    def setcommission(self, *_: Any, **__: Any) -> None:
        raise SettingError("LiveBroker takes no commission scheme. Give it Rules(cost_bps=...).")

    def getcash(self) -> float:
        """Our cash, which is not the whole account's."""
        return self.getvalue() - self.getvalue(self._feeds)

    def getvalue(self, datas: Sequence[Any] | None = None) -> float:
        """Our equity or, given feeds, the signed worth of their positions alone."""
        values, equity = self._worth()
        if datas is None:
            return equity
        return sum((values[leg] for leg in map(self._leg, datas) if leg is not None), 0.0)

    def getposition(self, data: Any) -> Any:
        leg = self._leg(data)
        self._opened()
        return bt.Position() if leg is None else self._notifier.positions[leg]

    def buy(self, owner: Any, data: Any, size: float, **details: Any) -> Any:
        return self._order(bt.BuyOrder, owner, data, size, details)

    def sell(self, owner: Any, data: Any, size: float, **details: Any) -> Any:
        return self._order(bt.SellOrder, owner, data, size, details)

    def cancel(self, order: Any) -> None:
        self._notifier.cancel(order)

    set_cash, get_cash, get_value, addcommissioninfo = setcash, getcash, getvalue, setcommission

    # What the strategy and the feeds call

    def _open_loop(
        self, strategy: Any, label: str, policy: Policy, rules: Mapping[str, Any]
    ) -> tuple[TradingLoop, ClosedBars]:
        self._rules = replace(self._rules, **rules)
        loop = self._open(strategy, label, settings_of(policy))
        self._link = PolicyLink(loop, strategy, policy)
        return self._link.loop, self._link

    def _has_bar_for(self, feed: LiveFeed) -> bool | None:
        """True once there is a bar that this feed has yet to give, False at the end."""
        if self._legs_waiting:
            return feed.p.leg in self._legs_waiting or None
        if feed.p.leg or self._undelivered:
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
        for leg, one in enumerate(self._feeds):
            one.follow_scale(loop.account.scale[leg])
        if self._feed_bar is None:
            return None
        self._legs_waiting, self._undelivered = set(range(len(self._feeds))), self._link is not None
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
        if self._loop is None and running:
            self._open(running[0], type(running[0]).__name__, running[0].p._getkwargs())
        return self._loop

    def _open(self, strategy: Any, label: str, policy: Mapping[str, Any]) -> LiveLoop:
        if len(self.cerebro.runningstrats) > 1 or self.cerebro._dooptimize:
            raise SettingError("A LiveBroker serves one strategy. Give each its own, and a state.")
        if [id(feed) for feed in strategy.datas[:2]] != [id(feed) for feed in self._feeds]:
            raise SettingError(
                "A LiveBroker trades its own feeds. Add both of broker.feeds(), in order and first."
            )
        self._loop = LiveLoop(self._options, Settings.of(self._options, self._rules, label, policy))
        self._loop.decide, self._strategy = self._decide, strategy
        self._notifier.catch_up(self._loop.account, strategy)
        return self._loop

    def _notify_last_fills(self) -> None:
        """Backtrader tells a strategy of fills with the next bar, and none will come."""
        self.cerebro._brokernotify()
        if self._strategy._orderspending:
            self._strategy._notify()
            self._strategy.clear()

    def _decide(self) -> str:
        assert self._loop is not None
        account = self._loop.account
        if self._link is None:
            self._loop.ledger.order_shares(self._notifier.goal(account.shares))
        self._notifier.next_bar(account)
        return self._link.signals() if self._link else ""

    def _worth(self) -> tuple[PerLeg, float]:
        loop = self._opened()
        if loop is None:
            return FLAT, self._rules.cash
        if self._feed_bar is not None and not self._feed_bar.new:
            ledger = loop.ledger
            return per_leg((ledger.shares * ledger.close).flat), ledger.equity.item()
        return multiply(loop.account.shares, loop.account.close), loop.account.equity

    def _order(self, kind: Any, owner: Any, data: Any, size: float, details: dict[str, Any]) -> Any:
        check_number("The size of an order", size, above=0)
        linked = any(details.get(name) is not None for name in ("oco", "parent"))
        if self._link or self._leg(data) is None or details.get("exectype") or linked:
            raise SettingError(
                "LiveBroker takes plain market orders for its two feeds, and none beside a "
                "policy's own. Leave out exectype, oco and parent, and subclass bt.Strategy."
            )
        order = kind(owner=owner, data=data, size=size, tradeid=details.get("tradeid", 0))
        order.addinfo(**{key: value for key, value in details.items() if key not in _NOT_INFO})
        loop = self._loop
        if loop is None or self._feed_bar is None or not loop.ledger.may_trade:
            self._notifier.reject(order, "Orders are taken only on the latest bar, as it comes.")
        elif loop.account.closing:
            self._notifier.reject(order, "Trading has stopped.")
        else:
            self._notifier.accept(order)
        return order

    def _leg(self, data: Any) -> int | None:
        return next((leg for leg, feed in enumerate(self._feeds) if feed is data), None)

    def _make_feeds(self) -> Any:
        pair = self._options.replay
        if pair is None:
            timeframe, compression = timeframe_of(self._options.bar_seconds)
        else:
            like, _ = to_feeds(pair)
            timeframe, compression = like.p.timeframe, like.p.compression
        return tuple(
            LiveFeed(broker=self, leg=leg, name=name, timeframe=timeframe, compression=compression)
            for leg, name in enumerate(self._options.symbols)
        )


_NOT_INFO = (*bt.Order.params._getkeys(), "plimit")


def _symbols(source: Any, broker: str) -> tuple[str, str]:
    if isinstance(source, Pair):
        return source.symbols
    named = isinstance(source, list | tuple) and all(isinstance(one, str) for one in source)
    if not named or len(source) != 2:
        raise SettingError(
            f"The source is {source!r:.80}. Give two symbols, as in ('KO', 'PEP'), or a Pair to "
            "replay, from cointel_bt.feeds.load_pair."
        )
    return normalize_symbols(source, broker)
