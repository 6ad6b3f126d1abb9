"""The model as it was fitted at each bar, from earlier bars alone."""

import numpy as np
import pandas as pd

from cointel_bt.engines._run import Run
from cointel_bt.model._calibration import MIN_RETURNS, calibrate
from cointel_bt.research._backtest.metrics import bars_per_year
from cointel_bt.research._backtest.result import Result

_COLUMNS = ["mu", "sigma", "eta", "kappa", "rho", "level", "x_leads"]
_REFIT, _MOST_FITS = 21, 1000


def fitted_history(result: Result) -> tuple[pd.DataFrame, str]:
    """The parameters on each traded bar, NaN where there are none, and where they come from."""
    for name, run in result._runs.items():
        if set(_COLUMNS) <= set(run.signals):
            given = run.settings.get("model") is not None
            origin = f"given to {name}" if given else f"that {name} fitted on earlier bars alone"
            return run.signals[_COLUMNS], f"the model {origin}"
    return _trailing_fits(result._first), "a model fitted on earlier bars alone, for display only"


def fitted_level(history: pd.DataFrame) -> pd.DataFrame:
    """The ``level`` of x/y at which the model rests, and two deviations ``below`` and ``above``.

    The spread z rests at (μ + κ)/κ, and ln z has the variance s/(2(μ + κ)) about it.
    """
    fits = history.where((history.kappa > 0) & (history.mu + history.kappa > 0))
    speed = fits.mu + fits.kappa
    leader_over_follower = speed / fits.kappa / fits.level
    level = leader_over_follower.where(fits.x_leads == 1, 1 / leader_over_follower)
    variance = (fits.sigma - fits.eta) ** 2 + 2 * (1 - fits.rho) * fits.sigma * fits.eta
    # Beyond this a band is far off the picture anyway.
    width = np.exp((2 * np.sqrt(variance / (2 * speed))).clip(upper=5))
    return pd.DataFrame({"level": level, "below": level / width, "above": level * width})


def _trailing_fits(run: Run) -> pd.DataFrame:
    pair, window, times = run.pair, run.rules.window, run.bars.index
    ends = np.searchsorted(pair.times, times.to_numpy(), side="right")
    table = np.full((len(times), len(_COLUMNS)), np.nan)
    stride = max(_REFIT, len(times) // _MOST_FITS)
    for row in range(0, len(times), stride):
        x, y = pair.close[max(0, ends[row] - window - 1) : ends[row]].T
        if len(x) > MIN_RETURNS:
            fits = calibrate(x[None], y[None], bars_per_year(run))
            found = {**vars(fits.models), "x_leads": fits.x_leads}
            if not fits.failed[0]:
                table[row : row + stride] = [found[name][0] for name in _COLUMNS]
    return pd.DataFrame(table, times, _COLUMNS)
