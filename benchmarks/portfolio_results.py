"""What the portfolio strategies earn on real universes, and how often the verdict is fooled.

    python benchmarks/portfolio_results.py PART [--data FOLDER]

FOLDER holds the real prices that the tests use, and defaults to COINTEL_TEST_DATA.
"""

import argparse
import os
import time
import warnings
from dataclasses import replace
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np

from cointel_bt import portfolio
from cointel_bt.engines._choice import run_universe
from cointel_bt.errors import DataWarning
from cointel_bt.feeds import load_universe, simulate_universe
from cointel_bt.policies._names import make_portfolio_policies
from cointel_bt.research._backtest.luck import bootstrap_runs
from cointel_bt.research._statistics.significance import SIZE
from cointel_bt.trading import PortfolioRules

FILES = {
    "us_large": ("universes/us_large.parquet", "universes/us_large_members.csv"),
    "us_with_leavers": ("universes/us_with_leavers.parquet", None),
    "us70": ("universe_us70.csv", None),
    "crypto": ("universes/crypto.parquet", "universes/crypto_members.csv"),
    "us_liquid": ("universes/us_liquid", "universes/us_liquid_members.csv"),
    "india": ("universes/india.parquet", "universes/india_members.csv"),
    "japan": ("universes/japan.parquet", "universes/japan_members.csv"),
}


def load(given, name, **span):
    prices, members = FILES[name]
    return load_universe(given.data / prices, members=members and given.data / members, **span)


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def sharpe(equity, bars_per_year):
    returns = equity.pct_change()
    return returns.mean() / returns.std() * bars_per_year**0.5


def results(given):
    """The three portfolio rules on each universe."""
    row(
        "Universe",
        "Strategy",
        "Sharpe",
        "From 2019",
        "Growth",
        "Volatility",
        "Drawdown",
        "Gross",
        "Turnover",
        "Break-even",
        "Losing years",
    )
    for name in list(FILES)[:4]:
        result = portfolio(load(given, name), "peers,peers-basic,distance")
        for one in result.statistics.itertuples():
            equity = result.equity[one.Index]
            years = np.diff(equity.groupby(equity.index.year).last(), prepend=result.rules.cash)
            late = sharpe(equity["2019":], result.rules.bars_per_year)
            shares = (one.annual_growth, one.volatility, one.max_drawdown, one.exposure)
            rest = (
                f"{one.turnover:.1f}",
                f"{one.break_even_bps:.0f}",
                f"{(years < 0).sum()} of {len(years)}",
            )
            row(name, one.Index, one.sharpe, late, *(f"{share:.1%}" for share in shares), *rest)


def costs(given):
    """peers, told of each cost."""
    levels = (0, 10, 20, 40)
    row("Universe", *(f"{cost} bp" for cost in levels))
    for name in list(FILES)[:3]:
        universe = load(given, name)
        row(name, *(metrics(universe, "peers", cost_bps=cost)["sharpe"] for cost in levels))


def article(given):
    """The pair strategies, on every pair that peers would choose."""
    row("Universe", "Strategy", "Sharpe", "From the spreads", "Turnover", "Beta", "CPU seconds")
    for name in given.universes.split(","):
        universe = load(given, name)
        for strategy in ("control", "adaptive", "zscore", "bands-ls", "bands", "switching", "mvc"):
            began = time.process_time()
            found = metrics(universe, strategy)
            shown = found[["sharpe", "pair_sharpe", "turnover", "market_beta"]]
            row(name, strategy, *shown, round(time.process_time() - began))


def metrics(universe, strategy, **settings):
    return portfolio(universe, strategy, **settings).statistics.loc[strategy]


def false_edges(given):
    """Sector-linked random walks with drifts, and quotes that err by 0.3%. Nothing reverts."""
    policies = make_portfolio_policies(None, {})
    row("Costs", "Universes", "Edges claimed")
    for label, rules in (
        ("Default", PortfolioRules()),
        ("None", PortfolioRules(cost_bps=0, borrow_bps=0)),
    ):
        claimed = 0
        for seed in range(given.count):
            universe = simulate_universe(30, 1260, seed, reverting=0, noise=0.003)
            runs = run_universe(replace(universe, groups={}), policies, rules)
            claimed += bool(bootstrap_runs(list(runs.values())).p_value.min() <= SIZE)
        row(label, given.count, f"{claimed / given.count:.1%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (results, costs, article, false_edges)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data", type=Path, default=os.environ.get("COINTEL_TEST_DATA", "."))
    parser.add_argument("--universes", default="us70,us_with_leavers,us_large")
    parser.add_argument("--count", type=int, default=400, help="simulated universes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    parts[arguments.part](arguments)
