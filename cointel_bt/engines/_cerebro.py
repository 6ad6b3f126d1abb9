"""The Backtrader engine, and the analyzer that records a run in any Cerebro."""

from array import array
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import backtrader as bt
import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.engines._portfolio_recorder import PortfolioRecorder
from cointel_bt.engines._run_recorder import RunRecorder
from cointel_bt.errors import SettingError
from cointel_bt.feeds._backtrader import prices_behind, to_feeds
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.policies._policy import settings_of
from cointel_bt.strategies._base import PolicyStrategy
from cointel_bt.strategies._params import rule_params
from cointel_bt.strategies._portfolio import PortfolioStrategy
from cointel_bt.trading._rules import Rules


class Recorder(bt.Analyzer):
    """Records a strategy for a pair. After the run, ``run`` holds the record."""

    _for_portfolio: ClassVar[bool] = False
    #: The prices, where the engine has made the feeds from them and they need no recording.
    _given: Pair | Universe | None = None

    def start(self) -> None:
        """Backtrader calls this before the first bar."""
        strategy = self.strategy
        is_portfolio = isinstance(strategy, PortfolioStrategy)
        self._following = self._can_follow(strategy)
        if not self._following:
            # Cerebro gives every analyzer to every strategy, so this one may be meant for another.
            if any(map(self._can_follow, strategy.cerebro.runningstrats)):
                return
            remedy = "Use it with a strategy from cointel_bt.strategies."
            if isinstance(strategy, PolicyStrategy):
                remedy = f"Add {'Portfolio' if is_portfolio else 'Pair'}Analyzer in its place."
            raise SettingError(
                f"{type(self).__name__} cannot follow {type(strategy).__name__}. {remedy}"
            )
        self._recorder: Any = PortfolioRecorder() if is_portfolio else RunRecorder()
        self._times, self._prices = array("q"), bytearray()
        #: Each from the first bar that has it.
        self._extras = {"volume": bytearray(), "unadjusted": bytearray()}
        strategy._bar_listeners.append(self._on_bar)
        strategy._event_listeners.append(self._recorder.add_event)

    def _can_follow(self, strategy: Any) -> bool:
        is_portfolio = isinstance(strategy, PortfolioStrategy)
        return isinstance(strategy, PolicyStrategy) and is_portfolio == self._for_portfolio

    def _on_bar(self, seconds: int, opened: Floats, close: Floats, trading: bool) -> None:
        loop = self.strategy._loop
        if trading:
            self._recorder.add_bar(seconds, loop)
        if self._given is not None:
            return
        self._times.append(seconds)
        self._prices += close.tobytes() + opened.tobytes()
        for name, recorded in self._extras.items():
            if (values := getattr(loop, name)) is not None:
                recorded += values.tobytes()
            elif recorded:
                recorded += np.full_like(close, np.nan).tobytes()

    def stop(self) -> None:
        """Backtrader calls this after the last bar."""
        if not self._following:
            return
        strategy, prices = self.strategy, self._given or self._described(self._recorded_fields())
        finish = self._recorder.portfolio_run if self._for_portfolio else self._recorder.run
        self.run: Any = finish(
            strategy._label, prices, strategy._loop.rules, settings_of(strategy._policy)
        )
        del self._recorder, self._times, self._prices, self._extras

    def _recorded_fields(self) -> dict[str, Any]:
        symbols, times = self.strategy._bars.symbols, np.array(self._times, "datetime64[s]")
        close, opened = np.frombuffer(self._prices).reshape(-1, 2, len(symbols)).transpose(1, 0, 2)
        fields = {"symbols": symbols, "times": times, "close": close, "open": opened}
        for name, recorded in self._extras.items():
            if recorded:
                values = np.frombuffer(recorded).reshape(-1, len(symbols))
                unknown = np.full((len(times) - len(values), len(symbols)), np.nan)
                fields[name] = np.vstack([unknown, values])
        return fields

    def _described(self, fields: dict[str, Any]) -> Pair | Universe:
        """The recorded prices, with where they came from and what was wrong with them."""
        strategy, dropped = self.strategy, self.strategy._dropped
        if isinstance(origin := prices_behind(strategy._feeds), Pair):
            dropped = origin.dropped + dropped
            return Pair(**fields, source=origin.source, dropped=dropped, notes=origin.notes)
        return Pair(**fields, source="two Backtrader feeds", dropped=dropped, notes=strategy._notes)


class UniverseRecorder(Recorder):
    """Records a PortfolioStrategy."""

    _for_portfolio = True

    def _described(self, fields: dict[str, Any]) -> Pair | Universe:
        strategy, origin = self.strategy, prices_behind(self.strategy.datas)
        return Universe(
            **fields,
            members=strategy._members,
            groups=strategy._groups,
            source=origin.source if origin else f"{len(fields['symbols']):,} Backtrader feeds",
            notes=(*(origin.warnings if origin else strategy._notes), *map(str, strategy._dropped)),
        )


class _EngineSetup(bt.Analyzer):
    """Prepares a strategy for a Cerebro that no user sees, and leaves its list of analyzers."""

    params = (("tick", None), ("prices", None))

    def start(self) -> None:
        tick, strategy = self.p.tick, self.strategy
        strategy._bar_listeners.append(lambda *_: tick(strategy._loop.seen))
        strategy._is_observed = False
        strategy.analyzers[0]._given = self.p.prices
        strategy.analyzers._items.remove(self)


def run_in_cerebro(
    name: str, prices: Pair | Universe, policy: Any, rules: Rules, tick: Callable[[int], None]
) -> Any:
    """Run in a Cerebro with the default broker, calling ``tick`` with the bars done."""
    is_pair = isinstance(prices, Pair)
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker.setcash(rules.cash)
    for feed in to_feeds(prices):
        cerebro.adddata(feed)
    params = {param: getattr(rules, param) for param in rule_params(type(rules))}
    cerebro.addstrategy(PolicyStrategy if is_pair else PortfolioStrategy, policy=policy, **params)
    cerebro.addanalyzer(Recorder if is_pair else UniverseRecorder)
    cerebro.addanalyzer(_EngineSetup, tick=tick, prices=prices)
    (strategy,) = cerebro.run()
    return replace(strategy.analyzers[0].run, name=name)
