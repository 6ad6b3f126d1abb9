"""Small pairs, scripted policies and a plain ledger, for tests of the core."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cointel_bt import Cointelation
from cointel_bt.engines._choice import run_pair
from cointel_bt.feeds import Pair, simulate_pair
from cointel_bt.policies import Policy
from cointel_bt.policies._names import BUILT_IN, make_policy
from cointel_bt.trading import Rules

STRATEGIES = list(BUILT_IN)
REVERTING = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=12.0, rho=0.6, level=0.4)


@dataclass
class Scripted(Policy):
    """Asks for each target in turn, then keeps its shares."""

    targets: tuple = ()

    def decide(self, bar):
        return self.targets[bar.index] if bar.index < len(self.targets) else None


def pair_of(closes, opens=None, dates=None):
    close = np.array(closes, float)
    dates = pd.bdate_range("2024-01-01", periods=len(close)) if dates is None else dates
    times = pd.DatetimeIndex(dates).to_numpy().astype("datetime64[s]")
    return Pair(("A", "B"), times, close, close if opens is None else np.array(opens, float))


def gappy_pair(bars=260, seed=1, model=REVERTING):
    """A simulated pair whose opens gap away from the last closes."""
    pair = simulate_pair(model, bars, seed)
    gaps = np.exp(np.random.default_rng(seed).normal(0, 0.004, pair.close.shape))
    return replace(pair, open=np.vstack([pair.close[:1], pair.close[:-1]]) * gaps)


def reshaped(pair, change):
    return replace(pair, close=change(pair.close), open=change(pair.open))


def run(pair, strategy, engine="batch", settings=None, **rules):
    name, policy = make_policy(strategy, settings or {})
    return run_pair(pair, {name: policy}, Rules(**rules), engine)[name]


def equity_by_hand(bars, pair, cash=100_000, cost_bps=5, borrow_bps=50, at_close=False):
    """Equity and costs from nothing but each bar's shares, the prices and the calendar."""
    first = len(pair) - len(bars)
    held, last_close, last_day, equity, costs = [0.0, 0.0], [0.0, 0.0], None, [], []
    for row, (date, bar) in enumerate(bars.iterrows()):
        close = pair.close[first + row]
        price = close if at_close else pair.open[first + row]
        days = 0 if last_day is None else (date.date() - last_day).days
        paid = 0.0
        for leg, shares in enumerate([bar.shares_x, bar.shares_y]):
            if held[leg] < 0:
                paid += -held[leg] * last_close[leg] * borrow_bps / 10_000 * days / 365
            paid += abs(shares - held[leg]) * price[leg] * cost_bps / 10_000
            cash -= (shares - held[leg]) * price[leg]
            held[leg] = shares
        cash -= paid
        last_close, last_day = close, date.date()
        equity.append(cash + held[0] * close[0] + held[1] * close[1])
        costs.append(paid)
    return np.array(equity), np.array(costs)
