"""Our bootstrap, confidence set and Engle-Granger test give arch's answers."""

import numpy as np
import pytest
from arch.bootstrap import MCS, StationaryBootstrap
from arch.unitroot import cointegration
from scipy.signal import lfilter

from cointel_bt.research._statistics.bootstrap import model_confidence_set, stationary_counts
from cointel_bt.research._statistics.engle_granger import engle_granger


@pytest.mark.parametrize(("rows", "block"), [(2, 1.26), (60, 1.0), (255, 6.3), (2000, 4.5)])
def test_resamples(rows, block):
    theirs = StationaryBootstrap(block, np.arange(rows), seed=3).bootstrap(50)
    counts = [np.bincount(drawn, minlength=rows) for (drawn,), _ in theirs]
    np.testing.assert_array_equal(stationary_counts(rows, block, 50, 3), counts)


def test_confidence_sets():
    random, sizes = np.random.default_rng(0), set()
    for seed in range(25):
        losses = random.normal(size=(6, 200)) + random.uniform(0, 0.5, (6, 1))
        theirs = MCS(losses.T, 0.05, reps=199, block_size=5, seed=seed)
        theirs.compute()
        ours = model_confidence_set(losses, stationary_counts(200, 5, 199, seed), 0.05)
        assert np.flatnonzero(ours).tolist() == theirs.included
        sizes.add(ours.sum())
    assert len(sizes) > 3


@pytest.mark.parametrize("bars", [60, 500, 9000])
@pytest.mark.parametrize("memory", [[1, -1], [1, -0.9], [1, -1.3, 0.1, 0.25], [1, -1.001], [1]])
def test_engle_granger(bars, memory):
    steps = np.random.default_rng(bars).normal(0, 0.01, (2, bars))
    x = 4 + steps[0].cumsum()
    y = 1 + 0.8 * x + lfilter([1], memory, steps[1])
    lags = min(10, bars // 20)
    theirs = cointegration.engle_granger(y, x[:, None], max_lags=lags)
    expected = theirs.stat, theirs.pvalue, -theirs.cointegrating_vector.iloc[1], theirs.lags
    assert engle_granger(y, x, lags) == pytest.approx(expected, rel=1e-10, abs=1e-12)


def test_an_exact_fit_leaves_nothing_to_test():
    x = 4 + np.random.default_rng(0).normal(0, 0.01, 300).cumsum()
    assert np.isnan(engle_granger(2 * x - 1, x, 10)).all()
