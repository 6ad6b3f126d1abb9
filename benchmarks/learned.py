"""What learned earns beside peers, what it costs in time, and how often it fools the verdict.

    python -m benchmarks.learned PART [--data FOLDER]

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

from benchmarks.portfolio_results import load, row, sharpe
from cointel_bt import portfolio
from cointel_bt.engines._choice import run_universe
from cointel_bt.errors import DataWarning
from cointel_bt.feeds import load_universe, simulate_universe
from cointel_bt.policies import Learned, Peers
from cointel_bt.research._backtest.luck import bootstrap_runs
from cointel_bt.research._statistics.significance import SIZE
from cointel_bt.trading import PortfolioRules

#: A universe, the rules, and the years from which it is measured. "" is its first traded bar.
CASES = (
    ("us_liquid", {}, ("2006", "2015", "2020")),
    ("india", {}, ("", "2020")),
    ("japan", {}, ("",)),
    ("us_with_leavers", {}, ("",)),
    ("us_liquid", {"cost_bps": 20}, ("2006",)),
    ("us_liquid", {"account": "ib-tiered", "cash": 250_000}, ("2006",)),
)
PAIRS = ("goog_googl", "spy_ivv", "ko_pep", "xom_cvx", "hd_low", "gs_ms", "v_ma")
TWINS = (["GOOG", "GOOGL"], ["FOX", "FOXA"], ["NWS", "NWSA"], ["IVV", "SPY"])


def both(universe, weights_file=None, **rules):
    policies = {"learned": Learned(weights_file=weights_file), "peers": Peers()}
    return run_universe(universe, policies, PortfolioRules(**rules))


def results(given):
    """Net Sharpe ratios and mean returns a year, walk-forward."""
    row("Universe", "Rules", "From", "learned", "A year", "peers", "A year")
    loaded = {name: load(given, name) for name in dict.fromkeys(case[0] for case in CASES)}
    for name, rules, years in CASES:
        runs = both(loaded[name], given.weights_file, **rules)
        for start in years:
            cells = []
            for run in runs.values():
                equity, year = run.bars["equity"].loc[start or None :], run.rules.bars_per_year
                cells += [sharpe(equity, year), f"{equity.pct_change().mean() * year:.1%}"]
            row(name, rules or "default", equity.index[0].year, *cells)


def twins(given):
    """Near twins among other symbols: their share of the book, and their money, from 2016."""
    prices = {
        "us_large": load(given, "us_large", start="2014-04-03"),
        "14 shares and funds": load_universe(
            *(given.data / f"pairs/{name}.csv" for name in PAIRS), start="2014-04-03"
        ),
    }
    row("Universe", "Twins", "Strategy", "Share of gross", "Net profit", "As a pair", "Trading")
    for name, universe in prices.items():
        for strategy, run in both(universe).items():
            for pair in (pair for pair in TWINS if set(pair) <= set(universe.symbols)):
                held = run.weights.abs().sum()
                spells = run.pairs[run.pairs["x"].isin(pair) & run.pairs["y"].isin(pair)]
                money = run.symbols["profit"][pair].sum(), spells["profit"].sum()
                paid = run.orders["cost"][run.orders["symbol"].isin(pair)].sum()
                share = f"{held[pair].sum() / held.sum():.1%}"
                row(name, "/".join(pair), strategy, share, *map(round, (*money, paid)))


def simulated(symbols, bars, seed=0, **kind):
    """With opens and volumes, and dated so that the shipped weights serve every bar."""
    universe = simulate_universe(symbols, bars, seed, **kind)
    close, random = universe.close, np.random.default_rng(seed)
    opened = np.sqrt(close * np.vstack([close[:1], close[:-1]]))
    opened *= np.exp(random.normal(0, 0.003, close.shape))
    return replace(
        universe, times=universe.times + np.timedelta64(3654, "D"), groups={}, open=opened
    )


def speed(given):
    """The least CPU time of three runs, taken in turn."""
    row("Symbols", "Run", "peers", "learned", "Ratio")
    for symbols in (50, 500):
        universe = simulated(symbols, 1500)
        for run in (_engine_alone, _with_verdict):
            seconds = [[_seconds(run, universe, one) for one in (Peers, Learned)] for _ in range(3)]
            peers, learned = np.min(seconds, axis=0)
            row(symbols, run.__name__.replace("_", " ").strip(), peers, learned, learned / peers)


def _engine_alone(universe, policy):
    return run_universe(universe, {"": policy}, PortfolioRules())


def _with_verdict(universe, policy):
    return portfolio(universe, [policy]).verdict


def _seconds(run, universe, policy):
    began = time.process_time()
    run(universe, policy())
    return time.process_time() - began


def false_edges(given):
    """Sector-linked random walks whose closes err by 0.3%, traded for free. Nothing reverts."""
    rules, claimed = PortfolioRules(cost_bps=0, borrow_bps=0), 0
    for seed in range(given.count):
        universe = simulated(30, 1000, seed, reverting=0, noise=0.003)
        runs = run_universe(replace(universe, open=universe.close), {"": Learned()}, rules)
        claimed += bool(bootstrap_runs(list(runs.values())).p_value.min() <= SIZE)
    row("Universes", "Edges claimed")
    row(given.count, f"{claimed / given.count:.1%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (results, twins, speed, false_edges)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data", type=Path, default=os.environ.get("COINTEL_TEST_DATA", "."))
    parser.add_argument("--weights-file", help="for the part results")
    parser.add_argument("--count", type=int, default=100, help="simulated universes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    parts[arguments.part](arguments)
