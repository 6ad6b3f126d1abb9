"""Dynamic switching between control and mean-variance."""

from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt._docstrings import lists_fields
from cointel_bt.policies._control import StochasticControl
from cointel_bt.policies._mean_variance import MeanVariance
from cointel_bt.policies._policy import Bar, Setup
from cointel_bt.trading._ledger import Ledger


@lists_fields
@dataclass(kw_only=True, eq=False)
class DynamicSwitching(StochasticControl, MeanVariance):
    """Control's weights while control alone would be worth at least as much as mean-variance.

    The two run as shadow portfolios under the account's own rules and costs. They are compared at
    the deciding close, before either trades on it.
    """

    _long_only = False

    def start(self, setup: Setup) -> None:
        super().start(setup)
        self._shadows = Ledger(setup.rules, setup.lanes), Ledger(setup.rules, setup.lanes)
        for shadow in self._shadows:
            shadow.started = True

    def _weights(self, bar: Bar, z: Floats) -> Floats:
        parts = StochasticControl._weights(self, bar, z), MeanVariance._weights(self, bar, z)
        worth, seconds, opened = [], int(bar.time.astype(int)), bar.open
        for shadow, weights in zip(self._shadows, parts, strict=True):
            if bar.index == 0:
                shadow.share_costs(bar.costs)
            shadow.advance(seconds, opened, bar.close)
            worth.append(shadow.equity)
            shadow.order(
                self._if_worthwhile(weights, shadow.held) if self._thresholded else weights
            )
        in_control = worth[0] >= worth[1]
        bar.record(in_control=in_control, shadow_control=worth[0], shadow_mvc=worth[1])
        return np.where(in_control, *parts)
