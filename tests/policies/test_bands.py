import numpy as np
import pandas as pd
import pytest

from cointel_bt.errors import SettingError
from cointel_bt.model import simulate
from cointel_bt.policies import BandML
from tests.support import REVERTING, pair_of, run

TRAINING = simulate(REVERTING, 401, seed=8)[0]
TABLE = pd.DataFrame(TRAINING, columns=["x", "y"])
MOVES = TABLE.pct_change().shift(-1)[:-1]
SPREADS = {
    "log": np.log(TABLE.x / TABLE.y)[:-1],
    "difference": (TABLE.x / TABLE.x.mean() - TABLE.y / TABLE.y.mean())[:-1],
}


def targets(closes, **settings):
    bars = run(pair_of(closes), BandML(training=TRAINING, **settings), window=0).bars
    return bars[["target_x", "target_y"]].to_numpy()


@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.parametrize("long_only", [True, False])
@pytest.mark.parametrize(("objective", "aversion"), [("pnl", 0), ("utility", 31)])
def test_each_band_holds_what_a_search_finds_best(spread, long_only, objective, aversion):
    grid = np.linspace(0, 1, 501)
    choices = [(w - 0.5, 0.5 - w) for w in grid] + [(w, 1 - w) for w in grid] * long_only
    expected = np.empty((400, 2))
    for _, moves in MOVES.groupby(pd.qcut(SPREADS[spread], 4, labels=False)):
        profit = moves.to_numpy() @ np.array(choices).T
        score = profit.mean(axis=0) - aversion * profit.var(axis=0) / 2
        expected[moves.index] = choices[score.argmax()]
    settings = {"spread": spread, "neutral": not long_only, "objective": objective}
    np.testing.assert_allclose(
        targets(TRAINING[:-1], bands=4, gamma=-30, **settings), expected, atol=1.1e-3
    )


def test_interpolation_joins_the_centres_and_is_flat_beyond():
    centres = SPREADS["log"].groupby(pd.qcut(SPREADS["log"], 5)).mean().to_numpy()
    spreads = np.linspace(centres[0] - 1, centres[-1] + 1, 400)
    settings = {"neutral": True, "objective": "utility", "gamma": -40}
    steps = targets(np.column_stack([np.exp(centres), np.ones(5)]), **settings)[:, 0]
    found = targets(np.column_stack([np.exp(spreads), np.ones(400)]), interpolate=True, **settings)
    np.testing.assert_allclose(found[:, 0], np.interp(spreads, centres, steps), atol=1e-9)


def test_a_spread_that_alternates_is_traded_against():
    closes = [[100 + 2 * (bar % 2), 100] for bar in range(60)]
    bars = run(pair_of(closes), BandML(bands=2, neutral=True), window=40).bars
    assert bars.target_x.tolist() == [0.5, -0.5] * 10


def test_too_many_bands_are_refused():
    with pytest.raises(SettingError, match="fewer bands"):
        targets(TRAINING, bands=300)
