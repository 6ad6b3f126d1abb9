"""Trading a pair at a fitted hedge ratio, with a policy that thinks in equal dollars."""

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.errors import SettingError
from cointel_bt.model._calibration import MIN_RETURNS
from cointel_bt.model._hedge import (
    HedgeEstimator,
    leg_scales,
    returns_of,
    scaled_closes,
    scaled_growth,
)
from cointel_bt.policies._policy import KEEP, Bar
from cointel_bt.trading._history import History
from cointel_bt.trading._rules import Rules
from cointel_bt.trading._sizing import total

#: Bars between fits of the hedge, for a policy that has no ``refit`` of its own.
REFIT = 21


def hedge_window(rules: Rules) -> int:
    """The closes that a hedge is fitted on, or an error if they are too few."""
    if rules.window < MIN_RETURNS:
        raise SettingError(
            f"A window of {rules.window} bars is too short to fit a hedge on. "
            f"Give a --window (window= in Python) of at least {MIN_RETURNS}."
        )
    return rules.window + 1


class Hedging:
    """Shows a policy the scaled legs of ``model/_hedge.py``, and turns its weights into real ones.

    Each bar's return is scaled by the ratio fitted before it. A refit therefore makes no jump in
    the spread, whose moves are what a position would have earned.
    """

    #: The last closes, real and scaled.
    _real: Floats
    _scaled: Floats

    def __init__(self, rules: Rules, lanes: int, history: int, refit: int) -> None:
        self._window, self._refit = hedge_window(rules), refit
        self._estimator = HedgeEstimator(rules.hedge, lanes)
        self._history = History(history, 2, lanes)
        self._asked = np.zeros((2, lanes))

    def show(self, bar: Bar) -> Bar:
        """The bar in scaled legs. Call it once a bar, and then :meth:`real_weights`."""
        if bar.index == 0:
            self._fit(bar, self._window)
            past = scaled_closes(bar._history.last(self._window), self._estimator.ratio[:, None])
            real_close, real_open, volumes = (
                bar._history.last(self._window, field) for field in ("close", "open", "volume")
            )
            opens = past / scaled_growth(real_close / real_open - 1, self._scales[:, :, None])
            for row in range(past.shape[2]):
                opened, close = opens[:, :, row], past[:, :, row]
                self._history.add(opened, close, volumes[:, :, row], None)
        else:
            opened, close = (
                self._scaled * scaled_growth(price / self._real - 1, self._scales)
                for price in (bar._open, bar._close)
            )
            self._history.add(opened, close, bar._loop.volume, None)
        close.setflags(write=False)
        self._real, self._scaled = bar._close, close
        # What is held was bought at the ratio from before this bar's fit.
        divisor = np.where(self._scales == 0, np.inf, self._scales)
        if bar.index and bar.index % self._refit == 0:
            self._fit(bar, self._refit)
        scaled = close[0], close[1], opened, close, self._history
        return Bar(bar.index, *scaled, lambda: bar.held / divisor, bar._loop)

    def real_weights(self, weights: Floats | None, bar: Bar) -> Floats | None:
        """At a refit, a kept position moves to the new ratio and keeps its gross exposure."""
        if weights is not None:
            self._asked = np.where(np.isnan(weights), self._asked, weights)
            weights = weights * self._scales + 0.0
        if bar.index % self._refit:
            return weights
        shape = self._asked * self._scales
        wanted, held = total(np.abs(shape)), total(np.abs(bar.held))
        size = np.divide(held, wanted, out=np.full_like(held, KEEP), where=held * wanted > 0)
        followed = shape * size
        return followed if weights is None else np.where(np.isnan(weights), followed, weights)

    def _fit(self, bar: Bar, new: int) -> None:
        failed = self._estimator.refit(returns_of(bar._history.last(self._window)), new)
        reason = "The hedge could not be fitted, as a leg did not move; the last ratio is kept."
        bar.report("failed_fit", reason, failed)
        self._scales = leg_scales(self._estimator.ratio)
        bar.record(hedge=self._estimator.ratio)
