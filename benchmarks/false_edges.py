"""How often the verdict claims an edge on random walks, and how often it finds a real one.

    python -m benchmarks.false_edges [--pairs 400] [--bars 1764] [--seed 0]
    python -m benchmarks.false_edges --faults [--count 200] [--seed 0]

Every built-in strategy trades every pair. The pairs run side by side for speed, and each then goes
through the function that decides the verdict of ``compare``.

With --faults, random walks with each kind of bad price are read as a user's table would be, and go
through ``portfolio`` (16 symbols) and ``compare`` (three strategies), over two traded years.
"""

import argparse
import math
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.faulty_prices import FAULTS, faulty_prices
from cointel_bt import Cointelation, compare, portfolio
from cointel_bt.engines._run import Run
from cointel_bt.errors import DataWarning
from cointel_bt.feeds import Pair
from cointel_bt.model import simulate
from cointel_bt.model._calendar import simulated_times
from cointel_bt.policies._names import make_policies
from cointel_bt.policies._pair_decider import PairDecider
from cointel_bt.research._backtest.luck import bootstrap_runs
from cointel_bt.research._statistics.significance import SIZE
from cointel_bt.trading import Rules
from cointel_bt.trading._loop import TradingLoop

FREE = Rules(cost_bps=0, borrow_bps=0)
COLUMNS = ["price_x", "price_y", "weight_x", "weight_y", "equity", "traded"]
COLUMNS += ["profit_x", "profit_y"]
PAIR_STRATEGIES = "control,zscore,hold"


def random_walks(pairs, bars, seed, *, drift=(0.0, 0.0), rho=0.0, stormy=False):
    """Closes of shape (pairs, bars, 2) with 20% volatility, whose mean returns are ``drift``."""
    random = np.random.default_rng(seed)
    shape = (bars, pairs, 2)
    shocks = random.standard_t(5, shape) * math.sqrt(0.6) if stormy else random.normal(size=shape)
    shocks[..., 1] = rho * shocks[..., 0] + math.sqrt(1 - rho**2) * shocks[..., 1]
    variance = np.ones((pairs, 2))
    for shock in shocks if stormy else ():
        # GARCH(1, 1), with the persistence of daily share prices.
        shock *= np.sqrt(variance)
        variance = 0.02 + 0.08 * shock**2 + 0.9 * variance
    returns = np.array(drift) / 252 + (0.2 / math.sqrt(252) * shocks).clip(-0.5, 0.5)
    return 100 * np.cumprod(1 + returns, axis=0).transpose(1, 0, 2)


def p_values(close, rules, strategies=None):
    """Luck p of each pair (rows) and strategy (columns)."""
    times = simulated_times(close.shape[1], 252)
    policies = make_policies(strategies, {})
    runs = [_runs(name, policy, times, close, rules) for name, policy in policies.items()]
    rows = [bootstrap_runs(of_one_pair).p_value for of_one_pair in zip(*runs, strict=True)]
    return pd.DataFrame(rows, columns=list(policies))


def _runs(name, policy, times, close, rules) -> Iterator[Run]:
    """A run for each pair, with the columns that the test for luck reads."""
    loop = TradingLoop(PairDecider(policy, len(close)), rules, lambda *_: None)
    ledger, rows, values = loop.ledger, [], 0.0
    for seconds, prices in zip(times.astype(int).tolist(), close.transpose(1, 2, 0), strict=True):
        if loop.step(seconds, prices, prices):
            traded = np.abs(ledger.trade * ledger.price).sum(axis=0)
            before, values = values, ledger.shares * prices
            profit = values - before - ledger.trade * ledger.price
            rows.append([*prices, *ledger.held, ledger.equity, traded, *profit])
    nothing, traded_times = (
        pd.DataFrame(columns=["date", "symbol", "cost"]),
        pd.DatetimeIndex(times[rules.window :]),
    )
    for prices, table in zip(close, np.transpose(rows, (2, 0, 1)), strict=True):
        pair, bars = (
            Pair(("X", "Y"), times, prices, prices),
            pd.DataFrame(table, traded_times, COLUMNS),
        )
        yield Run(name, pair, loop.rules, {}, bars, nothing, nothing, ())


def worlds(pairs, bars, seed):
    """Each kind of pair, by name."""
    yield "Unrelated, no drift", random_walks(pairs, bars, seed)
    yield (
        "Unrelated, fat tails and clustered volatility",
        random_walks(pairs, bars, seed + 1, stormy=True),
    )
    yield (
        "Correlated 0.7, both rising 20% a year",
        random_walks(pairs, bars, seed + 2, drift=(0.2, 0.2), rho=0.7),
    )
    yield (
        "Correlated 0.7, one rising 20% a year",
        random_walks(pairs, bars, seed + 3, drift=(0.2, 0.0), rho=0.7),
    )
    for kappa in (4, 10):
        model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=kappa, rho=0.7)
        name = f"Reverting, half-life {model.half_life * 252:.0f} bars"
        yield name, simulate(model, bars, paths=pairs, seed=seed)


def claims(fault, symbols, seed):
    """Whether an edge is claimed, and whether one would be if all prices were trusted."""
    prices = faulty_prices(fault, symbols, 756, seed)
    if symbols == 2:
        result = compare(prices, PAIR_STRATEGIES, engine="batch", window=252)
    else:
        result = portfolio(prices, window=252)
    metrics = result._record.metrics.values()
    claimed = any(one.p_value <= SIZE for one in metrics)
    return claimed, claimed or any(one.rests_on for one in metrics)


def with_faults(count, seed):
    warnings.simplefilter("ignore", DataWarning)
    print("| Fault | Portfolio | If trusted | Pair | If trusted |\n|---|--:|--:|--:|--:|")
    for name, fault in FAULTS.items():
        rates = [
            np.mean([claims(fault, symbols, seed + one) for one in range(count)], axis=0)
            for symbols in (16, 2)
        ]
        print(f"| {name} |", *(f"{rate:.1%} |" for rate in np.ravel(rates)), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pairs", type=int, default=400)
    parser.add_argument("--bars", type=int, default=1764, help="504 of them are the window")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", action="store_true")
    parser.add_argument("--count", type=int, default=200, help="of each fault")
    options = parser.parse_args()
    if options.faults:
        with_faults(options.count, options.seed)
        return
    print("| Pairs | Default costs | No costs |\n|---|---|---|")
    for name, close in worlds(options.pairs, options.bars, options.seed):
        rates = [(p_values(close, rules) <= SIZE).any(axis=1).mean() for rules in (Rules(), FREE)]
        print(f"| {name} | {rates[0]:.1%} | {rates[1]:.1%} |", flush=True)


if __name__ == "__main__":
    main()
