"""Random walks with the faults that real files have. No rule has a true edge on any of them."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from cointel_bt.feeds import simulate_universe

LIQUID, THIN = 50e6, 100e3


def no_fault(mid, random):
    return mid * random.lognormal(0, 0.003, mid.shape), None


def days_without_trades(mid, random):
    """Trades are 3% either side of the mid. On a third of the days the close repeats."""
    idle = random.random(mid.shape) < 1 / 3
    close = _held(mid * random.choice([0.97, 1.03], mid.shape), idle)
    return close, np.where(idle, 0.0, LIQUID / close)


def days_without_trades_or_volumes(mid, random):
    return days_without_trades(mid, random)[0], None


def pounds_for_pence(mid, random):
    """About once in two years, two closes are a hundredth of the price."""
    return np.where(_spells(random, mid.shape, 1 / 500, 2, 2), mid / 100, mid), None


def small_bad_prints(mid, random):
    """Four times a year, up to four closes are off by a fifth."""
    off = _spells(random, mid.shape, 1 / 63, 1, 4)
    return mid * np.where(off, random.choice([0.8, 1.2], mid.shape[1]), 1.0), None


def long_bad_prints(mid, random):
    """Once a year, one to four weeks of closes are half the price."""
    return np.where(_spells(random, mid.shape, 1 / 252, 5, 20), mid / 2, mid), None


def unadjusted_splits(mid, random):
    ratios = random.choice([1 / 2, 1 / 3, 2 / 3, 10], mid.shape)
    return mid * np.where(random.random(mid.shape) < 1 / 500, ratios, 1.0).cumprod(axis=0), None


def stale_runs(mid, random):
    """Ten times a year, the close stands still for 2 to 15 bars."""
    return _held(mid, _spells(random, mid.shape, 1 / 25, 2, 15)), None


def thin_symbols(mid, random):
    """Every other symbol hardly trades, and its quotes stray by 8% for days."""
    thin = np.arange(mid.shape[1]) % 2 == 0
    stray = lfilter([1], [1, -0.8], random.normal(0, 0.05, mid.shape), axis=0)
    close = mid * np.exp(stray * thin)
    return close, np.where(thin, THIN, LIQUID) / close * random.lognormal(0, 0.5, mid.shape)


FAULTS = {
    "None, but quotes that err by 0.3%": no_fault,
    "Days without trades": days_without_trades,
    "The same, without volumes": days_without_trades_or_volumes,
    "Pounds for pence, for two days": pounds_for_pence,
    "Prints off by a fifth, for days": small_bad_prints,
    "Prints off by half, for weeks": long_bad_prints,
    "Unadjusted splits": unadjusted_splits,
    "Stale runs": stale_runs,
    "Thin symbols whose quotes stray": thin_symbols,
}


def faulty_prices(fault, symbols, bars, seed):
    """A long table as a file would hold it, of symbols in sectors of up to four."""
    walks = simulate_universe(symbols, bars, seed, sectors=max(symbols // 4, 1), reverting=0)
    close, volume = fault(walks.close, np.random.default_rng([seed, 1]))
    index = pd.MultiIndex.from_product([walks.times, walks.symbols], names=["date", "symbol"])
    table = pd.DataFrame({"close": close.ravel()}, index)
    return (table if volume is None else table.assign(volume=volume.ravel())).reset_index()


def _spells(random, shape, chance, shortest, longest):
    """Marks spells that begin on any bar with that chance."""
    marked = np.zeros(shape, bool)
    for row, column in np.argwhere(random.random(shape) < chance):
        marked[row : row + random.integers(shortest, longest + 1), column] = True
    return marked


def _held(close, idle):
    """The close repeats where a symbol is idle."""
    return (
        pd.DataFrame(np.where(idle, np.nan, close)).ffill().fillna(pd.DataFrame(close)).to_numpy()
    )
