"""The power-utility policy, answered by the pre-trained DGM."""

import datetime
import math
import re
from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import Floats, PerLane, check_number
from cointel_bt._docstrings import lists_fields
from cointel_bt.errors import SettingError
from cointel_bt.model._calendar import DAY, YEAR
from cointel_bt.policies._fitted import FittedPolicy
from cointel_bt.policies._policy import Bar
from cointel_bt.solvers import load_dgm


@lists_fields
@dataclass(kw_only=True, eq=False)
class StochasticControl(FittedPolicy):
    """Long one leg and short the other, maximising the expected ``wealth^gamma / gamma``.

    The pre-trained network is asked for the weight on every bar. Where a fit shows no reversion,
    nothing is held.

    Attributes:
        gamma: The power of the utility, below 1. Zero is log utility, and lower is more cautious.
        horizon: Years, as a rolling horizon; ``math.inf``; or an end date, after which nothing
            is held.
        weights_file: Weights made by ``cointel train``. ``None`` gives the shipped ones.
    """

    gamma: PerLane = -4.0
    horizon: float | str | datetime.date = 1.0
    weights_file: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("gamma", self.gamma, below=1, many=True)
        self._years, self._end = _read_horizon(self.horizon)
        self._expired = False

    def _prepare(self, bar: Bar) -> None:
        super()._prepare(bar)
        fits = self._fits
        self._solver = load_dgm(self.weights_file).bind(fits.models, self.gamma, fits.reverts)
        self._signs = np.array(fits.as_given(np.ones(1), -np.ones(1)))
        reason = "The fit shows no reversion; control holds nothing until one does."
        bar.report("no_reversion", reason, ~fits.reverts & ~fits.failed)

    def _weights(self, bar: Bar, z: Floats) -> Floats:
        time_left = self._years if self._end is None else (self._end - bar.time.astype(int)) / YEAR
        if time_left <= -DAY / YEAR:
            reason = "The horizon has passed; control holds nothing from here on."
            bar.report("horizon_passed", reason, not self._expired)
            self._expired = True
            return np.zeros((2, len(z)))
        weight, fell_back = self._solver.weights(max(time_left, 0.0), z)
        reason = "Outside the network's trained region; answered by finite differences."
        bar.report("solver_fallback", reason, fell_back)
        return self._signs * weight + 0.0


def _read_horizon(horizon: object) -> tuple[float, int | None]:
    """Rolling years, or else the end in seconds since 1970."""
    try:
        if isinstance(horizon, datetime.date | np.datetime64) or re.match(r"\d{4}-", str(horizon)):
            return math.inf, int(np.datetime64(str(horizon), "s").astype(np.int64))
        years = float(str(horizon))
    except ValueError:
        raise SettingError(
            f"horizon is {horizon!r}. Give years (1.5), an end date (2030-12-31) or inf."
        ) from None
    check_number("horizon", years, at_least=0, infinite=True)
    if 1900 <= years <= 2200:
        raise SettingError(
            f"horizon is {horizon!r}, which would mean that many years. "
            f"Give an end date ({years:.0f}-12-31), or inf."
        )
    return years, None
