"""A portfolio against vectorbt's bare ledger and against an idle Cerebro, and the whole command.

Contenders take turns in one process on one thread, as in engine_speed.py. Without --prices, the
universe is simulated. The ledger's comparison needs vectorbt, which is no dependency.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from engine_speed import print_ratios, side_by_side

# isort: split
import backtrader as bt
import numpy as np

from cointel_bt.engines._batch import trading_steps
from cointel_bt.engines._choice import run_universe
from cointel_bt.feeds import load_universe, simulate_universe, universe_feeds
from cointel_bt.policies import Peers
from cointel_bt.policies._portfolio.decider import PortfolioDecider
from cointel_bt.strategies import PortfolioStrategy
from cointel_bt.trading import PortfolioRules
from cointel_bt.trading._ledger import Ledger
from cointel_bt.trading._loop import TradingLoop


def ledger(given):
    """Every symbol rebalanced to given weights on every bar, beside peers with all its work."""
    import vectorbt

    universe = universe_of(given)
    close = universe.to_frame().ffill().bfill().to_numpy(copy=True).copy(order="C")
    weights = np.random.default_rng(0).uniform(-1, 1, close.shape) / close.shape[1]
    bars = list(zip(universe.times.astype(np.int64).tolist(), close[:, :, None], strict=True))

    def theirs():
        terms = {"fees": 5e-4, "init_cash": PortfolioRules.cash, "call_seq": "auto"}
        return vectorbt.Portfolio.from_orders(
            close, weights, size_type="targetpercent", group_by=True, cash_sharing=True, **terms
        ).value()

    def ours(rules):
        account, equity = Ledger(rules, 1, symbols=universe.symbols), np.empty((len(bars), 1))
        for row, (seconds, prices) in enumerate(bars):
            account.advance(seconds, prices, prices)
            account.order(weights[row, :, None])
            equity[row] = account.equity
        return equity[:, 0]

    def peers_alone():
        decider = PortfolioDecider(Peers(), universe.symbols, universe.groups)
        loop = TradingLoop(decider, PortfolioRules(), lambda *_: None)
        return [loop.ledger.equity for _ in trading_steps(loop, universe)]

    alike = PortfolioRules(borrow_bps=0, fill="close", max_gross=math.inf)
    contenders = {
        f"vectorbt {vectorbt.__version__} `from_orders` and `value()`": theirs,
        "Our ledger, same rules": partial(ours, alike),
        "Our ledger, default rules": partial(ours, PortfolioRules()),
        "`peers`, with its choosing of pairs": peers_alone,
        "The same, with its orders and profit by pair": partial(
            run_universe, universe, {"peers": Peers()}, PortfolioRules()
        ),
    }
    seconds = side_by_side(contenders, given.turns)
    print_ratios("A bar of one symbol", seconds, dict.fromkeys(contenders, close.size))
    gap = np.abs(ours(alike) / theirs().to_numpy() - 1).max()
    print(f"\nUnder the same rules, equity differs from vectorbt's by at most {gap:.0e} of itself.")


def cerebro(given):
    """The same feeds with a strategy that does nothing, and with PortfolioStrategy."""
    universe = universe_of(given)
    closes = universe.to_frame()

    def pandas_feeds():
        frames = ({"open": closes[name], "close": closes[name]} for name in closes)
        return [
            bt.feeds.PandasData(dataname=closes[[]].assign(**frame).dropna(), name=name)
            for frame, name in zip(frames, closes, strict=True)
        ]

    def run(feeds, strategy, **params):
        engine = bt.Cerebro(stdstats=False)
        for feed in feeds():
            engine.adddata(feed)
        engine.addstrategy(strategy, **params)
        engine.run()

    for title, feeds in (
        ("our feeds", partial(universe_feeds, universe)),
        ("PandasData", pandas_feeds),
    ):
        contenders = {
            "Idle Cerebro": partial(run, feeds, bt.Strategy),
            "`PortfolioStrategy`": partial(run, feeds, PortfolioStrategy, members=universe.members),
        }
        seconds = side_by_side(contenders, given.turns)
        print_ratios(f"On {title}", seconds, dict.fromkeys(contenders, closes.count().sum()))


def command(given):
    """``cointel portfolio`` with its report, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        source, out = given.prices or Path(folder, "prices.parquet"), Path(folder, "run")
        if not given.prices:
            universe_of(given).to_frame().to_parquet(source)
        members = ["--members", given.members] if given.members else []
        arguments = [
            sys.executable,
            "-m",
            "cointel_bt",
            "portfolio",
            source,
            *members,
            "--out",
            out,
        ]
        began = time.perf_counter()
        process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, used = os.wait4(process.pid, 0)
        if status:
            raise SystemExit("The command failed.")
        print(
            f"{time.perf_counter() - began:.1f} s by the clock, "
            f"{used.ru_utime + used.ru_stime:.1f} s of CPU, "
            f"{used.ru_maxrss / 1e6:.2f} GB at most, and a page of "
            f"{(out / 'report.html').stat().st_size / 1e6:.1f} MB"
        )


def universe_of(given):
    if given.prices:
        return load_universe(given.prices, members=given.members)
    return simulate_universe(given.symbols, given.bars, sectors=20)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ledger, cerebro, command)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--prices", help="a universe's file")
    parser.add_argument("--members", help="its members file")
    parser.add_argument("--symbols", type=int, default=100)
    parser.add_argument("--bars", type=int, default=2520)
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
