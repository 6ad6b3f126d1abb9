"""How long a portfolio takes to rebalance at a fake broker, and to restart.

    python benchmarks/paper_portfolio.py rebalance [--broker alpaca|ib|binanceusdm|bybit]
    python benchmarks/paper_portfolio.py restart

`rebalance` opens 50 longs and 50 shorts, paced as at the real broker. `restart` replays the warm-up
and a year of daily bars on 500 symbols, and then starts again with one more bar.
"""

import argparse
import itertools
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

from cointel_bt.brokers._ccxt import venue as ccxt_venue
from cointel_bt.feeds import simulate_universe
from cointel_bt.feeds._bars import take
from cointel_bt.paper import LiveBroker
from cointel_bt.paper._commands import runner
from cointel_bt.paper._commands.status import read_status
from cointel_bt.policies import Peers, PortfolioPolicy
from cointel_bt.trading import PortfolioRules

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.brokers.fakes import running

SYMBOLS, CASH = 100, 100_000


class LongsAndShorts(PortfolioPolicy):
    def decide(self, bar):
        sizes = np.linspace(0.002, 0.016, SYMBOLS // 2)
        return np.concatenate([sizes, -sizes[::-1]])


def trade(source, state, policy, **options):
    return runner.run(LiveBroker(source, state, **options), policy, lambda *_: None)


def throttled_client(*arguments, make=ccxt_venue._demo_client):
    """The adapter turns ccxt's own throttle off for a stand-in."""
    client = make(*arguments)
    client.enableRateLimit = True
    return client


def busiest(times, seconds):
    times = np.array(times)
    return (np.searchsorted(times, times + seconds) - np.arange(len(times))).max()


def rebalance(name, state):
    with running(name) as fake, mock.patch.object(ccxt_venue, "_demo_client", throttled_client):
        fake.list_symbols(SYMBOLS)
        fake.load([np.linspace(20, 60, SYMBOLS).round(2)] * 10)
        sent, accept = [], fake.accept
        fake.accept = lambda *order, **wire: sent.append(time.monotonic()) or accept(*order, **wire)
        venue = {"broker": fake.broker, "exchange": fake.exchange, "once": True}
        began = time.monotonic()
        trade(fake.symbols, state, LongsAndShorts(), rules=PortfolioRules(window=5), **venue)
        whole = time.monotonic() - began
    nets = itertools.accumulate(order.filled * order.price for order in fake.orders)
    print(f"{len(sent)} orders at {name} in {sent[-1] - sent[0]:.0f} s; the run took {whole:.0f} s")
    print(f"{len(fake.arrivals)} requests: at most {busiest(fake.arrivals, 1)} in a second", end="")
    print(f" and {busiest(fake.arrivals, 60)} in a minute; {busiest(sent, 1)} orders in a second")
    print(f"Largest net exposure: {max(map(abs, nets)) / CASH:.1%} of equity")


def timed(label, work):
    began = time.process_time()
    found = work()
    print(f"{label}: {time.process_time() - began:.1f} s of CPU; {found['orders']:,} orders so far")


def restart(state):
    whole = simulate_universe(500, 504 + 252 + 1, seed=1)
    year = take(whole, slice(-1))
    timed("Replay", lambda: trade(year, state, Peers()))
    timed("Status", lambda: read_status(state))
    timed("Restart with no new bar", lambda: trade(year, state, Peers()))
    timed("Restart with a new bar", lambda: trade(whole, state, Peers()))
    print(f"State file: {state.stat().st_size / 1e6:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["rebalance", "restart"])
    parser.add_argument("--broker", default="alpaca")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        state = Path(folder, "portfolio.db")
        if given.what == "restart":
            restart(state)
        else:
            rebalance(given.broker, state)


if __name__ == "__main__":
    main()
