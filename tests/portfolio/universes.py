"""Small ragged universes, and a ledger that knows nothing of the package's."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cointel_bt.engines._choice import run_universe
from cointel_bt.feeds import Universe, read_members, simulate_universe
from cointel_bt.policies import PortfolioPolicy
from cointel_bt.policies._names import make_portfolio_policies
from cointel_bt.trading import PortfolioRules

WINDOW = 60
#: Weights of version 1, dated before the simulated prices begin.
LEARNED_V1 = Path(__file__).with_name("learned-v1.json")
#: Settings that make each strategy choose pairs several times in a short run.
QUICK = {
    "peers": {"reselect": 15},
    "learned": {"reselect": 15, "weights_file": str(LEARNED_V1)},
    "distance": {"reselect": 10, "books": 3, "pairs": 4, "entry": 1.0},
    "zscore": {"reselect": 40, "lookback": 30, "entry": 1.0},
    "control": {"reselect": 40},
    "hold": {"reselect": 40},
}


def ragged(seed=0, symbols=12, bars=200, opens=True):
    """With gaps, a late listing, a long halt, a delisting, and members that come and go."""
    universe = simulate_universe(symbols, bars, seed, sectors=3)
    random, close = np.random.default_rng(seed), universe.close.copy()
    close[random.random(close.shape) < 0.012] = np.nan
    close[: WINDOW // 2, 0] = close[110:118, 1] = close[random.integers(90, 160) :, 2] = np.nan
    opened = close * np.exp(random.normal(0, 0.003, close.shape)) if opens else close
    dates, names = pd.DatetimeIndex(universe.times), universe.symbols
    spells = [(name, dates[0], None) for name in names[:3] + names[5:]]
    spells += [(names[3], dates[0], dates[100]), (names[3], dates[140], None)]
    spells += [(names[4], dates[85], None)]
    members = read_members(pd.DataFrame(spells, columns=["symbol", "start", "end"]))
    return replace(universe, close=close, open=opened, members=members, groups={})


def universe_of(closes, opens=None, members=None):
    """From a list of closes for each symbol, on business days from Monday 2024-01-01."""
    close = np.array(list(closes.values()), float).T.copy()
    opened = close if opens is None else np.array(list(opens.values()), float).T.copy()
    times = pd.bdate_range("2024-01-01", periods=len(close)).to_numpy().astype("datetime64[s]")
    if members is not None:
        members = read_members(pd.DataFrame(members, columns=["symbol", "start", "end"]))
    return Universe(tuple(closes), times, close, opened, members)


@dataclass
class Scripted(PortfolioPolicy):
    """Asks for each target in turn, then keeps its shares."""

    targets: tuple = ()

    def decide(self, bar):
        return self.targets[bar.index] if bar.index < len(self.targets) else None


def run(universe, strategy, engine="batch", settings=None, **rules):
    if isinstance(strategy, str):
        settings = {**QUICK.get(strategy, {}), **(settings or {})}
        rules = {"window": WINDOW, **rules}
    policies = make_portfolio_policies([strategy], settings or {})
    (found,) = run_universe(universe, policies, PortfolioRules(**rules), engine).values()
    return found


def scripted(universe, *targets, engine="batch", **rules):
    free = {"window": 0, "bars_per_year": 252, "cost_bps": 0, "borrow_bps": 0, "cash": 1000}
    return run(universe, Scripted(targets), engine, **{**free, **rules})


def fills(run):
    bar = {date: at for at, date in enumerate(run.bars.index)}
    rows = run.orders.itertuples()
    return [(bar[one.date], one.symbol, round(one.shares, 9), one.price) for one in rows]


def equity_from_orders(orders, closes, dates, cash=100_000, borrow_bps=50):
    """Equity, and profit by symbol, from a table of fills, the closes and the calendar."""
    shares, marks, flows = defaultdict(float), {}, defaultdict(float)
    fills = dict(list(orders.groupby("date")))
    equity, before = [], None
    for date in dates:
        for symbol, held in shares.items():
            if held < 0:
                flows[symbol] += (
                    held * marks[symbol] * borrow_bps / 1e4 * (date - before).days / 365
                )
        for fill in fills[date].itertuples() if date in fills else ():
            shares[fill.symbol] += fill.shares
            flows[fill.symbol] -= fill.shares * fill.price + fill.cost
        marks.update(closes.loc[date].dropna())
        profit = {symbol: flows[symbol] + shares[symbol] * marks[symbol] for symbol in shares}
        equity.append(cash + sum(profit.values()))
        before = date
    return np.array(equity), profit
