"""Calibrate one pair on all its bars, and test whether it reverts."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats, check_choice, check_number
from cointel_bt.errors import DataError
from cointel_bt.feeds import load_pair
from cointel_bt.model import _diagnostics
from cointel_bt.model._calendar import YEAR, infer_bars_per_year
from cointel_bt.model._calibration import LEADERS, calibrate
from cointel_bt.model._calibration_sums import calibrate_sums, lane_sums
from cointel_bt.model._hedge import HEDGES, HedgeEstimator, returns_of, scaled_closes
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._reversion import MIN_BARS, SIGNIFICANCE, reversion_test
from cointel_bt.model._uncertainty import corrected_kappa, standard_errors
from cointel_bt.research._arguments import parts_of
from cointel_bt.research._fit.result import PairFit
from cointel_bt.research._statistics.engle_granger import engle_granger

_HORIZONS = (1, 2, 3, 5, 10, 22, 44, 66, 126, 252, 504, 1008, 2016)
# A correlation needs this many returns that do not overlap.
_FEWEST_RETURNS = 10
_MOST_LAGS = 10


def fit(
    source: Any, *, leader: str = "auto", bars_per_year: float | None = None, hedge: str = "dollar"
) -> PairFit:
    """Calibrate the cointelation model on a pair, and test whether the pair reverts.

    The null hypothesis is that the log prices are random walks, of any drift, correlation and
    volatility path. The alternative is that their ratio is pulled towards a constant level.

    Args:
        source: A ``Pair``, a file or DataFrame with both legs, or a tuple of two sources.
        leader: ``"x"``, ``"y"`` or a leg's symbol. With ``"auto"`` the data choose, and the
            p-value allows for the choice. Name a leader only if you knew it beforehand.
        bars_per_year: By default, inferred from the timestamps.
        hedge: As in ``Rules``, but fitted on all the bars. Unless it is ``"dollar"``, every figure
            is of the legs scaled by that hedge.

    Raises:
        DataError: There are fewer than 60 common bars, or a leg or the legs' ratio never moves.

    Example:
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.feeds import simulate_pair
        >>> from cointel_bt.research import fit
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> found = fit(simulate_pair(model, bars=2000))
        >>> found.reverts, found.leader
        (True, 'X')
    """
    pair = load_pair(*parts_of(source))
    side = _side(leader, pair.symbols)
    check_choice("hedge", hedge, HEDGES)
    if len(pair) < MIN_BARS:
        raise DataError(
            f"{' and '.join(pair.symbols)} have {len(pair)} common bars, and the test needs "
            f"{MIN_BARS}. Give a longer history, or widen --start and --end."
        )
    if bars_per_year is None:
        bars_per_year = infer_bars_per_year(pair.times)
    check_number("bars_per_year", bars_per_year, above=0, at_most=YEAR)
    closes, ratio = _hedged(np.ascontiguousarray(pair.close.T)[:, None], hedge)
    x, y = closes[:, 0]
    fits = calibrate(x[None], y[None], bars_per_year, side)
    # A scan's sums also fail on a copy that differs only by rounding, and the two should agree.
    with np.errstate(all="ignore"):
        copied = calibrate_sums(lane_sums(x[None], y[None]), np.array([bars_per_year])).failed
    if fits.failed[0] or copied[0]:
        raise DataError(
            f"{' and '.join(pair.symbols)} cannot be fitted: one of them, or their ratio, has no "
            "random movement. Give two different assets whose prices vary."
        )

    order = slice(None, None, 1 if fits.x_leads[0] else -1)
    (first, second), names = (x, y)[order], pair.symbols[order]
    model, step = fits.models.lane(0), 1 / bars_per_year
    kappa = float(corrected_kappa(fits.models, (len(pair) - 1) * step)[0])
    errors = standard_errors(model, first, second, bars_per_year)
    zones = _diagnostics.zone_estimates(first, second, model.level, step)
    evidence = reversion_test(x[None], y[None], side)
    return PairFit(
        pair=pair,
        bars_per_year=float(bars_per_year),
        p_value=float(evidence.p_value[0]),
        short_lived=bool(evidence.p_value[0] < SIGNIFICANCE <= evidence.lasting[0]),
        leader=names[0],
        follower=names[1],
        model=model,
        corrected_kappa=kappa,
        parameters=pd.DataFrame({"estimate": asdict(model), "standard_error": errors}),
        correlations=_correlations(model, first, second, step),
        crosses=pd.DataFrame(
            {"crosses": _diagnostics.crosses(first, second, model.kappa, step)._asdict()}
        ),
        zones=_zone_table(model, zones),
        engle_granger=_engle_granger(first, second),
        hedge=hedge,
        hedge_ratio=ratio,
        _closes=closes[:, 0].T,
    )


def _hedged(closes: Floats, hedge: str) -> tuple[Floats, float]:
    """The legs as the hedge scales them, and its last ratio."""
    if hedge == "dollar":
        return closes, 1.0
    estimator = HedgeEstimator(hedge, 1)
    estimator.refit(returns_of(closes), closes.shape[2])
    return scaled_closes(closes, estimator.path), estimator.ratio.item()


def _side(leader: str, symbols: tuple[str, str]) -> str:
    check_choice("leader", leader, dict.fromkeys((*LEADERS, *symbols)))
    return leader if leader in LEADERS else "xy"[symbols.index(leader)]


def _correlations(
    model: Cointelation, leader: Floats, follower: Floats, step: float
) -> pd.DataFrame:
    horizons = [h for h in _HORIZONS if h * _FEWEST_RETURNS <= len(leader)]
    measured = _diagnostics.measured_correlation(leader, follower, horizons)
    columns = {
        "measured": measured,
        "inferred": np.fmax.accumulate(measured),
        "model": _diagnostics.model_correlation(model, np.array(horizons), step),
        "paper": _diagnostics.article_correlation(model, np.array(horizons), step),
    }
    return pd.DataFrame(columns, index=pd.Index(horizons, name="horizon"))


def _zone_table(model: Cointelation, zones: _diagnostics.Zones) -> pd.DataFrame:
    columns = {
        "zones": [zones.kappa, zones.rho],
        "regression": [model.kappa, model.rho],
        "bars": [zones.bars_outside, zones.bars_inside],
    }
    return pd.DataFrame(columns, index=["kappa", "rho"])


def _engle_granger(leader: Floats, follower: Floats) -> dict[str, float]:
    """The classic test, of ln(follower) on ln(leader) and a constant."""
    lags = min(_MOST_LAGS, len(leader) // 20)
    return engle_granger(np.log(follower), np.log(leader), lags)._asdict()
