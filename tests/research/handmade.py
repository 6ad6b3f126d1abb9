"""Small pairs and policies whose outcome is known beforehand."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cointel_bt import Cointelation, compare
from cointel_bt.feeds import Pair, simulate_pair
from cointel_bt.policies import Policy

REVERTING = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=40, rho=0.7)
HOSTILE = ("<script>window.hacked=1</script>", "<b>A&B</b>%{y}")


@dataclass
class Fixed(Policy):
    x: float = 0.0
    y: float = 0.0

    def decide(self, bar):
        return self.x, self.y


def pair_of(close, step="D"):
    close = np.asarray(close, float)
    times = (np.datetime64("2020-01-01", step) + np.arange(len(close))).astype("datetime64[s]")
    return Pair(("A", "B"), times, close, close, "a test")


def walks(bars, seed, drift=(0.0, 0.0), step="D", volatility=0.01):
    returns = np.random.default_rng(seed).normal(drift, volatility, (bars, 2))
    return pair_of(100 * np.cumprod(1 + returns, axis=0), step)


@cache
def reverting_pair():
    return simulate_pair(REVERTING, 900, seed=3)


@cache
def comparison():
    """Every strategy on a pair that clearly reverts."""
    return compare(reverting_pair(), engine="batch", window=200)


@cache
def hostile_comparison():
    pair = replace(reverting_pair(), symbols=HOSTILE, source=HOSTILE[0], notes=(HOSTILE[0],))
    return compare(pair, {HOSTILE[0]: "switching", "=1+1": "hold"}, engine="batch", window=700)
