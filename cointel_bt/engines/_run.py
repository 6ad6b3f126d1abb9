"""The record of one strategy on one pair."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cointel_bt.feeds._pair import Pair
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
            ``profit_x``, ``profit_y`` (before costs).
        orders: A row a fill: ``date``, ``symbol``, ``shares`` (signed), ``price``, ``cost``.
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
        return any(event.kind == "ruin" for event in self.events)
