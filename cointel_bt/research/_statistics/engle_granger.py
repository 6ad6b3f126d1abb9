"""The Engle-Granger test of two series, with a constant and lags chosen by BIC.

It gives the answers of ``arch.unitroot``, which the tests check, without that slow import.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cointel_bt._checks import Floats

# The p-value's normal quantile is a cubic in the statistic, with one set of coefficients for the
# left tail and one for the rest. They are from Kevin Sheppard's simulations, published in arch.
_TAIL_ENDS = -1.87094
_IN_TAIL = (2.938438608, 1.537721676, 0.05666532937, 0.002131384608)
_BEYOND_TAIL = (2.226914583, 0.8424137177, -0.07680075063, 0.02078572704)
# Residuals this small, against the series itself, are rounding error.
_EXACT = 1e-12


class EngleGranger(NamedTuple):
    """All NaN where a regression fits exactly, so that there is nothing to test."""

    statistic: float = math.nan
    p_value: float = math.nan
    slope: float = math.nan
    lags: float = math.nan


def engle_granger(y: Floats, x: Floats, most_lags: int) -> EngleGranger:
    """Regress ``y`` on ``x``, and test the null hypothesis that the residual has a unit root."""
    x, centred = x - x.mean(), y - y.mean()
    slope = x @ centred / (x @ x)
    residual, noise = centred - slope * x, _EXACT * np.abs(y).max()
    rows, factor = _dickey_fuller(residual, most_lags)
    if not np.abs(factor.diagonal()).min() > noise * math.sqrt(rows):
        return EngleGranger()
    unexplained = np.cumsum(factor[:0:-1, -1] ** 2)[::-1]
    lags = int(np.argmin(rows * np.log(unexplained) + math.log(rows) * np.arange(most_lags + 1)))

    rows, factor = _dickey_fuller(residual, lags)
    of_level = np.linalg.inv(factor[:-1, :-1])[0]
    error = abs(factor[-1, -1]) * math.sqrt(of_level @ of_level / (rows - lags - 1))
    statistic = float(of_level @ factor[:-1, -1] / error)
    cubic = _BEYOND_TAIL if statistic > _TAIL_ENDS else _IN_TAIL
    p_value = ndtr(np.polynomial.polynomial.polyval(statistic, cubic))
    return EngleGranger(statistic, float(p_value), float(slope), float(lags))


def _dickey_fuller(series: Floats, lags: int) -> tuple[int, Floats]:
    """The rows, and the QR factor R, of: the last level, ``lags`` earlier changes, the change.

    The squares in R's last column, from row k down, add up to what the first k columns leave
    unexplained. So one factoring serves for every number of lags.
    """
    changes = np.diff(series)
    earlier = [changes[lags - lag : -lag] for lag in range(1, lags + 1)]
    table = np.column_stack([series[lags:-1], *earlier, changes[lags:]])
    return len(table), np.asarray(np.linalg.qr(table, mode="r"))
