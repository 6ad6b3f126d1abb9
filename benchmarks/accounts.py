"""What real accounts would have earned with peers, and what an account costs in time.

    python -m benchmarks.accounts PART [--data FOLDER]

FOLDER holds the real prices that the tests use, and defaults to COINTEL_TEST_DATA.
"""

import argparse
import os
import time
import warnings
from functools import partial
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np

from benchmarks.portfolio_results import load, metrics, row
from cointel_bt import compare, portfolio
from cointel_bt.cli._trading import read_rate
from cointel_bt.engines._choice import run_universe
from cointel_bt.errors import DataWarning
from cointel_bt.feeds import load_pair
from cointel_bt.policies import Peers
from cointel_bt.trading import PortfolioRules
from cointel_bt.trading._account import PRESETS
from cointel_bt.trading._interest import as_rate, cash_returns

SIZES = (25_000, 100_000, 1_000_000, 100_000_000)


def presets(given):
    """Each preset at each size, from 2015, with interest at the Treasury bill's rate."""
    universe = load(given, "us_liquid", start="2013")
    bills = as_rate("interest", read_rate(str(given.data / "us_bill_rate.csv"), "--data"))
    traded = universe.times[PortfolioRules.window :]
    years = (traded[-1] - traded[0]) / np.timedelta64(1, "D") / 365.25
    growth = np.prod(1 + cash_returns(bills, traded)) ** (1 / years) - 1
    print(f"From {traded[0]} to {traded[-1]}, bills made {growth:.2%} a year.")
    row("Growth (Sharpe over bills; orders a year)", *(f"{size:,}" for size in SIZES))
    for account in (*PRESETS, None):
        terms = {"account": account, "interest": bills, "max_gross": 2}
        found = [metrics(universe, given.strategy, cash=size, **terms) for size in SIZES]
        cells = (
            f"{one.annual_growth:.1%} ({one.sharpe:.2f}; {one.orders / years:,.0f})"
            for one in found
        )
        row(account, *cells)


def kept(given):
    """How much of its Sharpe ratio without an account the strategy keeps at ib-tiered.

    Whole shares make the result jump with the size, so four sizes near each are run too.
    """
    row("Universe", "No account", "100,000", "Near it", "1,000,000", "Near it")
    for name, span in (
        ("us_liquid", {"start": "2013"}),
        ("us_liquid", {"start": "2003", "end": "2014"}),
        ("us70", {}),
        ("us_large", {"start": "2013"}),
    ):
        sharpe = partial(_sharpe, load(given, name, **span))
        plain, cells = sharpe(), []
        for size in SIZES[1:3]:
            found = [sharpe(account="ib-tiered", cash=size * by) for by in (1, 0.8, 0.9, 1.1, 1.2)]
            cells += [f"{found[0] / plain:.0%}", f"{np.mean(found) / plain:.0%}"]
        row(f"{name} {span}", plain, *cells)


def _sharpe(universe, **terms):
    (run,) = run_universe(universe, {"": Peers()}, PortfolioRules(max_gross=2, **terms)).values()
    returns = run.bars["equity"].pct_change()
    return returns.mean() / returns.std() * run.rules.bars_per_year**0.5


def speed(given):
    """The least CPU time of three runs, with and without ib-tiered, taken in turn."""
    universe = load(given, "us_liquid", start="2013")
    pair = load_pair(given.data / "pairs/ko_pep.csv", start="2010")
    row("Run", "Seconds", "With an account", "Ratio")
    for name, run in {
        "portfolio": partial(_judged, portfolio, universe, max_gross=2),
        "peers' engine alone": partial(_sharpe, universe),
        "adaptive and zscore on a pair": partial(_judged, compare, pair, "adaptive,zscore"),
        "all eight on a pair": partial(_judged, compare, pair),
    }.items():
        seconds = [[_seconds(run, account=one) for one in (None, "ib-tiered")] for _ in range(3)]
        without, under = np.min(seconds, axis=0)
        row(name, without, under, under / without)


def _judged(run, *arguments, **terms):
    return run(*arguments, **terms).verdict


def _seconds(run, **terms):
    began = time.process_time()
    run(**terms)
    return time.process_time() - began


if __name__ == "__main__":
    parts = {part.__name__: part for part in (presets, kept, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data", type=Path, default=os.environ.get("COINTEL_TEST_DATA", "."))
    parser.add_argument("--strategy", default="peers", help="for the part presets")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    parts[arguments.part](arguments)
