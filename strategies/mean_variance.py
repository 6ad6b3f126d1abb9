"""Long-only mean-variance, skipping trades below a tenth of equity."""

import backtrader as bt

from cointel_bt import Cointelation
from cointel_bt.feeds import synthetic_pair
from cointel_bt.research import PairAnalyzer
from cointel_bt.strategies import MeanVarianceStrategy

model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
cerebro = bt.Cerebro()
for feed in synthetic_pair(model, bars=1260, seed=1):
    cerebro.adddata(feed)
cerebro.addstrategy(MeanVarianceStrategy, tau=0.2, threshold=0.1)
cerebro.addanalyzer(PairAnalyzer)
(strategy,) = cerebro.run()
print(strategy.analyzers[0].result.summary())
