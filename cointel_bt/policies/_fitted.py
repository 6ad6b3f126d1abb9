"""What the policies that rest on the model share: refits, the spread, and the threshold."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import Floats, PerLane, check_choice, check_count, check_number
from cointel_bt.errors import SettingError
from cointel_bt.model._calibration import LEADERS, MIN_RETURNS, Fits, calibrate
from cointel_bt.model._parameters import Cointelation
from cointel_bt.policies._policy import Bar, Policy, Setup, Target
from cointel_bt.policies._threshold import beyond_threshold
from cointel_bt.trading._rules import Rules


def check_model(model: object) -> None:
    """Refuse a ``model`` setting that is neither parameters nor None."""
    if model is not None and not isinstance(model, Cointelation):
        raise SettingError(f"model is {model!r}. Give a Cointelation, or None to fit one.")


def fitting_window(rules: Rules) -> int:
    """The closes that a fit uses, or an error if they are too few."""
    if rules.window < MIN_RETURNS:
        raise SettingError(
            f"A window of {rules.window} bars is too short to fit on. "
            f"Give a --window (window= in Python) of at least {MIN_RETURNS}."
        )
    return rules.window + 1


@dataclass(kw_only=True, eq=False)
class FittedPolicy(Policy):
    """Settings common to mean-variance, control and switching.

    Attributes:
        model: Parameters to use throughout. ``None`` fits them on the trailing window.
        leader: ``"x"`` or ``"y"``, or ``"auto"`` for the likelier one at each fit. With a given
            ``model``, ``"auto"`` means x.
        refit: Bars between fits. A fit sees the deciding close and none later.
        threshold: Keep the shares unless rebalancing would trade at least this share of equity.
    """

    model: Cointelation | None = None
    leader: str = "auto"
    refit: int = 21
    threshold: PerLane = 0.0

    def __post_init__(self) -> None:
        check_model(self.model)
        check_choice("leader", self.leader, LEADERS)
        check_count("refit", self.refit, 1)
        check_number("threshold", self.threshold, at_least=0, many=True)

    def history_needed(self, rules: Rules) -> int:
        return fitting_window(rules) if self.model is None else 1

    def start(self, setup: Setup) -> None:
        self._setup = setup
        self._thresholded = bool(np.any(self.threshold))

    def decide(self, bar: Bar) -> Target:
        if bar.index == 0 or (self.model is None and bar.index % self.refit == 0):
            self._fits = self._fit(bar)
            self._prepare(bar)
        z = self._fits.spread(bar.x, bar.y)
        bar.record(z=z)
        weights = self._weights(bar, z)
        return self._if_worthwhile(weights, bar.held) if self._thresholded else weights

    def _if_worthwhile(self, weights: Floats, held: Floats) -> Floats:
        return beyond_threshold(weights, held, self.threshold, self._setup.rules.max_gross)

    def _fit(self, bar: Bar) -> Fits:
        if self.model is None:
            x, y = bar.history(self._setup.rules.window + 1)
            fits = calibrate(x, y, self._setup.bars_per_year, self.leader)
        else:
            fits = Fits.given(self.model, x_leads=self.leader != "y")
        reason = "The fit failed, as a leg or the ratio did not move; nothing held until the next."
        bar.report("failed_fit", reason, fits.failed)
        shown = {name: np.where(fits.failed, np.nan, v) for name, v in vars(fits.models).items()}
        bar.record(x_leads=fits.x_leads, **shown)
        return fits

    def _prepare(self, bar: Bar) -> None:
        """Work out what stays the same until the next fit."""

    @abstractmethod
    def _weights(self, bar: Bar, z: Floats) -> Floats:
        """The weights of x and y, of shape (2, lanes)."""
