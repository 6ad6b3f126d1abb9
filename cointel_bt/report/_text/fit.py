"""The tables of a fit, the same in the terminal, a notebook and the report."""

import math

from cointel_bt._formatting import chance, length, or_dash
from cointel_bt._text import stamp
from cointel_bt.report._blocks import Paragraph, Summary, Table
from cointel_bt.report._text.layout import verdict_and_tables
from cointel_bt.research._fit.result import PairFit

_MEANINGS = {
    "mu": "leader's drift, shrunk towards 0",
    "sigma": "leader's volatility",
    "eta": "follower's volatility",
    "kappa": "speed of reversion",
    "rho": "correlation of the noises",
    "level": "follower's price over leader's",
}


def summary(fit: PairFit) -> Summary:
    """The verdict and every table."""
    own = [Paragraph(text, "yellow") for text in fit.warnings[len(fit.pair.warnings) :]]
    verdict, *rest = verdict_and_tables(fit.verdict, fit_tables(fit), wrapped=False)
    return [verdict, *own, *rest]


def fit_tables(fit: PairFit) -> list[Table]:
    """The calibration and each test."""
    correlations = [
        [f"{horizon:,}", *(or_dash(value, ".3f") for value in values)]
        for horizon, *values in fit.correlations.itertuples()
    ]
    zones = [
        [name, or_dash(zone), or_dash(regression), f"{bars:,}"]
        for name, zone, regression, bars in fit.zones.itertuples()
    ]
    tests = [
        ["Reversion of the ratio (the verdict)", chance(fit.p_value)],
        [
            f"Engle-Granger, with slope {or_dash(fit.engle_granger['slope'], '.3g')}",
            chance(fit.engle_granger["p_value"]),
        ],
    ]
    return [
        _calibration(fit),
        Table(["Test", "p-value"], tests, title="Tests against random walks"),
        Table(
            ["Bars", "Measured", "Inferred", "Model", "Paper"],
            correlations,
            left=0,
            title="Correlation of returns, which rises with the horizon if the pair reverts",
        ),
        Table(
            ["Measured", "Model", "Paper", "Random walk"],
            [[or_dash(count, ",.0f") for count in fit.crosses["crosses"]]],
            left=0,
            title="Crosses of the spread's mean",
        ),
        Table(["Parameter", "Zones", "Regression", "Bars in zone"], zones, title="Zone estimator"),
    ]


def _calibration(fit: PairFit) -> Table:
    rows = [
        [name, _MEANINGS[name], or_dash(estimate), or_dash(error, ".2g")]
        for name, estimate, error in fit.parameters.itertuples()
    ]
    error = fit.parameters.loc["kappa", "standard_error"]
    corrected = [or_dash(fit.corrected_kappa), or_dash(error, ".2g")]
    rows.append(["corrected kappa", "kappa less its bias", *corrected])
    spread = fit.half_life_bars * error / fit.corrected_kappa if fit.corrected_kappa else math.inf
    rows.append(["half-life", "in bars", length(fit.half_life_bars), length(spread)])
    times = fit.pair.times
    title = (
        f"Annual parameters with {fit.leader} leading, from {len(times):,} bars "
        f"({fit.bars_per_year:,g} a year), {stamp(times[0])} to {stamp(times[-1])}"
    )
    return Table(["Parameter", "Meaning", "Estimate", "Std. error"], rows, left=2, title=title)
