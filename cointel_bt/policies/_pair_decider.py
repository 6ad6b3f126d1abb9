"""Connecting a pair policy to the trading loop."""

import copy
from collections.abc import Sequence

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.errors import SettingError
from cointel_bt.model._hedge import UNHEDGED, exposed_to_first_leg
from cointel_bt.policies._hedging import REFIT, Hedging, hedge_window
from cointel_bt.policies._policy import KEEP, Bar, Policy, Setup, Target
from cointel_bt.trading._ledger import LEGS
from cointel_bt.trading._loop import TradingLoop, check_lanes
from cointel_bt.trading._rules import STOPS, Rules, changed, require_pair_rules
from cointel_bt.trading._stops import Stops


class PairDecider:
    """Shows a copy of ``policy`` each bar of two assets, and checks its answer.

    It also applies the hedge and the stops of the rules, unless the policy is ``replayed``: a list
    of orders to which they were applied already.
    """

    symbols: Sequence[str] = LEGS

    def __init__(self, policy: Policy, lanes: int = 1, *, replayed: bool = False) -> None:
        if not isinstance(policy, Policy):
            raise SettingError(
                f"{policy!r} is not a policy. Give an instance of a Policy subclass."
            )
        check_lanes(policy, lanes)
        self.policy, self.lanes = copy.deepcopy(policy), lanes
        self._replayed = replayed
        self._hedging: Hedging | None = None
        self._stops: Stops | None = None

    def history_needed(self, rules: Rules) -> int:
        require_pair_rules(rules)
        self._kept = self.policy.history_needed(rules)
        return max(self._kept, hedge_window(rules)) if self._fits_hedge(rules) else self._kept

    def start(self, rules: Rules, bars_per_year: float) -> None:
        self.policy.start(Setup(self.lanes, bars_per_year, rules))
        if self._fits_hedge(rules):
            refit = getattr(self.policy, "refit", None)
            refit = int(refit) if isinstance(refit, int | np.integer) and refit > 0 else REFIT
            self._hedging = Hedging(rules, self.lanes, self._kept, refit)
        if changed(rules, STOPS) and not self._replayed:
            self._stops = Stops(rules, self.lanes)

    def decide(self, loop: TradingLoop) -> Floats | None:
        close, ledger, notify = loop.close, loop.ledger, loop.notify
        legs, history = (close[0], close[1]), loop.history
        bar = Bar(loop.index, *legs, loop.opened, close, history, lambda: ledger.held, loop)
        if not loop.index and not self._replayed:
            self._check_hedge(bar, loop.rules)
        if self._hedging is None:
            weights = as_weights(self.policy, self.policy.decide(bar), self.lanes)
        else:
            target = self.policy.decide(self._hedging.show(bar))
            weights = self._hedging.real_weights(as_weights(self.policy, target, self.lanes), bar)
        if self._stops is None:
            return weights
        return self._stops.apply(weights, loop.opened, close, ledger.held, notify)

    def _fits_hedge(self, rules: Rules) -> bool:
        return rules.hedge != "dollar" and not (self._replayed or self.policy._long_only)

    def _check_hedge(self, bar: Bar, rules: Rules) -> None:
        if self.policy._long_only:
            reason = "It only buys, so it has no spread to hedge and trades as without the hedge."
            bar.report("long_only", reason, rules.hedge != "dollar")
        elif rules.hedge == "dollar":
            closes = bar._history.last(max(self._kept, 1))
            bar.report("unhedged", UNHEDGED, exposed_to_first_leg(closes))


def as_weights(policy: Policy, target: Target, lanes: int) -> Floats | None:
    """What ``policy`` decided, checked, as a new array of shape (2, lanes).

    KEEP for either leg keeps both.
    """
    if target is None:
        return None
    weights = np.empty((2, lanes))
    try:
        if type(target) is np.ndarray and target.shape == weights.shape:
            weights[:] = target  # Unpacking an array takes several times as long.
        else:
            weights[0], weights[1] = target
        if np.count_nonzero(np.isfinite(weights)) == weights.size:
            return weights
        usable = not np.count_nonzero(np.isinf(weights))
    except (TypeError, ValueError):
        usable = False
    if not usable:
        raise SettingError(
            f"{type(policy).__name__}.decide returned {target!r}. Return (weight_x, weight_y), "
            f"each a finite number, KEEP, or an array of shape ({lanes},)."
        )
    return np.where(np.isnan(weights[::-1]), KEEP, weights)
