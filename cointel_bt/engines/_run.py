"""The record of one strategy, on a pair or on a universe."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.trading._events import Event
from cointel_bt.trading._rules import Rules


@dataclass(frozen=True, eq=False)
class Run:
    """What happened, bar by bar.

    Attributes:
        name: The strategy's label.
        pair: All the prices, the warm-up window included.
        rules: With ``bars_per_year`` filled in.
        settings: The policy's.
        bars: Indexed by ``date``, from the first decision on. ``price_x``, ``price_y``: closes.
            ``target_x``, ``target_y``: the last weights ordered, after the cap. ``shares_x``,
            ``shares_y``, ``weight_x``, ``weight_y``, ``equity``: at the close. Of that bar alone:
            ``traded`` (value), ``trading_costs``, ``borrow_fees``, their sum ``costs``, and
            ``profit_x``, ``profit_y`` (before costs). With a rate in the rules, ``interest`` too,
            and ``deposits`` where money was paid into a user's broker or out of it. Under an
            account: ``commission``, ``spread`` and ``impact``, which make up ``trading_costs``,
            and ``interest_forgone`` against the rate.
        orders: A row a fill: ``date``, ``symbol``, ``shares`` (signed), ``price``, ``cost``, and
            the ``commission`` that is part of it under an account.
        signals: What the policy recorded, with the index of ``bars``.
        events: Failed fits, scaled or refused orders, solver fall-backs and ruin, oldest first.
    """

    name: str
    pair: Pair
    rules: Rules
    settings: Mapping[str, Any]
    bars: pd.DataFrame
    orders: pd.DataFrame
    signals: pd.DataFrame
    events: tuple[Event, ...]

    @property
    def ruined(self) -> bool:
        """Whether equity reached zero."""
        return _ruined(self.events)


@dataclass(frozen=True, eq=False)
class PortfolioRun:
    """What happened to a portfolio. The attributes not listed here are those of a ``Run``.

    Attributes:
        universe: All the prices, the warm-up window included.
        bars: Indexed by ``date``. At the close: ``equity``; ``gross`` and ``net`` exposure, as
            shares of it; and the number of ``positions``. Of that bar alone: ``traded``,
            ``trading_costs``, ``borrow_fees`` and their sum ``costs``.
        weights: At each close, a column a symbol.
        symbols: Indexed by ``symbol``: its ``group`` and net ``profit``; its ``price``, ``shares``
            and ``weight`` at the last close; and the ``target_shares`` and ``target_weight`` that
            the last decision asks for.
        pairs: A row for each unbroken spell in which a pair was chosen: ``x``, ``y``, the dates of
            its ``start`` and ``end``, its ``bars`` and its net ``profit``.
    """

    name: str
    universe: Universe
    rules: Rules
    settings: Mapping[str, Any]
    bars: pd.DataFrame
    orders: pd.DataFrame
    signals: pd.DataFrame
    events: tuple[Event, ...]
    weights: pd.DataFrame
    symbols: pd.DataFrame
    pairs: pd.DataFrame

    @property
    def ruined(self) -> bool:
        """Whether equity reached zero."""
        return _ruined(self.events)


AnyRun: TypeAlias = Run | PortfolioRun


def _ruined(events: tuple[Event, ...]) -> bool:
    return any(event.kind == "ruin" for event in events)
