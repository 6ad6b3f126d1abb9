"""The band-wise learning policy."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cointel_bt._checks import PerLane, check_choice, check_count, check_flag, check_number
from cointel_bt.errors import SettingError
from cointel_bt.policies._band_learning import BandTable, learn_bands
from cointel_bt.policies._fitted import fitting_window
from cointel_bt.policies._policy import Bar, Policy, Setup, Target
from cointel_bt.policies._threshold import beyond_threshold
from cointel_bt.trading._rules import Rules


@dataclass(kw_only=True, eq=False)
class BandML(Policy):
    """In each band of the spread, hold what did best after that band in the training bars.

    The choices are long only, (w, 1 − w), and dollar-neutral, (w, −w) with |w| at most a half.

    Attributes:
        bands: How many. Each holds as many training bars, and the outer two are open-ended.
        neutral: Leave the long-only holdings out of the choices, as ``bands-ls`` does.
        objective: ``"pnl"``, the paper's, always picks an extreme weight. ``"utility"`` subtracts
            ``(1 − gamma)/2`` times the variance, which gives interior weights.
        gamma: Risk appetite under ``"utility"``; below 1.
        spread: ``"log"`` bands ln(x/y). ``"difference"`` bands the paper's x − y, with each leg in
            units of its mean training price.
        interpolate: Draw lines between the bands' centres, in place of steps.
        refit: Bars between trainings on the trailing window.
        threshold: Keep the shares unless rebalancing would trade at least this share of equity.
        training: Closes to learn from once, of shape (bars, 2) or (lanes, bars, 2). They must not
            come from the traded span. ``None`` learns from the window.
    """

    bands: int = 5
    neutral: bool = False
    objective: str = "pnl"
    gamma: PerLane = -4.0
    spread: str = "log"
    interpolate: bool = False
    refit: int = 21
    threshold: PerLane = 0.0
    training: ArrayLike | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_count("bands", self.bands, 2, 1_000)
        check_choice("objective", self.objective, ("pnl", "utility"))
        check_number("gamma", self.gamma, below=1, many=True)
        check_choice("spread", self.spread, ("log", "difference"))
        check_count("refit", self.refit, 1)
        check_number("threshold", self.threshold, at_least=0, many=True)
        check_flag("neutral", self.neutral)
        check_flag("interpolate", self.interpolate)
        if isinstance(self.training, str):
            raise SettingError(
                f"training is {self.training!r}. Give the closes themselves, as an array in Python."
            )

    def history_needed(self, rules: Rules) -> int:
        return fitting_window(rules) if self.training is None else 1

    def start(self, setup: Setup) -> None:
        self._setup = setup
        self._thresholded = bool(np.any(self.threshold))

    def decide(self, bar: Bar) -> Target:
        if bar.index == 0 or (self.training is None and bar.index % self.refit == 0):
            self._table = self._learn(bar)
        weights = self._table.look_up(bar.x, bar.y, self.interpolate)
        if self._thresholded:
            return beyond_threshold(weights, bar.held, self.threshold, self._setup.rules.max_gross)
        return weights

    def _learn(self, bar: Bar) -> BandTable:
        if self.training is None:
            x, y = bar.history(self._setup.rules.window + 1)
        else:
            x, y = self._training_closes()
        if x.shape[1] <= 2 * self.bands:
            raise SettingError(
                f"{x.shape[1]} training bars are too few for {self.bands} bands. "
                "Give fewer bands, or a larger window."
            )
        aversion = 1 - self.gamma if self.objective == "utility" else 0.0
        return learn_bands(
            x, y, self.bands, self.spread == "difference", not self.neutral, aversion
        )

    def _training_closes(self) -> np.ndarray:
        try:
            closes = np.asarray(self.training, float)
        except (TypeError, ValueError):
            closes = np.empty(0)
        lanes = self._setup.lanes
        shaped = (
            closes.ndim > 1 and closes.shape[-1] == 2 and closes.shape[:-2] in ((), (1,), (lanes,))
        )
        if not (shaped and np.isfinite(closes).all() and (closes > 0).all()):
            shape = f"shape {closes.shape}" if closes.size else "no regular shape"
            raise SettingError(
                f"training has {shape}. Give positive closes without gaps, "
                f"of shape (bars, 2) or ({lanes}, bars, 2)."
            )
        every = np.broadcast_to(closes, (lanes, *closes.shape[-2:]))
        return np.ascontiguousarray(every.transpose(2, 0, 1))
