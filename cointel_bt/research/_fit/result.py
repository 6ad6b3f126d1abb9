"""What ``fit`` returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats
from cointel_bt._formatting import chance, length
from cointel_bt._text import printable, stamp
from cointel_bt.feeds import Pair
from cointel_bt.model._hedge import UNHEDGED, exposed_to_first_leg
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._reversion import SIGNIFICANCE, STALE_SHARE, unchanged_share
from cointel_bt.research._views import Plotted

# Below this half-life in bars, a gap is mostly gone before an order on the next bar fills.
_TOO_QUICK = 2
_TOO_SLOW_YEARS = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairFit(Plotted):
    """A pair's calibration on all its bars, and the tests of whether it reverts.

    ``plot()`` draws the spread, the correlation by horizon and the crosses.

    Attributes:
        pair: The prices tested.
        bars_per_year: As given or inferred.
        p_value: The chance of such reversion between random walks.
        short_lived: Whether the only reversion found is of gaps that close within about a bar.
        leader: The symbol that is X in ``model``.
        follower: The symbol that is pulled towards the leader.
        model: The calibration, as the strategies make it.
        corrected_kappa: ``model.kappa`` less its small-sample bias, per year, and at least 0. The
            bias is ``4 η²(1 − ρ²) / (s × years)``, where s is the spread's variance.
        parameters: ``estimate`` and ``standard_error``, a row for each field of ``model``.
        correlations: By horizon in bars: ``measured``, its running maximum ``inferred``, and the
            curves of the ``model`` and of the ``paper``, with λ = 1.75. This and the next three
            are for comparison, and play no part in the verdict.
        crosses: How often the spread crossed its mean: ``measured``, and as expected by the
            ``model`` (``arccos(e^(−κΔ))/π`` a bar), by the ``paper`` and of a ``random_walk``.
            The paper's free constant is set so that κ = 0 gives a random walk's count.
        zones: ``kappa`` and ``rho`` by ``zones`` and by ``regression``, with each zone's ``bars``.
            The paper takes κ from bars whose gap, ``level X/Y − 1``, is beyond half its extreme,
            and ρ from the rest.
        engle_granger: ``statistic``, ``p_value``, ``slope`` and ``lags`` of that test, on log
            prices, with up to 10 lags chosen by BIC. It fits a slope, whereas the model and the
            verdict concern the plain ratio.
        hedge: The method. Unless it is ``"dollar"``, the figures are of the legs scaled by it.
        hedge_ratio: The money to sell of y for each unit of money in x; the last, for ``kalman``.
    """

    _topic = "fit"
    pair: Pair
    bars_per_year: float
    p_value: float
    short_lived: bool
    leader: str
    follower: str
    model: Cointelation
    corrected_kappa: float
    parameters: pd.DataFrame
    correlations: pd.DataFrame
    crosses: pd.DataFrame
    zones: pd.DataFrame
    engle_granger: dict[str, float]
    hedge: str = "dollar"
    hedge_ratio: float = 1.0
    _closes: Floats | None = None

    @property
    def reverts(self) -> bool:
        """Whether the p-value is below 5%, and the fit too finds a pull."""
        return self.p_value < SIGNIFICANCE and self.corrected_kappa > 0

    @property
    def half_life(self) -> float:
        """Years for a gap to halve, by ``corrected_kappa``; infinite where that is 0."""
        return math.log(2) / self.corrected_kappa if self.corrected_kappa else math.inf

    @property
    def half_life_bars(self) -> float:
        """The half-life in bars."""
        return self.half_life * self.bars_per_year

    @property
    def verdict(self) -> str:
        """The conclusion, in plain words."""
        shares = map(unchanged_share, self.pair.close.T)
        share, symbol = max(zip(shares, self.pair.symbols, strict=True))
        sentences = [self._reversion()]
        if self.reverts and share > STALE_SHARE:
            stale = f"{symbol} is unchanged on {share:.0%} of bars"
            sentences.append(f"But {stale}, and stale prices can pass for reversion.")
        if self.hedge != "dollar":
            x, y = self.pair.symbols
            held = f"{'short' if self.hedge_ratio >= 0 else 'long'} {abs(self.hedge_ratio):.3g}"
            sentences.append(f"That is with the {self.hedge} hedge: {held} in {y} to 1 in {x}.")
        return " ".join(sentences)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those about the prices, and one if equal dollars are no hedge."""
        exposed = self.hedge == "dollar" and exposed_to_first_leg(self.pair.close.T[:, None]).item()
        return (*self.pair.warnings, *[UNHEDGED] * exposed)

    @property
    def spread(self) -> pd.Series:
        """``ln(level × leader / follower)`` on each bar. The level is fitted with hindsight."""
        closes = self.pair.to_frame()
        if self._closes is not None:
            closes = pd.DataFrame(self._closes, closes.index, closes.columns)
        return np.log(self.model.level * closes[self.leader] / closes[self.follower]).rename(
            "spread"
        )

    def to_dict(self) -> dict[str, Any]:
        """What ``cointel fit --json`` prints."""
        x, y = self.pair.symbols
        return {
            "x": x,
            "y": y,
            "bars": len(self.pair),
            "first_date": stamp(self.pair.times[0]),
            "last_date": stamp(self.pair.times[-1]),
            "bars_per_year": self.bars_per_year,
            "verdict": self.verdict,
            "reverts": self.reverts,
            "p_value": self.p_value,
            "short_lived": self.short_lived,
            "leader": self.leader,
            "half_life": self.half_life,
            "half_life_bars": self.half_life_bars,
            "corrected_kappa": self.corrected_kappa,
            "model": self.parameters["estimate"].to_dict(),
            "standard_errors": self.parameters["standard_error"].to_dict(),
            "correlations": self.correlations.reset_index().to_dict("records"),
            "crosses": self.crosses["crosses"].to_dict(),
            "zones": self.zones.to_dict("index"),
            "engle_granger": dict(self.engle_granger),
            "hedge": self.hedge,
            "hedge_ratio": self.hedge_ratio,
            "warnings": list(self.warnings),
        }

    @property
    def _record(self) -> "PairFit":
        """All that the report reads is public already."""
        return self

    def _reversion(self) -> str:
        names = " and ".join(self.pair.symbols)
        p = "p < 1e-12" if self.p_value < 1e-12 else f"p = {chance(self.p_value)}"
        if self.p_value < SIGNIFICANCE and not self.reverts:
            return (
                f"{names} show no reversion to trade: their ratio is no random walk ({p}), "
                "but the fit finds no pull towards a level."
            )
        if not self.reverts:
            return f"{names} show no reversion that can be told from chance ({p})."
        opening = f"{names} revert ({p})"
        if self.short_lived:
            return (
                f"{opening}, but only by gaps that close within about a bar, "
                "which may be noise in the quotes and too quick to trade."
            )
        speed = f"a gap halves in about {length(self.half_life_bars)} bars"
        if self.half_life_bars < _TOO_QUICK:
            speed += ", so it may close before an order fills"
        elif self.half_life > _TOO_SLOW_YEARS:
            speed += f", a slow {self.half_life:.1f} years"
        return f"{opening}: {self.follower} follows {self.leader}, and {speed}."

    def __repr__(self) -> str:
        return f"<PairFit: {printable(self.verdict)}>"
