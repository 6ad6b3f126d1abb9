"""From each path's outcomes to distributions and paired differences."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats

BINS = 40
# Returns this close are the same but for rounding.
_TIE = 1e-12
_TAIL = 0.05
_OFF_THE_CHART = 0.005


def standard_error(values: Floats) -> float:
    """Of the mean of independent paths."""
    return float(values.std(ddof=1) / math.sqrt(len(values)))


def distribution(outcomes: pd.DataFrame) -> dict[str, float]:
    """The metrics of one strategy in one scenario."""
    returns = outcomes["total_return"].to_numpy()
    low, median, high = np.quantile(returns, [_TAIL, 0.5, 1 - _TAIL]).tolist()
    means = outcomes[["sharpe", "max_drawdown", "turnover", "costs"]].mean()
    return {
        "mean_return": float(returns.mean()),
        "standard_error": standard_error(returns),
        "deviation": float(returns.std(ddof=1)),
        "percentile_5": low,
        "median_return": median,
        "percentile_95": high,
        "expected_shortfall": float(returns[returns <= low].mean()),
        "profit_rate": float((returns > _TIE).mean()),
        "ruin_rate": float(outcomes["ruined"].mean()),
        **{f"mean_{name}": float(value) for name, value in means.items()},
    }


def paired(first: Floats, second: Floats) -> dict[str, float]:
    """``first − second``, path by path, which cancels the luck that the two share."""
    gap = first - second
    return {
        "mean_difference": float(gap.mean()),
        "standard_error": standard_error(gap),
        "win_rate": float((gap > _TIE).mean()),
        "tie_rate": float((np.abs(gap) <= _TIE).mean()),
    }


def changes(stressed: Mapping[str, Floats], calm: Mapping[str, Floats]) -> dict[str, Any]:
    """For each strategy, its return under a stress less that on the same path without."""
    return {name: paired(returns, calm[name]) for name, returns in stressed.items()}


def ranked(returns: Mapping[str, Floats]) -> list[str]:
    """The strategies, highest mean return first."""
    return sorted(returns, key=lambda name: -returns[name].mean())


def differences(returns: Mapping[str, Floats]) -> list[dict[str, Any]]:
    """Each two strategies once, the one with the higher mean first."""
    return [
        {"strategy": first, "against": second, **paired(returns[first], returns[second])}
        for first, second in itertools.combinations(ranked(returns), 2)
    ]


def common_edges(samples: Mapping[str, Floats], bins: int = BINS) -> Floats:
    """Equal bins that cover all but the outer half percent of every sample."""
    ends = [np.quantile(one, [_OFF_THE_CHART, 1 - _OFF_THE_CHART]) for one in samples.values()]
    low, high = np.min(ends), np.max(ends)
    margin = 0.0 if high - low > 1e-9 * max(1, abs(high)) else 0.01 * max(1, abs(high))
    return np.linspace(low - margin, high + margin, bins + 1)


def histogram(values: Floats, edges: Floats) -> dict[str, Any]:
    """Paths in each bin, and beyond either end."""
    return {
        "edges": edges.tolist(),
        "counts": np.histogram(values, edges)[0].tolist(),
        "below": int((values < edges[0]).sum()),
        "above": int((values > edges[-1]).sum()),
    }
