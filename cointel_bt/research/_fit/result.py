"""What ``fit`` returns."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cointel_bt._text import printable, stamp
from cointel_bt.feeds import Pair
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._reversion import SIGNIFICANCE
from cointel_bt.research._fit_text import fit_tables, fit_verdict
from cointel_bt.research._table import Table, as_html, as_text

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairFit:
    """A pair's calibration on all its bars, and the tests of whether it reverts.

    Attributes:
        pair: The prices tested.
        bars_per_year: As given or inferred.
        p_value: The chance of such reversion between random walks.
        short_lived: Whether the only reversion found is of gaps that close within about a bar.
        leader: The symbol that is X in ``model``.
        follower: The symbol that is pulled towards the leader.
        model: The calibration, as the strategies make it.
        corrected_kappa: ``model.kappa`` less its small-sample bias, per year.
        parameters: ``estimate`` and ``standard_error``, a row for each field of ``model``.
        correlations: By horizon in bars: ``measured``, its running maximum ``inferred``, and the
            curves of the ``model`` and of the ``paper``.
        crosses: How often the spread crossed its mean: ``measured``, and as expected by the
            ``model``, by the ``paper`` and of a ``random_walk``.
        zones: ``kappa`` and ``rho`` by ``zones`` and by ``regression``, with each zone's ``bars``.
        engle_granger: ``statistic``, ``p_value``, ``slope`` and ``lags`` of that test.
    """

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

    @property
    def reverts(self) -> bool:
        """Whether the p-value is below 5%."""
        return self.p_value < SIGNIFICANCE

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
        return fit_verdict(self)

    @property
    def spread(self) -> pd.Series:
        """``ln(level × leader / follower)`` on each bar. The level is fitted with hindsight."""
        closes = self.pair.to_frame()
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
            "warnings": list(self.pair.warnings),
        }

    def summary(self) -> str:
        """The verdict and every table, as text."""
        return as_text(self.verdict, self._tables())

    def plot(self) -> "Figure":
        """The spread, the correlation by horizon and the crosses, as one plotly figure."""
        from cointel_bt.report._plots.fit import fit_figure

        return fit_figure(self)

    def _tables(self) -> list[Table]:
        return fit_tables(self)

    def _repr_html_(self) -> str:
        return as_html(self.verdict, self._tables())

    def __repr__(self) -> str:
        return f"<PairFit: {printable(self.verdict)}>"
