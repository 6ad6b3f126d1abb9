"""The Backtrader engine, and the analyzer that records a run in any Cerebro."""

from array import array
from collections.abc import Callable
from dataclasses import replace

import backtrader as bt
import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.engines._run import Run
from cointel_bt.engines._run_recorder import RunRecorder
from cointel_bt.errors import SettingError
from cointel_bt.feeds._backtrader import LegFeed, to_feeds
from cointel_bt.feeds._pair import Pair
from cointel_bt.policies._policy import Policy, settings_of
from cointel_bt.strategies._base import RULE_PARAMS, PolicyStrategy
from cointel_bt.trading._rules import Rules


class Recorder(bt.Analyzer):
    """Records a PolicyStrategy. After the run, ``run`` holds the record."""

    def start(self) -> None:
        if not isinstance(self.strategy, PolicyStrategy):
            raise SettingError(
                f"{type(self).__name__} cannot follow {type(self.strategy).__name__}. "
                "Use it with a strategy from cointel_bt.strategies."
            )
        self._recorder, self._times, self._prices = RunRecorder(), array("q"), bytearray()
        self.strategy._bar_listeners.append(self._on_bar)
        self.strategy._event_listeners.append(self._recorder.add_event)

    def _on_bar(self, seconds: int, opened: Floats, close: Floats, trading: bool) -> None:
        self._times.append(seconds)
        self._prices += close.tobytes() + opened.tobytes()
        if trading:
            self._recorder.add_bar(seconds, self.strategy._loop)

    def stop(self) -> None:
        strategy = self.strategy
        close, opened = np.frombuffer(bytes(self._prices)).reshape(-1, 2, 2).transpose(1, 0, 2)
        times = np.array(self._times, "datetime64[s]")
        symbols, dropped = strategy._common.symbols, strategy._dropped
        pair = Pair(symbols, times, close, opened, "two Backtrader feeds", dropped)
        x, y = strategy.datas[:2]
        if isinstance(x, LegFeed) and isinstance(y, LegFeed) and x.p.pair is y.p.pair:
            origin = x.p.pair
            dropped = origin.dropped + dropped
            pair = replace(pair, source=origin.source, dropped=dropped, notes=origin.notes)
        rules, settings = strategy._loop.rules, settings_of(strategy._policy)
        self.run = self._recorder.run(strategy._label, pair, rules, settings)
        del self._recorder, self._times, self._prices


class _Ticker(bt.Analyzer):
    params = (("tick", None),)

    def next(self) -> None:
        self.p.tick(len(self.strategy))


def run_in_cerebro(
    name: str, pair: Pair, policy: Policy, rules: Rules, tick: Callable[[int], None]
) -> Run:
    """Run in a Cerebro with the default broker, calling ``tick`` with the bars done."""
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker.setcash(rules.cash)
    for feed in to_feeds(pair):
        cerebro.adddata(feed)
    params = {param: getattr(rules, param) for param in RULE_PARAMS}
    cerebro.addstrategy(PolicyStrategy, policy=policy, **params)
    cerebro.addanalyzer(Recorder)
    cerebro.addanalyzer(_Ticker, tick=tick)
    (strategy,) = cerebro.run()
    return replace(strategy.analyzers[0].run, name=name, pair=pair)
