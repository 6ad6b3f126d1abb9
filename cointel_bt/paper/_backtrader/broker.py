"""The Backtrader broker that trades a pair or a portfolio at a venue and keeps a journal."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import backtrader as bt

from cointel_bt.brokers._pair_broker import ClosedBars, PairBroker
from cointel_bt.errors import SettingError
from cointel_bt.feeds._load import load_pair
from cointel_bt.feeds._load_universe import load_universe
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.paper._alerts import Alerts, url_from
from cointel_bt.paper._backtrader.session import Session
from cointel_bt.paper._guards import Guards
from cointel_bt.paper._options import Options, normalize_symbols
from cointel_bt.policies._policy import Policy
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import Rules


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
        top: For a portfolio of live symbols: its members are the so many most traded, chosen each
            month. For a replay, give this to ``load_universe``.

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
        top: int | None = None,
    ) -> None:
        super().__init__()
        replay = _checked_prices(source)
        symbols = _symbols(source, broker) if replay is None else replay.symbols
        if replay is not None and (notify or notify_daily):
            raise SettingError("A replay sends no notifications. Leave out the --notify options.")
        alerts = Alerts(url_from(notify) if replay is None else "", symbols, notify_daily)
        options = Options(
            symbols=symbols,
            replay=replay,
            portfolio=isinstance(replay, Universe) or len(symbols) > 2 or top is not None,
            alerts=alerts,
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
            top=top,
        )
        self._session = Session(self, options, rules or Rules())

    def feeds(self) -> tuple[Any, ...]:
        """A feed for each symbol. Add all to the Cerebro, in this order and before any other."""
        return self._session.feeds

    def close(self) -> None:
        """Release the state and the venue. Positions stay as they are. Safe to repeat."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._session.close(error)

    # What Backtrader calls

    @property
    def startingcash(self) -> float:
        """The equity with which a new run starts."""
        return self._session.rules.cash

    def start(self) -> None:
        """Backtrader calls this before the first bar."""
        super().start()
        self._session.restart()

    def stop(self) -> None:
        """Backtrader calls this after the last bar."""
        self._session.finish()

    def next(self) -> None:
        """Backtrader calls this on each bar, before the strategy."""
        self._session.before_strategy()

    def get_notification(self) -> Any:
        """The next order whose status has changed, or ``None``. Backtrader calls this."""
        queue = self._session.notifier.queue
        return queue.popleft() if queue else None

    def setcash(self, cash: float) -> None:
        """Set the starting equity of a new run.

        Args:
            cash: In the currency of the prices.
        """
        self._session.rules = replace(self._session.rules, cash=cash)

    def setcommission(self, *_: Any, **__: Any) -> None:
        """Always raises ``SettingError``. Costs are given as ``Rules(cost_bps=...)``."""
        raise SettingError("LiveBroker takes no commission scheme. Give it Rules(cost_bps=...).")

    def getcash(self) -> float:
        """Our cash, which is not the whole account's."""
        values, equity = self._session.worth()
        return equity - sum(values)

    def getvalue(self, datas: Sequence[Any] | None = None) -> float:
        """Our equity or, given feeds, the signed worth of their positions alone.

        Args:
            datas: Some of :meth:`feeds`. By default, none.
        """
        values, equity = self._session.worth()
        if datas is None:
            return equity
        legs = map(self._session.leg_of, datas) if values else ()
        return sum((values[leg] for leg in legs if leg is not None), 0.0)

    def getposition(self, data: Any) -> Any:
        """Our position in a feed, which is not the whole account's.

        Args:
            data: One of :meth:`feeds`.
        """
        self._session.opened()
        leg = self._session.leg_of(data)
        return bt.Position() if leg is None else self._session.notifier.positions[leg]

    def buy(self, owner: Any, data: Any, size: float, **details: Any) -> Any:
        """Make an order to buy. A strategy's own ``buy`` calls this.

        Args:
            owner: The strategy.
            data: One of :meth:`feeds`.
            size: In shares.
            **details: Backtrader's other arguments of an order.
        """
        return self._session.order(bt.BuyOrder, owner, data, size, details)

    def sell(self, owner: Any, data: Any, size: float, **details: Any) -> Any:
        """Make an order to sell. A strategy's own ``sell`` calls this.

        Args:
            owner: The strategy.
            data: One of :meth:`feeds`.
            size: In shares.
            **details: Backtrader's other arguments of an order.
        """
        return self._session.order(bt.SellOrder, owner, data, size, details)

    def cancel(self, order: Any) -> None:
        """Withdraw an order of the present bar. Later it is too late.

        Args:
            order: As :meth:`buy` or :meth:`sell` returned it.
        """
        self._session.notifier.cancel(order)

    set_cash, get_cash, get_value, addcommissioninfo = setcash, getcash, getvalue, setcommission

    def _open_loop(
        self, strategy: Any, label: str, policy: Policy | PortfolioPolicy, rules: Mapping[str, Any]
    ) -> tuple[TradingLoop, ClosedBars]:
        link = self._session.link_policy(strategy, label, policy, rules)
        return link.loop, link


def _checked_prices(source: Any) -> Pair | Universe | None:
    """The prices to replay, if the source is that."""
    if isinstance(source, Universe):
        return load_universe(source)
    return load_pair(source) if isinstance(source, Pair) else None


def _symbols(source: Any, broker: str) -> tuple[str, ...]:
    named = isinstance(source, list | tuple) and all(isinstance(one, str) for one in source)
    if not named or len(source) < 2:
        raise SettingError(
            f"The source is {source!r:.80}. Give two symbols or more, as in ('KO', 'PEP'), or "
            "prices to replay, from load_pair or load_universe in cointel_bt.feeds."
        )
    return normalize_symbols(source, broker)
