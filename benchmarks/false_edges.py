"""How often the verdict claims an edge on random walks, and how often it finds a real one.

    python benchmarks/false_edges.py [--pairs 400] [--bars 1764] [--seed 0]

Every built-in strategy trades every pair. The pairs run side by side for speed, and each then goes
through the function that decides the verdict of ``compare``.
"""

import argparse
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cointel_bt import Cointelation
from cointel_bt.engines._run import Run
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
    ledger, rows = loop.ledger, []
    for seconds, prices in zip(times.astype(int).tolist(), close.transpose(1, 2, 0), strict=True):
        if loop.step(seconds, prices, prices):
            traded = np.abs(ledger.trade * ledger.price).sum(axis=0)
            rows.append([*prices, *ledger.held, ledger.equity, traded])
    nothing, traded_times = pd.DataFrame(), pd.DatetimeIndex(times[rules.window :])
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


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pairs", type=int, default=400)
    parser.add_argument("--bars", type=int, default=1764, help="504 of them are the window")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| Pairs | Default costs | No costs |\n|---|---|---|")
    for name, close in worlds(options.pairs, options.bars, options.seed):
        rates = [(p_values(close, rules) <= SIZE).any(axis=1).mean() for rules in (Rules(), FREE)]
        print(f"| {name} | {rates[0]:.1%} | {rates[1]:.1%} |", flush=True)


if __name__ == "__main__":
    main()
