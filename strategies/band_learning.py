"""Band-wise learning, long and short only, with interior weights joined by lines."""

import backtrader as bt

from cointel_bt import Cointelation
from cointel_bt.feeds import synthetic_pair
from cointel_bt.research import PairAnalyzer
from cointel_bt.strategies import BandMLStrategy

model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
cerebro = bt.Cerebro()
for feed in synthetic_pair(model, bars=1260, seed=1):
    cerebro.adddata(feed)
cerebro.addstrategy(BandMLStrategy, neutral=True, objective="utility", interpolate=True)
cerebro.addanalyzer(PairAnalyzer)
(strategy,) = cerebro.run()
print(strategy.analyzers[0].result.summary())
