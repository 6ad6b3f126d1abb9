"""`scan` against statsmodels' `coint` with one lag, pair by pair, in CPU time on one core.

statsmodels is timed on a sample of the pairs, just before and just after each scan.
"""

import argparse
import os
import time
import warnings

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
import pandas as pd
from statsmodels.tsa.stattools import coint

from cointel_bt.research import scan

SAMPLE = 300


def universes(symbols, bars):
    random = np.random.default_rng(0)
    logs = np.cumsum(random.normal(0, 0.01, (bars, symbols)), axis=0)
    dates = pd.bdate_range("2000-01-03", periods=bars)
    closes = pd.DataFrame(100 * np.exp(logs), dates).add_prefix("S")
    yield "No gaps", closes
    listed = random.integers(bars // 2, size=symbols) * (random.random(symbols) < 0.2)
    yield "A fifth listed late", closes.mask(np.arange(bars)[:, None] < listed)
    yield "Each misses its own 1% of bars", closes.mask(random.random(closes.shape) < 0.01)


def statsmodels_seconds(closes):
    """A pair, without the time to align it."""
    random = np.random.default_rng(1)
    picks = (random.choice(closes.shape[1], 2, replace=False) for _ in range(SAMPLE))
    pairs = [closes.iloc[:, pick].dropna().to_numpy().T for pick in picks]
    began = time.process_time()
    for x, y in pairs:
        coint(y, x, maxlag=1, autolag=None)
    return (time.process_time() - began) / SAMPLE


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=500)
    parser.add_argument("--bars", type=int, default=2_500)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Universe | Scan | A pair | statsmodels, a pair | Ratio |")
    for name, closes in universes(options.symbols, options.bars):
        before = statsmodels_seconds(closes)
        began = time.process_time()
        pairs = len(scan(closes).pairs)
        spent = time.process_time() - began
        ours, theirs = spent / pairs, (before + statsmodels_seconds(closes)) / 2
        cells = (
            f"{spent:.1f} s | {ours * 1e6:.0f} µs | {theirs * 1e6:,.0f} µs | {theirs / ours:.0f}"
        )
        print(f"| {name} | {cells} |", flush=True)
