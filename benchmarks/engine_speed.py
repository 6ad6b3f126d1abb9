"""The engines against vectorbt and plain Backtrader, and how their time grows with the work.

Contenders take turns in one process on one thread. Each figure is the median CPU time of the turns.
The ledger's comparison needs vectorbt, which is no dependency of the project.
"""

import argparse
import itertools
import math
import os
import statistics
import time
from functools import partial

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import backtrader as bt
import numpy as np

from cointel_bt import Cointelation
from cointel_bt.engines import run_batch
from cointel_bt.feeds import simulate_pair, synthetic_pair
from cointel_bt.model import simulate
from cointel_bt.model._calendar import simulated_times
from cointel_bt.research import study
from cointel_bt.strategies import StochasticControlStrategy
from cointel_bt.trading import Rules
from cointel_bt.trading._ledger import Ledger

MODEL = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
PATHS, BARS = 500, 1_000


def side_by_side(contenders, turns):
    """Median CPU seconds of each, after one turn to warm up."""
    spent = {name: [] for name in contenders}
    for _ in range(1 + turns):
        for name, work in contenders.items():
            began = time.process_time()
            work()
            spent[name].append(time.process_time() - began)
    return {name: statistics.median(seconds[1:]) for name, seconds in spent.items()}


def print_ratios(title, seconds, bars):
    """The first contender is the baseline."""
    micro = {name: 1e6 * spent / bars[name] for name, spent in seconds.items()}
    baseline = next(iter(micro.values()))
    print(f"\n| {title} | µs a bar | Times faster |\n|---|---|---|")
    for name, each in micro.items():
        print(f"| {name} | {each:.3g} | {baseline / each:,.{_decimals(baseline / each)}f} |")


def _decimals(ratio):
    return 2 if ratio < 2 else 1 if ratio < 100 else 0


def ledger(turns):
    """Both legs rebalanced to given weights on every bar, with no policy."""
    import vectorbt

    close = np.ascontiguousarray(simulate(MODEL, BARS, paths=PATHS).transpose(1, 2, 0))
    tilt = np.random.default_rng(0).uniform(-0.45, 0.45, (BARS, 1, PATHS))
    weights = tilt * np.array([[1.0], [-1.0]])
    seconds = simulated_times(BARS, 252).astype(np.int64).tolist()
    columns = [array.transpose(0, 2, 1).reshape(BARS, -1) for array in (close, weights)]

    def theirs():
        return vectorbt.Portfolio.from_orders(
            *columns,
            size_type="targetpercent",
            fees=5e-4,
            init_cash=Rules.cash,
            group_by=np.arange(2 * PATHS) // 2,
            cash_sharing=True,
            call_seq="auto",
        )

    def ours(rules):
        account, equity = Ledger(rules, PATHS), np.empty((BARS, PATHS))
        for bar in range(BARS):
            account.advance(seconds[bar], close[bar], close[bar])
            account.order(weights[bar])
            equity[bar] = account.equity
        return equity

    alike = Rules(borrow_bps=0, fill="close", max_gross=math.inf)
    gap = np.abs(ours(alike) / theirs().value().to_numpy() - 1).max()
    contenders = {
        f"vectorbt {vectorbt.__version__} `from_orders`": theirs,
        "The same, with its equity on each bar": lambda: theirs().value(),
        "Ledger, same rules": partial(ours, alike),
        "Ledger, default rules": partial(ours, Rules()),
    }
    print_ratios("Ledger", side_by_side(contenders, turns), dict.fromkeys(contenders, PATHS * BARS))
    print(f"\nUnder the same rules, equity differs from vectorbt's by at most {gap:.0e} of itself.")


class Rebalance(bt.Strategy):
    """The baseline: two orders a bar, and nothing else."""

    def next(self):
        weight = 0.4 if len(self) % 2 else 0.3
        self.order_target_percent(self.datas[0], weight)
        self.order_target_percent(self.datas[1], -weight)


def in_cerebro(strategy, make_feeds):
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker.setcash(Rules.cash)
    for feed in make_feeds():
        cerebro.adddata(feed)
    cerebro.addstrategy(strategy)
    cerebro.run()


def pandas_feeds(bars):
    """A function that makes two fresh feeds from tables that are ready."""
    closes = simulate_pair(MODEL, bars).to_frame()
    names = ("open", "high", "low", "close")
    tables = [closes[[leg] * 4].set_axis(names, axis=1) for leg in closes]
    return lambda: [bt.feeds.PandasData(dataname=table) for table in tables]


def preset(turns):
    """Each strategy of the paper's preset through `run_batch`, training included."""
    plan = study(preset="paper", paths=2)._record.plan
    times, close = plan.times, plan.prices(range(PATHS))
    baseline = "Backtrader loop"
    contenders = {baseline: partial(in_cerebro, Rebalance, pandas_feeds(BARS))}
    for name in plan.policies:
        policy = plan.policy(name, range(PATHS))
        contenders[f"`{name}`"] = partial(run_batch, policy, times, close, plan.rules)
    bars = {**dict.fromkeys(contenders, PATHS * BARS), baseline: BARS}
    print_ratios("Paper preset", side_by_side(contenders, turns), bars)


def control(turns, bars=2_520):
    """Control against the loop. Its warm-up window counts in its time, and not in its bars."""
    longer = Rules.window + bars
    runs = {
        "Backtrader loop on `PandasData`": (Rebalance, pandas_feeds(bars)),
        "Control on `PandasData`": (StochasticControlStrategy, pandas_feeds(longer)),
        "Control on our feeds": (StochasticControlStrategy, partial(synthetic_pair, MODEL, longer)),
    }
    contenders = {name: partial(in_cerebro, *run) for name, run in runs.items()}
    print_ratios("In Cerebro", side_by_side(contenders, turns), dict.fromkeys(contenders, bars))


def scaling(turns):
    """Ten times the work, from simulation to statistics."""
    seeds = itertools.count()

    def whole(paths, bars):
        sizes = {"paths": paths, "bars": bars, "window": 0}
        study(MODEL, "switching", parameters="true", seed=next(seeds), **sizes)

    def in_backtrader(bars):
        in_cerebro(StochasticControlStrategy, partial(synthetic_pair, MODEL, Rules.window + bars))

    print("\n| Ten times the | Seconds before | Seconds after | Ratio |\n|---|---|---|---|")
    for title, small, large in (
        ("Paths of a study", partial(whole, 1_000, 1_000), partial(whole, 10_000, 1_000)),
        ("Bars of a study", partial(whole, 1_000, 1_000), partial(whole, 1_000, 10_000)),
        ("Bars in Backtrader", partial(in_backtrader, 2_000), partial(in_backtrader, 20_000)),
    ):
        before, after = side_by_side({"small": small, "large": large}, turns).values()
        print(f"| {title} | {before:.2f} | {after:.2f} | {after / before:.1f} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ledger, preset, control, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="+", choices=parts)
    parser.add_argument("--turns", type=int, default=5)
    options = parser.parse_args()
    for part in options.part:
        parts[part](options.turns)
