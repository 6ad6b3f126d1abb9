"""Trade a pair from price files in a plain Cerebro.

python feeds/from_file.py both_legs.csv
python feeds/from_file.py ko.csv pep.csv
"""

import sys

import backtrader as bt

from cointel_bt.errors import CointelError
from cointel_bt.feeds import pair_feeds
from cointel_bt.strategies import StochasticControlStrategy

if len(sys.argv) < 2:
    sys.exit(__doc__)

cerebro = bt.Cerebro()
cerebro.broker.setcash(100_000)
cerebro.addstrategy(StochasticControlStrategy)
try:
    for feed in pair_feeds(*sys.argv[1:]):
        cerebro.adddata(feed)
    cerebro.run()
except CointelError as error:
    sys.exit(str(error))
print(f"Final equity: {cerebro.broker.getvalue():,.2f}")
