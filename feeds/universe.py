"""Trade a universe as a portfolio of pairs in a plain Cerebro.

python feeds/universe.py closes.csv
python feeds/universe.py a_folder_of_files
python feeds/universe.py KO PEP MO PM XOM CVX
"""

import sys

import backtrader as bt

from cointel_bt.errors import CointelError
from cointel_bt.feeds import universe_feeds
from cointel_bt.strategies import PortfolioStrategy

if len(sys.argv) < 2:
    sys.exit(__doc__)

cerebro = bt.Cerebro(stdstats=False)
cerebro.broker.setcash(100_000)
cerebro.addstrategy(PortfolioStrategy)
try:
    for feed in universe_feeds(*sys.argv[1:]):
        cerebro.adddata(feed)
    cerebro.run()
except CointelError as error:
    sys.exit(str(error))
print(f"Final equity: {cerebro.broker.getvalue():,.2f}")
