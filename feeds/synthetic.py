"""Trade a simulated pair in a plain Cerebro, judged by one of Backtrader's own analyzers."""

import backtrader as bt

from cointel_bt import Cointelation
from cointel_bt.feeds import synthetic_pair
from cointel_bt.strategies import StochasticControlStrategy

model = Cointelation(mu=0.05, sigma=0.17, eta=0.16, kappa=2.0, rho=-0.6)
cerebro = bt.Cerebro()
for feed in synthetic_pair(model, bars=2000, seed=1):
    cerebro.adddata(feed)
cerebro.addstrategy(StochasticControlStrategy)
cerebro.addanalyzer(bt.analyzers.DrawDown)
(strategy,) = cerebro.run()
print(f"Final equity: {cerebro.broker.getvalue():,.2f}")
print(f"Worst drawdown: {strategy.analyzers[0].get_analysis().max.drawdown:.1f}%")
