"""Whether the gains of some runs can be told from luck."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.engines._run import AnyRun
from cointel_bt.research._backtest.series import (
    closes_of,
    gained,
    over_equity,
    returns_of,
    riskless,
    weights_of,
)
from cointel_bt.research._statistics import significance


def bootstrap_runs(
    runs: Sequence[AnyRun], from_pairs: Floats | None = None
) -> significance.Bootstrap:
    """The bootstrap of all the runs. One that made no money has no gain to test, and p = 1."""
    returns = np.array([returns_of(run) for run in runs])
    if from_pairs is None:
        from_pairs = np.array([pair_returns(run) for run in runs])
    bootstrap = significance.resample(returns, from_pairs)
    return replace(
        bootstrap, p_value=np.where([gained(run) for run in runs], bootstrap.p_value, 1.0)
    )


def pair_returns(run: AnyRun) -> Floats:
    """What the run earned from timing spreads, on each bar but the first."""
    returns = returns_of(run)
    if np.count_nonzero(run.bars["traded"].to_numpy()) < 2:
        # A single trade cannot time the spread, however the weights drift afterwards.
        return np.zeros_like(returns)
    if "interest" in run.bars:
        # Interest received is no gain from the spread, while interest paid is a cost of it.
        returns = (
            returns + riskless(run) - np.maximum(over_equity(run, run.bars["interest"])[1:], 0.0)
        )
    return significance.pair_returns(returns, weights_of(run), *closes_of(run))
