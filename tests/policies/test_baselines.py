import numpy as np
import pandas as pd
import pytest

from cointel_bt.feeds import simulate_pair
from tests.support import REVERTING, pair_of, run


@pytest.mark.parametrize("window", [504, 100])
def test_zscore_follows_its_rule_and_keeps_its_shares(window):
    pair = simulate_pair(REVERTING, 2000, 3)
    spread = pd.Series(np.log(pair.close[:, 0] / pair.close[:, 1]))
    rolling = spread.rolling(252, min_periods=2)
    side, sides = 0, []
    for score in ((spread - rolling.mean()) / rolling.std())[window:]:
        if side * score >= 0:
            side = 0
        if abs(score) > 2:
            side = -1 if score > 0 else 1
        sides.append(side)
    result = run(pair, "zscore", window=window, max_gross=1.6)
    np.testing.assert_allclose(result.bars.target_x, 0.8 * np.array(sides))
    changes = np.count_nonzero(np.diff(sides[:-1], prepend=0))
    assert len(result.orders) == 2 * changes > 20


def test_hold_buys_half_of_each_once():
    result = run(pair_of([[10, 20], [10, 20], [15, 10], [20, 30]]), "hold", window=0, cost_bps=0)
    assert result.orders.shares.tolist() == [5_000, 2_500]
    assert result.bars.equity.iloc[-1] == 175_000
