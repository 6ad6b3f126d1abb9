"""The false discovery rate of `cointel scan`, whose pairs share symbols and a market."""

import argparse

import numpy as np
from scipy.signal import lfilter

from cointel_bt.research._scan.pairs import examine_pairs
from cointel_bt.research._scan.scan import q_values

SYMBOLS, BARS, HALF_LIFE = 40, 1_000, 10


def universe(random, planted, rough):
    """Closes with a market, four sectors and unequal volatilities. Symbol 2k + 1 follows 2k."""

    def noise(rows):
        if not rough:
            return random.standard_normal((rows, BARS))
        volatility = np.exp(lfilter([0.1], [1, -0.98], random.standard_normal((rows, BARS))))
        return volatility * random.standard_t(4, (rows, BARS)) / 2

    beta, own = random.uniform(0.5, 1.5, (SYMBOLS, 1)), random.uniform(0.3, 2, (SYMBOLS, 1))
    returns = 0.01 * (beta * noise(1) + 0.5 * noise(4).repeat(10, axis=0) + own * noise(SYMBOLS))
    logs = np.cumsum(returns + random.normal(0.05, 0.05, (SYMBOLS, 1)) / 252, axis=1)
    for leader in range(0, 2 * planted, 2):
        shocks = returns[leader + 1] - returns[leader]
        logs[leader + 1] = logs[leader] + lfilter([1], [1, -(0.5 ** (1 / HALF_LIFE))], shocks)
    if rough:
        logs += 0.003 * random.choice([-1, 1], logs.shape)
    return np.exp(logs)


def shares(random, planted, rough):
    """Of the discoveries, the random walks and all unplanted pairs; of the planted, those found.

    A follower against a stranger is neither: its gap to its own leader reverts, and the rest of
    the ratio does not.
    """
    found = examine_pairs(universe(random, planted, rough), 252.0)
    follows_x, follows_y = ((leg % 2 == 1) & (leg < 2 * planted) for leg in (found.x, found.y))
    real = follows_y & (found.y == found.x + 1)
    selected = q_values(found.p_value) <= 0.05
    false = [selected[~follows_x & ~follows_y].sum(), selected[~real].sum()]
    return *np.divide(false, max(selected.sum(), 1)), selected[real].sum() / max(planted, 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--universes", type=int, default=500)
    count = parser.parse_args().universes
    print("| Returns | Planted | Random walks | Any unplanted pair | Planted pairs found |")
    for rough, planted in np.ndindex(2, 2):
        random = np.random.default_rng([rough, planted])
        results = np.transpose([shares(random, 10 * planted, rough) for _ in range(count)])
        cells = (f"{one.mean():.1%} ± {one.std() / np.sqrt(count):.1%} |" for one in results)
        print(f"| {'Rough' if rough else 'Gaussian'} | {10 * planted} |", *cells, flush=True)
