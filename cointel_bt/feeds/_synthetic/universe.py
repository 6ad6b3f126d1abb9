"""A simulated universe of shares in sectors, with dates."""

import numpy as np

from cointel_bt._checks import Floats, check_count, check_number
from cointel_bt.errors import SettingError
from cointel_bt.feeds._alignment.universe import MAX_SYMBOL_BARS
from cointel_bt.feeds._synthetic.volumes import simulate_volumes
from cointel_bt.feeds._universe import Universe
from cointel_bt.model._calendar import TRADING_DAYS, simulated_times

# Volatilities a year, about those of large companies' shares.
_MARKET, _SECTOR, _OWN = 0.16, 0.14, 0.20
_DRIFT, _DRIFT_SPREAD = 0.07, 0.05


def simulate_universe(
    symbols: int = 40,
    bars: int = 2000,
    seed: int = 0,
    *,
    sectors: int = 5,
    reverting: float = 0.5,
    half_life: float = 20.0,
    noise: float = 0.0,
) -> Universe:
    """Daily closes that move with a market, a sector and on their own, dated from 2000-01-03.

    Their volumes are those of liquid shares, and say nothing about later prices.

    Args:
        symbols: How many. They are named after their sector, as A1, B1, A2.
        bars: How many.
        seed: The same seed gives the same prices.
        sectors: From 1 to 26. They are the universe's groups.
        reverting: The share of a symbol's own variance that reverts. At 0, all are random walks
            with drifts of their own, and no rule has an edge.
        half_life: Of the reverting part, in bars.
        noise: The deviation of an error in each quote, as a share of the price.

    Example:
        >>> from cointel_bt.feeds import simulate_universe
        >>> simulate_universe(symbols=4, bars=100, sectors=2).symbols
        ('A1', 'B1', 'A2', 'B2')
    """
    from scipy.signal import lfilter

    check_count("symbols", symbols, 2)
    check_count("bars", bars, 2)
    check_count("seed", seed, 0)
    check_count("sectors", sectors, 1, 26)
    check_number("reverting", reverting, at_least=0, at_most=1)
    check_number("half_life", half_life, above=0)
    check_number("noise", noise, at_least=0, at_most=0.5)
    if symbols * bars > MAX_SYMBOL_BARS:
        raise SettingError(
            f"{symbols:,} symbols of {bars:,} bars are more than {MAX_SYMBOL_BARS:,} prices. "
            "Ask for fewer."
        )
    random, sector = np.random.default_rng(seed), np.arange(symbols) % sectors

    def shocks(count: int, volatility: float) -> Floats:
        return random.standard_normal((bars, count)) * (volatility / np.sqrt(TRADING_DAYS))

    beta, size = random.uniform(0.7, 1.3, (2, symbols))
    drift = random.normal(_DRIFT, _DRIFT_SPREAD, symbols) / TRADING_DAYS
    moves = drift + beta * shocks(1, _MARKET) + shocks(sectors, _SECTOR)[:, sector]
    moves += size * shocks(symbols, _OWN * np.sqrt(1 - reverting))
    transient = size * shocks(symbols, _OWN * np.sqrt(reverting))
    logs = moves.cumsum(axis=0) + lfilter([1], [1, -(0.5 ** (1 / half_life))], transient, axis=0)
    logs += noise * random.standard_normal(logs.shape)
    close = random.uniform(20, 200, symbols) * np.exp(logs)

    letters = [chr(ord("A") + one) for one in sector]
    names = tuple(f"{letter}{at // sectors + 1}" for at, letter in enumerate(letters))
    groups = {name: f"Sector {name[0]}" for name in names}
    times = simulated_times(bars, TRADING_DAYS)
    source, volume = f"a simulation with seed {seed}", simulate_volumes(close, seed)
    return Universe(names, times, close, close, None, groups, source, volume=volume)
