"""What a portfolio policy is, and what it is shown."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cointel_bt._checks import Bools, Floats, Indices
from cointel_bt.errors import SettingError
from cointel_bt.trading._costs import Costs
from cointel_bt.trading._events import THE_LANE
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import Rules

#: A weight for each symbol, in order or by name, or ``None`` to keep all shares.
PortfolioTarget: TypeAlias = ArrayLike | Mapping[str, float] | None


@dataclass(frozen=True)
class PortfolioSetup:
    """What stays the same throughout a portfolio's run.

    Attributes:
        symbols: The universe, in the order of every array. It lists symbols that have no price yet.
        groups: Each symbol's sector or other group, where known.
        bars_per_year: As given or inferred.
        rules: The costs, limits and window in force.
    """

    symbols: tuple[str, ...]
    groups: Mapping[str, str]
    bars_per_year: float
    rules: Rules


class PairWeights(NamedTuple):
    """The pairs behind a target: the positions of x and y among the symbols, and their weights.

    Both have shape (2, pairs). The weights are those before netting.
    """

    legs: Indices
    weights: Floats


@dataclass(slots=True)
class PortfolioBar:
    """A closed bar of the whole universe. Arrays have one entry for each symbol.

    Attributes:
        index: Decisions made before this one.
        close: NaN where a symbol has no price on this bar.
        active: The members that do not count as delisted. Some may be on holiday or halted. Any
            other symbol is closed for you.
        tradable: The members that have a price on this bar. Any other can only be closed.
    """

    index: int
    close: Floats
    active: Bools
    tradable: Bools
    _loop: TradingLoop
    _pairs: PairWeights | None = None

    @property
    def time(self) -> np.datetime64:
        """The bar's timestamp."""
        return np.datetime64(self._loop.notify.seconds, "s")

    @property
    def held(self) -> Floats:
        """The weights in the account at this close, as shares of equity."""
        return self._loop.ledger.held[:, 0]

    @property
    def equity(self) -> float:
        """The account's worth at this close."""
        return self._loop.ledger.equity.item()

    @property
    def halted(self) -> Bools:
        """The active symbols that have no price, and are not on holiday with many others."""
        return self.active & self._loop.ledger.absences.halted(self._loop.members)[:, 0]

    @property
    def costs(self) -> Costs:
        """What orders would cost."""
        return self._loop.costs

    @property
    def open(self) -> Floats:
        """The opens. They are the closes where there are none."""
        return self._loop.opened[:, 0].copy()

    @property
    def volume(self) -> Floats:
        """The shares traded; NaN where that is not known."""
        return self.history(1, "volume")[:, 0]

    @property
    def last_close(self) -> Floats:
        """Each symbol's latest close, which is never NaN: it is 1 before the first."""
        return self._loop.ledger.close[:, 0].copy()

    @property
    def deposit_factor(self) -> float:
        """The factor by which money paid in or out on this bar changed equity."""
        deposit = self._loop.ledger.deposit
        return self.equity / (self.equity - deposit) if deposit and self.equity > deposit else 1.0

    def history(self, bars: int, field: str = "close") -> Floats:
        """The last closes, this bar's included, of shape (symbols, at most bars).

        They are NaN where there was no price, and valid during this decision only.

        Args:
            bars: How many, up to what the policy's ``history_needed`` returns.
            field: ``"open"``, ``"volume"`` or ``"unadjusted"`` (the close as it was quoted) gives
                that instead. The last two are NaN where they are not known.
        """
        return self._loop.history.last(bars, field)[:, 0]

    def record(self, **signals: Any) -> None:
        """Put numbers on the result's timeline. Each stands until it is recorded again.

        Args:
            **signals: A number for each name.
        """
        self._loop.signals.update(signals)

    def report(self, kind: str, reason: str) -> None:
        """Show an event in the result.

        Args:
            kind: A short name, by which events are counted.
            reason: What happened and what was done about it, in a sentence.
        """
        self._loop.notify(kind, reason, THE_LANE)

    def net(self, legs: ArrayLike, weights: ArrayLike) -> Floats:
        """Add up pairs' weights by symbol. The result then lists these pairs and their profit.

        Args:
            legs: The positions of each pair's x and y among the symbols, of shape (2, pairs).
            weights: Their weights, of the same shape. Do not change either array afterwards.
        """
        pairs = PairWeights(np.asarray(legs, np.intp), np.asarray(weights, float))
        if pairs.legs.shape != pairs.weights.shape or pairs.legs.shape[:-1] != (2,):
            raise SettingError(
                f"legs has shape {pairs.legs.shape} and weights {pairs.weights.shape}. "
                "Give both the shape (2, pairs)."
            )
        self._pairs = pairs
        return sum_by_symbol(*pairs, len(self.close))


def sum_by_symbol(legs: Indices, values: Floats, symbols: int) -> Floats:
    """The sum of the legs' values for each symbol."""
    return np.bincount(legs.ravel(), values.ravel(), symbols).astype(float, copy=False)


class PortfolioPolicy(ABC):
    """Closed bars of many symbols in, target weights out.

    A subclass is usually a dataclass of settings. Each run works on its own deep copy, so it may
    keep state on ``self``. Its decisions must follow from the bars alone, since paper trading
    resumes it by showing it the stored bars again.

    Example:
        >>> from cointel_bt.policies import PortfolioPolicy
        >>> class EqualWeight(PortfolioPolicy):
        ...     def decide(self, bar):
        ...         if bar.index % 21 == 0:
        ...             return bar.active / max(bar.active.sum(), 1)
    """

    def history_needed(self, rules: Rules) -> int:
        """The most closes that :meth:`PortfolioBar.history` will be asked for.

        Args:
            rules: The costs, limits and window of the run.
        """
        return rules.window + 1

    def start(self, setup: PortfolioSetup) -> None:  # noqa: B027
        """Prepare state. Called once, after the warm-up window and before the first decision.

        Args:
            setup: What stays the same throughout the run.
        """

    @abstractmethod
    def decide(self, bar: PortfolioBar) -> PortfolioTarget:
        """The weights, as shares of equity, before the limits.

        Return an array with one for each symbol, or a dict by symbol in which those left out are
        closed. ``KEEP`` keeps a symbol's shares, and ``None`` keeps all.

        Args:
            bar: The bar that has just closed.
        """
