"""Paper trade a pair, or a portfolio of more symbols, from your own Cerebro.

    python feeds/live.py KO PEP --state ko_pep.db

Stop it at any moment. The same command carries on, and `cointel paper status` reads the same state.
"""

import argparse
import contextlib
import logging

import backtrader as bt

from cointel_bt.paper import Guards, LiveBroker
from cointel_bt.strategies import PortfolioStrategy, StochasticControlStrategy


def print_fill(order):
    done = order.executed
    print(f"Filled {done.size:+,.2f} {order.data._name} at {done.price:,.2f}")


class Control(StochasticControlStrategy):
    def notify_order(self, order):
        print_fill(order)


class Portfolio(PortfolioStrategy):
    def notify_order(self, order):
        print_fill(order)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("symbols", nargs="+", metavar="SYMBOL")
    parser.add_argument("--state", default="live.db", help="the file that holds the run")
    parser.add_argument("--broker", default="local", help="local, alpaca, ib or ccxt")
    parser.add_argument("--once", action="store_true", help="deal with the latest bar and exit")
    given = parser.parse_args()
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("cointel_bt.paper").setLevel(logging.INFO)

    guards = Guards(max_exposure=50_000)
    broker = LiveBroker(
        given.symbols, given.state, broker=given.broker, guards=guards, once=given.once
    )
    # With quicknotify, fills are reported as they happen and not with the next bar.
    cerebro = bt.Cerebro(quicknotify=True)
    cerebro.broker = broker
    for feed in broker.feeds():
        cerebro.adddata(feed)
    if len(given.symbols) == 2:
        cerebro.addstrategy(Control, gamma=-4)
    else:
        cerebro.addstrategy(Portfolio, policy="peers")
    with broker, contextlib.suppress(KeyboardInterrupt):
        cerebro.run()
    print(f"Equity: {broker.getvalue():,.2f}")


if __name__ == "__main__":
    main()
