"""Limits that stand between a strategy and the broker."""

import math
from dataclasses import asdict, dataclass

from cointel_bt._checks import check_number
from cointel_bt.model._calendar import DAY
from cointel_bt.trading._rules import Rules

#: A long weekend, with a day to spare.
LONGEST_CLOSURE = 5.0 * DAY


@dataclass(frozen=True, kw_only=True)
class Guards:
    """``None`` keeps what the state file has, or else the default; ``math.inf`` lifts a guard.

    The defaults below are for live prices. A replay has none, so that it equals the backtest.

    Attributes:
        max_exposure: The most that all positions together may be worth, long or short, in money.
            All are scaled alike. No default; ``Rules.max_gross`` caps it relative to equity.
        max_order: The most that one order may be worth at the deciding close. All legs go the
            same part of the way, and the rest on later bars. By default, twice the starting cash
            times ``max_gross``.
        max_drawdown: Close out and stop once equity is this far below its peak. By default 0.25.
        max_jump: A close this far from the last is not traded until the next bar bears it out.
            By default 0.25.
        max_age: Seconds after a bar's end beyond which it is too stale to trade on. By default
            five days, or for intraday bars at a broker, three bars and at least five minutes.

    Example:
        >>> from cointel_bt.paper import Guards
        >>> guards = Guards(max_exposure=20_000, max_drawdown=0.1)
    """

    max_exposure: float | None = None
    max_order: float | None = None
    max_drawdown: float | None = None
    max_jump: float | None = None
    max_age: float | None = None

    def __post_init__(self) -> None:
        for name, value in given(self).items():
            check_number(name, value, above=0, infinite=True)
        if self.max_drawdown not in (None, math.inf):
            check_number("max_drawdown, a fraction,", self.max_drawdown, above=0, at_most=1)


@dataclass(frozen=True)
class Limits:
    """The guards in force."""

    max_exposure: float = math.inf
    max_order: float = math.inf
    max_drawdown: float = math.inf
    max_jump: float = math.inf
    max_age: float = math.inf


def given(guards: Guards) -> dict[str, float]:
    """Those that the user set."""
    return {name: value for name, value in asdict(guards).items() if value is not None}


def live_defaults(rules: Rules, bar_seconds: float, knows_hours: bool) -> Limits:
    """The guards of a run on live prices. Without market hours, a night looks like an outage."""
    intraday = knows_hours and bar_seconds < DAY
    return Limits(
        max_order=2 * rules.cash * (rules.max_gross if rules.max_gross < math.inf else 1),
        max_drawdown=0.25,
        max_jump=0.25,
        max_age=max(3 * bar_seconds, 300.0) if intraday else LONGEST_CLOSURE,
    )
