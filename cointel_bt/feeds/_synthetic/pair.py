"""Simulated pairs, with dates."""

from dataclasses import asdict

import numpy as np

from cointel_bt.feeds._backtrader import LegFeed, to_feeds
from cointel_bt.feeds._pair import Pair
from cointel_bt.model._calendar import TRADING_DAYS, simulated_times
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._simulation import simulate


def simulate_pair(
    model: Cointelation, bars: int = 2000, seed: int = 0, *, bars_per_year: float = TRADING_DAYS
) -> Pair:
    """One path of the model as closes of the symbols X and Y, dated from 2000-01-03."""
    close = np.ascontiguousarray(simulate(model, bars, seed=seed, bars_per_year=bars_per_year)[0])
    parameters = ", ".join(f"{name}={value:g}" for name, value in asdict(model).items())
    source = f"simulated with {parameters}, seed {seed}"
    return Pair(("X", "Y"), simulated_times(bars, bars_per_year), close, close, source)


def synthetic_pair(
    model: Cointelation, bars: int = 2000, seed: int = 0, *, bars_per_year: float = TRADING_DAYS
) -> tuple[LegFeed, LegFeed]:
    """The two Backtrader feeds of :func:`simulate_pair`, leader first."""
    return to_feeds(simulate_pair(model, bars, seed, bars_per_year=bars_per_year))
