"""The model as it was fitted at each bar, from earlier bars alone."""

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats
from cointel_bt.engines._run import Run
from cointel_bt.model._calendar import TRADING_DAYS
from cointel_bt.model._calibration import MIN_RETURNS, calibrate, resting_ratio
from cointel_bt.model._hedge import scaled_closes
from cointel_bt.research._backtest.result import PairRecord

_COLUMNS = ["mu", "sigma", "eta", "kappa", "rho", "level", "x_leads"]
_REFIT, _MOST_FITS = 21, 1000


def fitted_history(record: PairRecord) -> tuple[pd.DataFrame, str]:
    """The parameters on each traded bar, NaN where there are none, and where they come from."""
    hedged = hedged_run(record)
    for name, run in record.runs.items():
        if set(_COLUMNS) <= set(run.signals) and (hedged is None or run is hedged):
            given = run.settings.get("model") is not None
            origin = f"given to {name}" if given else f"that {name} fitted on earlier bars alone"
            return run.signals[_COLUMNS], f"the model {origin}"
    origin = "a model fitted on earlier bars alone, for display only"
    return _trailing_fits(hedged or record.first), origin


def hedged_run(record: PairRecord) -> Run | None:
    """A run that fitted a hedge, if any did. One that also fitted the model comes first."""
    runs = [run for run in record.runs.values() if "hedge" in run.signals]
    runs.sort(key=lambda run: not set(_COLUMNS) <= set(run.signals))
    return runs[0] if runs and record.rules.hedge != "dollar" else None


def closes_shown(run: Run) -> Floats:
    """All the closes as the run's policy saw them, of shape (bars, 2)."""
    if run.rules.hedge == "dollar" or "hedge" not in run.signals:
        return run.pair.close
    ratio = run.signals["hedge"].to_numpy()
    by_return = np.pad(ratio, (len(run.pair) - len(ratio), 0), "edge")[:-1]
    return scaled_closes(run.pair.close.T[:, None], by_return[None])[:, 0].T


def fitted_level(history: pd.DataFrame) -> pd.DataFrame:
    """The ``level`` of x/y at which the model rests, and two deviations ``below``, ``above``."""
    fits = history.where((history.kappa > 0) & (history.mu + history.kappa > 0))
    level, deviations = resting_ratio(fits, fits.x_leads == 1)
    # Beyond this a band is far off the picture anyway.
    width = np.exp(np.minimum(deviations, 5))
    return pd.DataFrame({"level": level, "below": level / width, "above": level * width})


def _trailing_fits(run: Run) -> pd.DataFrame:
    pair, window, times = run.pair, run.rules.window, run.bars.index
    ends = np.searchsorted(pair.times, times.to_numpy(), side="right")
    table = np.full((len(times), len(_COLUMNS)), np.nan)
    closes = closes_shown(run)
    stride = max(_REFIT, len(times) // _MOST_FITS)
    for row in range(0, len(times), stride):
        x, y = closes[max(0, ends[row] - window - 1) : ends[row]].T
        if len(x) > MIN_RETURNS:
            fits = calibrate(x[None], y[None], run.rules.bars_per_year or TRADING_DAYS)
            found = {**vars(fits.models), "x_leads": fits.x_leads}
            if not fits.failed[0]:
                table[row : row + stride] = [found[name][0] for name in _COLUMNS]
    return pd.DataFrame(table, times, _COLUMNS)
