"""The adaptive strategy, which trades less as costs rise."""

import backtrader as bt

from cointel_bt import Cointelation
from cointel_bt.feeds import synthetic_pair
from cointel_bt.research import PairAnalyzer
from cointel_bt.strategies import AdaptiveStrategy

model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
cerebro = bt.Cerebro()
for feed in synthetic_pair(model, bars=1260, seed=1):
    cerebro.adddata(feed)
cerebro.optstrategy(AdaptiveStrategy, cost_bps=[1, 5, 20])
cerebro.addanalyzer(PairAnalyzer)
for (run,) in cerebro.run(maxcpus=1):
    row = run.analyzers[0].result.statistics.loc["adaptive"]
    print(f"{run.p.cost_bps:2} bp: Sharpe {row.sharpe:.2f}, turnover {row.turnover:.1f} a year")
