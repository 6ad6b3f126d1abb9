"""What a policy is, and what it is shown."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from cointel_bt._checks import Bools, Floats, PerLane
from cointel_bt.trading._costs import Costs
from cointel_bt.trading._history import History
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import Rules

#: As a lane's weights: trade nothing, and keep the shares held.
KEEP = math.nan

#: The target weights of x and y, or ``None`` to keep the shares in every lane.
Target: TypeAlias = tuple[PerLane, PerLane] | Floats | None


@dataclass(frozen=True)
class Setup:
    """What stays the same throughout a run.

    Attributes:
        lanes: How many pairs, paths or settings are traded side by side. One in Backtrader.
        bars_per_year: As given or inferred.
        rules: The costs, limits and window in force.
    """

    lanes: int
    bars_per_year: float
    rules: Rules


@dataclass(slots=True)
class Bar:
    """A closed bar. Arrays have one entry for each lane.

    Attributes:
        index: Decisions made before this one.
        x: Closes of the first leg.
        y: Closes of the second leg.
    """

    index: int
    x: Floats
    y: Floats
    _open: Floats
    _close: Floats
    _history: History
    _held: Callable[[], Floats]
    _loop: TradingLoop

    @property
    def time(self) -> np.datetime64:
        """The bar's timestamp."""
        return np.datetime64(self._loop.notify.seconds, "s")

    @property
    def open(self) -> Floats:
        """The opens of x and y, of shape (2, lanes). They are the closes where there are none."""
        return self._open.copy()

    @property
    def close(self) -> Floats:
        """``x`` and ``y`` together, of shape (2, lanes)."""
        return self._close

    @property
    def held(self) -> Floats:
        """The weights of x and y in the account at this close, of shape (2, lanes)."""
        return self._held()

    @property
    def equity(self) -> Floats:
        """The account's worth at this close."""
        return self._loop.ledger.equity.copy()

    @property
    def costs(self) -> Costs:
        """What orders would cost."""
        return self._loop.costs

    def history(self, bars: int, field: str = "close") -> tuple[Floats, Floats]:
        """The last closes of x and y, this bar's included, each of shape (lanes, at most bars).

        They are valid during this decision only; copy what you keep.

        Args:
            bars: How many, up to what the policy's ``history_needed`` returns.
            field: ``"open"``, ``"volume"`` or ``"unadjusted"`` (the close as it was quoted) gives
                that instead. The last two are NaN where they are not known.
        """
        values = self._history.last(bars, field)
        return values[0], values[1]

    def record(self, **signals: Any) -> None:
        """Put numbers on the result's timeline. Each stands until it is recorded again.

        Args:
            **signals: By name, a number or an array with one for each lane.
        """
        self._loop.signals.update(signals)

    def report(self, kind: str, reason: str, where: Bools | bool = True) -> None:
        """Show an event in the result of the lanes marked by ``where``.

        Args:
            kind: A short name, by which events are counted.
            reason: What happened and what was done about it, in a sentence.
            where: A flag for each lane. By default, all.
        """
        lanes = np.asarray(where)
        if np.count_nonzero(lanes):
            self._loop.notify(kind, reason, np.broadcast_to(lanes, self.x.shape))


class Policy(ABC):
    """Closed bars in, target weights out.

    A subclass is usually a dataclass of settings. Each run works on its own deep copy, so it may
    keep state on ``self``. Paper trading resumes a policy by showing it the stored bars again, so
    its decisions must follow from those bars alone.

    Under a fitted hedge, it is shown the legs scaled so that equal dollars in them are hedged.

    Example:
        >>> from cointel_bt import Cointelation, backtest
        >>> from cointel_bt.feeds import simulate_pair
        >>> from cointel_bt.policies import Policy
        >>> class Contrarian(Policy):
        ...     def decide(self, bar):
        ...         x, y = bar.history(20)
        ...         weight = -5 * (bar.x / x.mean(axis=1) - bar.y / y.mean(axis=1))
        ...         return weight, -weight
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> backtest(simulate_pair(model, bars=600), Contrarian()).equity.shape
        (96, 1)
    """

    #: A policy that only ever buys has no spread to hedge, and sees the real prices.
    _long_only: ClassVar[bool] = False

    def history_needed(self, rules: Rules) -> int:
        """The most closes that :meth:`Bar.history` will be asked for.

        Args:
            rules: The costs, limits and window of the run.
        """
        return rules.window + 1

    def start(self, setup: Setup) -> None:  # noqa: B027
        """Prepare state. Called once, after the warm-up window and before the first decision.

        Args:
            setup: What stays the same throughout the run.
        """

    @abstractmethod
    def decide(self, bar: Bar) -> Target:
        """The weights of x and y, as shares of equity, before the cap on gross exposure.

        Args:
            bar: The bar that has just closed.

        Returns:
            Two numbers, or arrays with one for each lane. ``KEEP`` keeps a lane's shares, and
            ``None`` keeps all.
        """


def settings_of(policy: object) -> dict[str, Any]:
    """A policy's settings by name, with a model spelled out as its parameters.

    Those of a pair policy inside a portfolio policy count as its own.
    """
    if dataclasses.is_dataclass(policy):
        found = {f.name: getattr(policy, f.name) for f in dataclasses.fields(policy) if f.repr}
    else:
        found = {name: value for name, value in vars(policy).items() if not name.startswith("_")}
    inner = settings_of(found.pop("policy")) if isinstance(found.get("policy"), Policy) else {}
    if (selector := found.get("selector")) is not None and not isinstance(selector, str):
        is_plain = dataclasses.is_dataclass(selector)
        found["selector"] = repr(selector) if is_plain else type(selector).__name__
    return inner | {
        name: dataclasses.asdict(value) if dataclasses.is_dataclass(type(value)) else value
        for name, value in found.items()
    }
