"""The two baselines that any strategy has to beat."""

from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import Floats, PerLane, check_count, check_number
from cointel_bt.errors import SettingError
from cointel_bt.policies._policy import KEEP, Bar, Policy, Setup, Target
from cointel_bt.trading._rules import MAX_WINDOW, Rules

# A ratio that varies by less than this is constant but for rounding.
_LEAST_DEVIATION = 1e-9


@dataclass(kw_only=True, eq=False)
class BuyAndHold(Policy):
    """Half of equity in each leg, bought once."""

    _long_only = True

    def history_needed(self, rules: Rules) -> int:
        return 1

    def decide(self, bar: Bar) -> Target:
        return (0.5, 0.5) if bar.index == 0 else None


@dataclass(kw_only=True, eq=False)
class ZScore(Policy):
    """Bet against a large z-score of ln(x/y) at full gross, and keep the shares until it is zero.

    Attributes:
        lookback: Closes in the mean and deviation, the deciding one included. After a shorter
            warm-up window, all closes so far.
        entry: Enter beyond this many deviations.
        exit: Leave once back within this many deviations, or past the mean.
    """

    lookback: int = 252
    entry: PerLane = 2.0
    exit: PerLane = 0.0

    def __post_init__(self) -> None:
        check_count("lookback", self.lookback, 2, MAX_WINDOW)
        check_number("entry", self.entry, above=0, many=True)
        check_number("exit", self.exit, at_least=0, many=True)
        if np.greater_equal(self.exit, self.entry).any():
            raise SettingError(f"exit is {self.exit}. Give less than entry, which is {self.entry}.")

    def history_needed(self, rules: Rules) -> int:
        return self.lookback + 1

    def start(self, setup: Setup) -> None:
        gross = setup.rules.max_gross
        self._size = 0.5 if gross == np.inf else gross / 2
        self._side = np.zeros(setup.lanes)

    def decide(self, bar: Bar) -> Target:
        score = self._score(bar)
        bar.record(zscore=score)
        staying = np.where(self._side * score < -self.exit, self._side, 0.0)
        side = np.where(np.abs(score) > self.entry, -np.sign(score), staying)
        changed, self._side = side != self._side, side
        if not np.count_nonzero(changed):
            return None
        weight = np.where(changed, side * self._size, KEEP)
        return weight, 0.0 - weight

    def _score(self, bar: Bar) -> Floats:
        """The z-score, from running sums that are worked out afresh once a lookback."""
        x, y = bar.history(self.lookback + 1)
        count = min(x.shape[1], self.lookback)
        if bar.index % self.lookback == 0:
            self._origin = bar.x / bar.y
            spreads = np.log(x[:, -count:] / y[:, -count:] / self._origin[:, None])
            self._sum, self._squares = spreads.sum(axis=1), (spreads * spreads).sum(axis=1)
            spread = spreads[:, -1]
        else:
            spread = np.log(bar.x / bar.y / self._origin)
            oldest = np.log(x[:, 0] / y[:, 0] / self._origin) if x.shape[1] > count else 0.0
            self._sum += spread - oldest
            self._squares += spread * spread - oldest * oldest
        mean = self._sum / count
        variance = (self._squares - self._sum * mean) / max(count - 1, 1)
        return (spread - mean) / np.sqrt(np.maximum(variance, _LEAST_DEVIATION**2))
