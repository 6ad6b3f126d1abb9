"""False alarms and power of the test behind `cointel fit` and `cointel scan`, by simulation.

Engle-Granger, as `fit` reports it, is run on a few of the same paths.
"""

import argparse

import numpy as np
from scipy.signal import lfilter

from cointel_bt.model import Cointelation, simulate
from cointel_bt.model._reversion import reversion_test
from cointel_bt.research._fit.fit import _engle_granger

CHUNK = 500
DAILY = 0.2 / np.sqrt(252)


def steps(random, shape, rho=0.7, tails=None):
    """Log returns of two legs, of shape (2, paths, bars)."""
    noise = random.standard_normal((2, *shape))
    if tails:
        noise = random.standard_t(tails, (2, *shape)) * np.sqrt(1 - 2 / tails)
    noise[1] = rho * noise[0] + np.sqrt(1 - rho**2) * noise[1]
    return DAILY * noise


def walk(returns):
    return np.cumsum(returns, axis=-1)


def clustered(random, shape):
    shocks = random.standard_normal((2, *shape)) * 0.1
    return walk(steps(random, shape, tails=5) * np.exp(lfilter([1], [1, -0.98], shocks)))


def shifted(early, late):
    def logs(random, shape):
        return walk(
            steps(random, shape) * np.where(np.arange(shape[1]) < shape[1] / 5, early, late)
        )

    return logs


def bounced(size):
    """Each leg's noise is sized so that the ratio's is ``size`` times its step."""

    def logs(random, shape):
        bounce = random.choice([-1, 1], (2, *shape)) * size * DAILY * np.sqrt(1 - 0.7)
        return walk(steps(random, shape)) + bounce

    return logs


def late(random, shape):
    """Y closes half a bar before X."""
    fine = walk(steps(random, (shape[0], 2 * shape[1]))) / np.sqrt(2)
    return np.stack([fine[0, :, 1::2], fine[1, :, ::2]])


def stale(share):
    def logs(random, shape):
        x, y = walk(steps(random, shape))
        traded = np.where(random.random(shape) < share, 0, np.arange(shape[1]))
        return np.stack([x, np.take_along_axis(y, np.maximum.accumulate(traded, axis=1), axis=1)])

    return logs


def bad_tick(random, shape):
    logs = walk(steps(random, shape))
    logs[1, np.arange(shape[0]), random.integers(shape[1], size=shape[0])] += np.log(2)
    return logs


def drifting(x, y):
    return lambda random, shape: walk(steps(random, shape) + np.reshape([x, y], (2, 1, 1)) / 252)


NULLS = {
    "Correlation 0.7": lambda random, shape: walk(steps(random, shape)),
    "Correlation -0.6": lambda random, shape: walk(steps(random, shape, -0.6)),
    "Both drift 30% a year": drifting(0.3, 0.3),
    "One drifts 15% a year": drifting(0.15, 0.0),
    "Student tails, 3 degrees": lambda random, shape: walk(steps(random, shape, tails=3)),
    "Clustered volatility": clustered,
    "Volatility falls to a quarter": shifted(2.0, 0.5),
    "Volatility quadruples": shifted(0.5, 2.0),
    "Bounce of one step": bounced(1),
    "Bounce of two steps": bounced(2),
    "Closes half a bar apart": late,
    "One close doubled in error": bad_tick,
    "One leg stale on 20% of bars": stale(0.2),
    "One leg stale on 50% of bars": stale(0.5),
    "Bounce of three steps": bounced(3),
}


def p_values(make, paths, bars):
    random = np.random.default_rng(bars)
    chunks = (np.exp(make(random, (CHUNK, bars))) for _ in range(paths // CHUNK))
    return np.concatenate([reversion_test(x, y).p_value for x, y in chunks])


def classic(x, y):
    return np.mean([_engle_granger(*legs)["p_value"] < 0.05 for legs in zip(x, y, strict=True)])


def false_alarms(paths, few):
    print("| Random walks | 252 bars | 2,520 bars | Engle-Granger, 252 bars |")
    for name, make in NULLS.items():
        rates = [np.mean(p_values(make, paths, bars) < 0.05) for bars in (252, 2520)]
        rates.append(classic(*np.exp(make(np.random.default_rng(0), (few, 252)))))
        print(f"| {name} |", *(f"{rate:.1%} |" for rate in rates), flush=True)


def far_tail(paths):
    levels = (1e-2, 1e-3, 1e-4, 1e-5)
    print(f"| Of {paths:,} pairs of 252 bars |", *(f"p < {level:g} |" for level in levels))
    for name in ("Correlation 0.7", "Clustered volatility", "Closes half a bar apart"):
        p = p_values(NULLS[name], paths, 252)
        print(f"| {name} |", *(f"{(p < level).sum():,} |" for level in levels), flush=True)


def power(paths, few):
    print("| Half-life, bars | Bars | rho = 0.7 | rho = -0.6 | Engle-Granger, 0.7 | -0.6 |")
    for half_life, bars in ((1, 252), (5, 252), (21, 504), (63, 1260), (63, 2520), (126, 2520)):
        ours, theirs = [], []
        for rho in (0.7, -0.6):
            model = Cointelation(0.05, 0.2, 0.2, np.log(2) * 252 / half_life, rho)
            # The first bars are dropped, so that the gap does not start at zero.
            prices = simulate(model, bars + 3 * half_life, seed=1, paths=paths)[:, -bars:]
            x, y = np.ascontiguousarray(prices.transpose(2, 0, 1))
            ours.append(np.mean(reversion_test(x, y).p_value < 0.05))
            theirs.append(classic(x[:few], y[:few]))
        print(f"| {half_life} | {bars:,} |", *(f"{rate:.0%} |" for rate in ours + theirs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=5_000, help=f"a multiple of {CHUNK}")
    count = parser.parse_args().paths
    false_alarms(count, count // 20)
    far_tail(100 * count)
    power(count // 5, count // 50)
