"""Trade two Yahoo symbols in a plain Cerebro.

python feeds/from_yahoo.py [KO PEP]
"""

import sys

import backtrader as bt

from cointel_bt.errors import CointelError
from cointel_bt.feeds import pair_feeds
from cointel_bt.strategies import StochasticControlStrategy

symbols = sys.argv[1:] or ["KO", "PEP"]

cerebro = bt.Cerebro()
cerebro.broker.setcash(100_000)
cerebro.addstrategy(StochasticControlStrategy)
try:
    for feed in pair_feeds(*symbols, start="2015-01-01"):
        cerebro.adddata(feed)
    cerebro.run()
except CointelError as error:
    sys.exit(str(error))
print(f"Final equity: {cerebro.broker.getvalue():,.2f}")
