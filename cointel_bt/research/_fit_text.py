"""The words and tables of a fit, the same in the terminal, a notebook and the report."""

import math
from typing import TYPE_CHECKING

from cointel_bt._formatting import chance, figure, length
from cointel_bt._text import stamp
from cointel_bt.model._reversion import STALE_SHARE, unchanged_share
from cointel_bt.research._table import Table

if TYPE_CHECKING:
    from cointel_bt.research._fit.result import PairFit

_MEANINGS = {
    "mu": "leader's drift, shrunk towards 0",
    "sigma": "leader's volatility",
    "eta": "follower's volatility",
    "kappa": "speed of reversion",
    "rho": "correlation of the noises",
    "level": "follower's price over leader's",
}
# Below this half-life in bars, a gap is mostly gone before an order on the next bar fills.
_TOO_QUICK = 2
_TOO_SLOW_YEARS = 1


def fit_verdict(fit: "PairFit") -> str:
    """Whether the pair reverts, how fast, and whether stale prices may be the cause."""
    shares = map(unchanged_share, fit.pair.close.T)
    share, symbol = max(zip(shares, fit.pair.symbols, strict=True))
    if not fit.reverts or share <= STALE_SHARE:
        return _finding(fit)
    doubt = f"{symbol} is unchanged on {share:.0%} of bars, and stale prices can pass for reversion"
    return f"{_finding(fit)} But {doubt}."


def _finding(fit: "PairFit") -> str:
    names = " and ".join(fit.pair.symbols)
    p = "p < 1e-12" if fit.p_value < 1e-12 else f"p = {chance(fit.p_value)}"
    if not fit.reverts:
        return f"{names} show no reversion that can be told from chance ({p})."
    opening = f"{names} revert ({p})"
    if fit.short_lived:
        return (
            f"{opening}, but only by gaps that close within about a bar, "
            "which may be noise in the quotes and too quick to trade."
        )
    if math.isinf(fit.half_life):
        return f"{opening}, but too slowly or unevenly for a half-life to be measured."
    speed = f"a gap halves in about {length(fit.half_life_bars)} bars"
    if fit.half_life_bars < _TOO_QUICK:
        speed += ", so it may close before an order fills"
    elif fit.half_life > _TOO_SLOW_YEARS:
        speed += f", a slow {fit.half_life:.1f} years"
    return f"{opening}: {fit.follower} follows {fit.leader}, and {speed}."


def fit_tables(fit: "PairFit") -> list[Table]:
    """The calibration and each test."""
    correlations = [
        [f"{horizon:,}", *(figure(value, ".3f") for value in values)]
        for horizon, *values in fit.correlations.itertuples()
    ]
    zones = [
        [name, figure(zone), figure(regression), f"{bars:,}"]
        for name, zone, regression, bars in fit.zones.itertuples()
    ]
    tests = [
        ["Reversion of the ratio (the verdict)", chance(fit.p_value)],
        [
            f"Engle-Granger, with slope {figure(fit.engle_granger['slope'], '.3g')}",
            chance(fit.engle_granger["p_value"]),
        ],
    ]
    return [
        _calibration(fit),
        Table("Tests against random walks", ["Test", "p-value"], tests),
        Table(
            "Correlation of returns, which rises with the horizon if the pair reverts",
            ["Bars", "Measured", "Inferred", "Model", "Paper"],
            correlations,
            left=0,
        ),
        Table(
            "Crosses of the spread's mean",
            ["Measured", "Model", "Paper", "Random walk"],
            [[figure(count, ",.0f") for count in fit.crosses["crosses"]]],
            left=0,
        ),
        Table("Zone estimator", ["Parameter", "Zones", "Regression", "Bars in zone"], zones),
    ]


def _calibration(fit: "PairFit") -> Table:
    rows = [
        [name, _MEANINGS[name], figure(estimate), figure(error, ".2g")]
        for name, estimate, error in fit.parameters.itertuples()
    ]
    error = fit.parameters.loc["kappa", "standard_error"]
    corrected = [figure(fit.corrected_kappa), figure(error, ".2g")]
    rows.append(["corrected kappa", "kappa less its bias", *corrected])
    spread = fit.half_life_bars * error / fit.corrected_kappa if fit.corrected_kappa else math.inf
    rows.append(["half-life", "in bars", length(fit.half_life_bars), length(spread)])
    times = fit.pair.times
    title = (
        f"Annual parameters with {fit.leader} leading, from {len(times):,} bars "
        f"({fit.bars_per_year:,g} a year), {stamp(times[0])} to {stamp(times[-1])}"
    )
    return Table(title, ["Parameter", "Meaning", "Estimate", "Std. error"], rows, left=2)
