"""The Backtrader engine, and the analyzer that records a run in any Cerebro."""

from array import array
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import backtrader as bt
import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.engines._portfolio_recorder import PortfolioRecorder
from cointel_bt.engines._run import PortfolioRun, Run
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
        self._times.append(seconds)
        self._prices += close.tobytes() + opened.tobytes()
        for name, recorded in self._extras.items():
            if (values := getattr(self.strategy._loop, name)) is not None:
                recorded += values.tobytes()
            elif recorded:
                recorded += np.full_like(close, np.nan).tobytes()
        if trading:
            self._recorder.add_bar(seconds, self.strategy._loop)

    def stop(self) -> None:
        """Backtrader calls this after the last bar."""
        if not self._following:
            return
        symbols, times = self.strategy._bars.symbols, np.array(self._times, "datetime64[s]")
        close, opened = np.frombuffer(self._prices).reshape(-1, 2, len(symbols)).transpose(1, 0, 2)
        fields = {"symbols": symbols, "times": times, "close": close, "open": opened}
        for name, recorded in self._extras.items():
            if recorded:
                values = np.frombuffer(recorded).reshape(-1, len(symbols))
                unknown = np.full((len(times) - len(values), len(symbols)), np.nan)
                fields[name] = np.vstack([unknown, values])
        self.run: Any = self._finish(fields)
        del self._recorder, self._times, self._prices, self._extras

    def _finish(self, fields: dict[str, Any]) -> Run | PortfolioRun:
        strategy, dropped = self.strategy, self.strategy._dropped
        pair = Pair(**fields, source="two Backtrader feeds", dropped=dropped, notes=strategy._notes)
        if isinstance(origin := prices_behind(strategy._feeds), Pair):
            dropped = origin.dropped + dropped
            pair = replace(pair, source=origin.source, dropped=dropped, notes=origin.notes)
        rules, settings = strategy._loop.rules, settings_of(strategy._policy)
        return self._recorder.run(strategy._label, pair, rules, settings)


class UniverseRecorder(Recorder):
    """Records a PortfolioStrategy."""

    _for_portfolio = True

    def _finish(self, fields: dict[str, Any]) -> Run | PortfolioRun:
        strategy, origin = self.strategy, prices_behind(self.strategy.datas)
        universe = Universe(
            **fields,
            members=strategy._members,
            groups=strategy._groups,
            source=origin.source if origin else f"{len(fields['symbols']):,} Backtrader feeds",
            notes=(*(origin.warnings if origin else strategy._notes), *map(str, strategy._dropped)),
        )
        rules, settings = strategy._loop.rules, settings_of(strategy._policy)
        return self._recorder.portfolio_run(strategy._label, universe, rules, settings)


class _EngineSetup(bt.Analyzer):
    """Prepares a strategy for a Cerebro that no user sees, and leaves its list of analyzers."""

    params = (("tick", None),)

    def start(self) -> None:
        tick, strategy = self.p.tick, self.strategy
        strategy._bar_listeners.append(lambda *_: tick(strategy._loop.seen))
        strategy._makes_orders = False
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
    cerebro.addanalyzer(_EngineSetup, tick=tick)
    (strategy,) = cerebro.run()
    return replace(
        strategy.analyzers[0].run, name=name, **{"pair" if is_pair else "universe": prices}
    )
