"""A portfolio of pairs in one netted account, on simulated shares that revert by construction."""

import backtrader as bt

from cointel_bt.feeds import simulate_universe, universe_feeds
from cointel_bt.research import PortfolioAnalyzer
from cointel_bt.strategies import PortfolioStrategy

cerebro = bt.Cerebro(stdstats=False)
for feed in universe_feeds(simulate_universe(symbols=20, bars=1008)):
    cerebro.adddata(feed)
cerebro.broker.setcash(100_000)
cerebro.broker.setcommission(commission=0.0005)
cerebro.addstrategy(PortfolioStrategy, policy="peers", max_weight=0.1)
cerebro.addanalyzer(PortfolioAnalyzer)
(strategy,) = cerebro.run()
print(strategy.analyzers[0].result.summary())
