"""Simulated pairs, with dates."""

from dataclasses import asdict

import numpy as np

from cointel_bt.feeds._backtrader import LegFeed, to_feeds
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._synthetic.volumes import simulate_volumes
from cointel_bt.model._calendar import TRADING_DAYS, simulated_times
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._simulation import simulate


def simulate_pair(
    model: Cointelation, bars: int = 2000, seed: int = 0, *, bars_per_year: float = TRADING_DAYS
) -> Pair:
    """One path of the model as closes and volumes of the symbols X and Y, dated from 2000-01-03.

    Args:
        model: The parameters, per year.
        bars: How many prices of each symbol.
        seed: The same seed gives the same prices.
        bars_per_year: Sets the step, and how far apart the dates are.

    Example:
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.feeds import simulate_pair
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> simulate_pair(model, bars=500).to_frame().shape
        (500, 2)
    """
    close = np.ascontiguousarray(simulate(model, bars, seed=seed, bars_per_year=bars_per_year)[0])
    parameters = ", ".join(f"{name}={value:g}" for name, value in asdict(model).items())
    source = f"simulated with {parameters}, seed {seed}"
    times, volume = simulated_times(bars, bars_per_year), simulate_volumes(close, seed)
    return Pair(("X", "Y"), times, close, close, source, volume=volume)


def synthetic_pair(
    model: Cointelation, bars: int = 2000, seed: int = 0, *, bars_per_year: float = TRADING_DAYS
) -> tuple[LegFeed, LegFeed]:
    """The two Backtrader feeds of :func:`simulate_pair`, leader first.

    Args:
        model: The parameters, per year.
        bars: How many prices of each symbol.
        seed: The same seed gives the same prices.
        bars_per_year: Sets the step, and how far apart the dates are.

    Example:
        >>> import backtrader as bt
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.feeds import synthetic_pair
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> cerebro = bt.Cerebro()
        >>> for feed in synthetic_pair(model, bars=500, seed=1):
        ...     _ = cerebro.adddata(feed)
        >>> list(cerebro.datasbyname)
        ['X', 'Y']
    """
    return to_feeds(simulate_pair(model, bars, seed, bars_per_year=bars_per_year))
