"""Connecting a pair policy to the trading loop."""

import copy
from collections.abc import Sequence

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.errors import SettingError
from cointel_bt.policies._policy import KEEP, Bar, Policy, Setup, Target
from cointel_bt.trading._ledger import LEGS
from cointel_bt.trading._loop import TradingLoop, check_lanes
from cointel_bt.trading._rules import Rules, require_pair_rules


class PairDecider:
    """Shows a copy of ``policy`` each bar of two assets, and checks its answer."""

    symbols: Sequence[str] = LEGS

    def __init__(self, policy: Policy, lanes: int = 1) -> None:
        if not isinstance(policy, Policy):
            raise SettingError(
                f"{policy!r} is not a policy. Give an instance of a Policy subclass."
            )
        check_lanes(policy, lanes)
        self.policy, self.lanes = copy.deepcopy(policy), lanes

    def history_needed(self, rules: Rules) -> int:
        require_pair_rules(rules)
        return self.policy.history_needed(rules)

    def start(self, rules: Rules, bars_per_year: float) -> None:
        self.policy.start(Setup(self.lanes, bars_per_year, rules))

    def decide(self, loop: TradingLoop) -> Floats | None:
        close, ledger, notify = loop.close, loop.ledger, loop.notify
        bar = Bar(
            loop.index,
            close[0],
            close[1],
            notify.seconds,
            loop.opened,
            close,
            loop.history,
            lambda: ledger.held,
            notify,
            loop.signals,
        )
        return as_weights(self.policy, self.policy.decide(bar), self.lanes)


def as_weights(policy: Policy, target: Target, lanes: int) -> Floats | None:
    """What ``policy`` decided, checked, as a new array of shape (2, lanes).

    KEEP for either leg keeps both.
    """
    if target is None:
        return None
    weights = np.empty((2, lanes))
    try:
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
    return np.where(np.isnan(weights).any(axis=0), KEEP, weights)
