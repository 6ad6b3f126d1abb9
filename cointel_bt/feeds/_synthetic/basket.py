"""Simulated baskets, with dates: as a table for ``scan``, and as Backtrader feeds."""

from typing import TYPE_CHECKING

import pandas as pd

from cointel_bt.feeds._pair import align
from cointel_bt.model._basket import Basket
from cointel_bt.model._calendar import TRADING_DAYS, simulated_times

if TYPE_CHECKING:
    from cointel_bt.feeds._backtrader import LegFeed


def simulate_basket(
    basket: Basket, bars: int = 2000, seed: int = 0, *, bars_per_year: float = TRADING_DAYS
) -> pd.DataFrame:
    """One path as closes of the symbols S0 (the leader), S1, …, dated from 2000-01-03.

    Args:
        basket: The leader and its followers.
        bars: How many prices of each symbol.
        seed: The same seed gives the same prices.
        bars_per_year: Sets the step, and how far apart the dates are.
    """
    closes = basket.simulate(bars, seed=seed, bars_per_year=bars_per_year)[0]
    index = pd.DatetimeIndex(simulated_times(bars, bars_per_year), name="date")
    return pd.DataFrame(closes, index, [f"S{asset}" for asset in range(basket.assets)])


def synthetic_basket(
    basket: Basket, bars: int = 2000, seed: int = 0, *, bars_per_year: float = TRADING_DAYS
) -> tuple["LegFeed", ...]:
    """A Backtrader feed for each symbol of :func:`simulate_basket`, leader first.

    Args:
        basket: The leader and its followers.
        bars: How many prices of each symbol.
        seed: The same seed gives the same prices.
        bars_per_year: Sets the step, and how far apart the dates are.
    """
    from cointel_bt.feeds._backtrader import to_feeds

    closes = simulate_basket(basket, bars, seed, bars_per_year=bars_per_year)
    links = [to_feeds(align(closes.iloc[:, [0, asset]])) for asset in range(1, basket.assets)]
    return (links[0][0], *(follower for _, follower in links))
