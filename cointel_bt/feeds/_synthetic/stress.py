"""Simulated pairs that stop obeying the model."""

from dataclasses import replace

from cointel_bt.feeds._backtrader import LegFeed, to_feeds
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._synthetic.pair import simulate_pair
from cointel_bt.model._calendar import TRADING_DAYS
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._stress import Stress, apply_stress, make_stress, name_of


def stressed_pair(
    model: Cointelation,
    stress: str | Stress,
    bars: int = 2000,
    seed: int = 0,
    *,
    bars_per_year: float = TRADING_DAYS,
) -> Pair:
    """The pair of :func:`simulate_pair` under a stress, whose clock starts at the first bar.

    Args:
        model: The parameters, per year.
        stress: An instance, or ``"break"``, ``"drift"`` or ``"jumps"``, as for
            ``model.simulate_stressed``.
        bars: How many prices of each symbol.
        seed: The same seed gives the same prices.
        bars_per_year: Sets the step, and how far apart the dates are.
    """
    stress = make_stress(stress)
    calm = simulate_pair(model, bars, seed, bars_per_year=bars_per_year)
    (close,) = apply_stress(stress, model, calm.close[None], seed, [0], bars_per_year)
    return replace(calm, close=close, open=close, source=f"{calm.source}, under {name_of(stress)}")


def stressed_feeds(
    model: Cointelation,
    stress: str | Stress,
    bars: int = 2000,
    seed: int = 0,
    *,
    bars_per_year: float = TRADING_DAYS,
) -> tuple[LegFeed, LegFeed]:
    """The two Backtrader feeds of :func:`stressed_pair`, leader first.

    Args:
        model: The parameters, per year.
        stress: An instance, or ``"break"``, ``"drift"`` or ``"jumps"``, as for
            ``model.simulate_stressed``.
        bars: How many prices of each symbol.
        seed: The same seed gives the same prices.
        bars_per_year: Sets the step, and how far apart the dates are.
    """
    return to_feeds(stressed_pair(model, stress, bars, seed, bars_per_year=bars_per_year))
