from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from cointel_bt import portfolio
from cointel_bt.errors import SettingError
from cointel_bt.feeds._bars import take
from cointel_bt.policies import PortfolioPolicy
from cointel_bt.research import sweep
from cointel_bt.trading import PortfolioRules
from tests.portfolio.universes import QUICK, WINDOW, ragged, run, universe_of
from tests.support import gappy_pair

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")

UNIVERSE = ragged()
TRAIN = 30
WALK = {"window": WINDOW, "train": TRAIN, "step": 11, "bars_per_year": 252}
GRID = {"half_life": [4, 32], "pairs": [3, 8]}


@dataclass
class AllIn(PortfolioPolicy):
    """Buys one symbol once, and from then on keeps its shares."""

    symbol: str = "A"

    def decide(self, bar):
        return {self.symbol: 1.0} if bar.index == 0 else None


def equity_of(strategy, settings, universe=UNIVERSE, **rules):
    return run(universe, strategy, settings=settings, **rules).bars["equity"].to_numpy()


@pytest.mark.parametrize(
    ("strategy", "grid"), [("peers", GRID), ("zscore", {"entry": [0.5, 1.5], "pairs": [2, 5]})]
)
def test_each_choice_is_the_best_of_separate_portfolios_up_to_its_date(strategy, grid):
    fixed = {name: value for name, value in QUICK[strategy].items() if name not in grid}
    grid_and_costs = {**grid, "cost_bps": [0, 40]}
    result = sweep(UNIVERSE, strategy, grid_and_costs, max_weight=0.1, **WALK, **fixed)
    for cost, trials in result.trials.groupby("cost_bps"):
        rules = {"cost_bps": cost, "max_weight": 0.1, "bars_per_year": 252}
        equity = np.array(
            [equity_of(strategy, one, **rules) for one in trials[list(grid)].to_dict("records")]
        )
        assert trials["total_return"].nunique() == 4
        np.testing.assert_allclose(trials["total_return"], equity[:, -1] / equity[:, TRAIN] - 1)
        returns = pd.DataFrame(equity.T).pct_change().rolling(TRAIN)
        sharpes = (returns.mean() / returns.std()).fillna(0).iloc[TRAIN:-1:11]
        chosen = result.choices.query("cost_bps == @cost")["trial"]
        assert chosen.tolist() == sharpes.idxmax(axis=1).tolist()


@pytest.mark.parametrize("strategy", ["peers", "distance", "hold"])
def test_with_one_trial_and_no_price_to_pay_for_joining_it_the_account_is_that_portfolio(strategy):
    terms = {"fill": "close", "delisting_loss": 0.3, "max_gross": 0.5, **QUICK[strategy]}
    walk = {**WALK, "train": 31}
    assert (UNIVERSE.close[WINDOW + 31] > 0).all()
    swept = sweep(UNIVERSE, strategy, {"cost_bps": [0]}, **walk, **terms).bars
    alone = portfolio(UNIVERSE, strategy, cost_bps=0, window=WINDOW, bars_per_year=252, **terms)
    equity = alone.equity[strategy].iloc[31:]
    assert swept["date"].tolist() == equity.index.tolist()
    np.testing.assert_allclose(swept["equity"] / 100_000, equity / equity.iloc[0], rtol=1e-9)


@pytest.mark.parametrize(("cut", "fill"), [(113, "next"), (124, "close"), (157, "next")])
def test_cutting_off_later_bars_changes_no_earlier_row(cut, fill):
    whole, short = (
        sweep(universe, grid=GRID, fill=fill, reselect=15, **WALK)
        for universe in (UNIVERSE, take(UNIVERSE, slice(cut)))
    )
    # No choice is made on a last bar, where fills at the close would show it.
    rows = len(short.bars) - (fill == "close")
    pd.testing.assert_frame_equal(whole.bars[:rows], short.bars[:rows], check_exact=True)
    pd.testing.assert_frame_equal(whole.choices[: len(short.choices)], short.choices)
    assert whole.choices["trial"].nunique() > 1


def test_a_change_of_trial_reaches_symbols_that_have_no_price_on_its_bar():
    rise = np.cumprod([1] + [1.01, 1.02] * 10)
    a, b = np.r_[rise, [rise[-1]] * 30], np.r_[[1] * 20, rise, [rise[-1]] * 10]
    # B wins the choice on bar 40, when neither can be traded. Later A halves and B doubles.
    a[40], b[40:42] = np.nan, np.nan
    a[45:], b[45:] = a[45:] / 2, b[45:] * 2
    options = {"window": 0, "train": 20, "step": 20, "cost_bps": 0, "bars_per_year": 252}
    universe = universe_of({"A": a, "B": b, "C": np.ones_like(a)})
    result = sweep(universe, AllIn(), {"symbol": ["A", "B"]}, **options)
    assert result.choices["symbol"].tolist() == ["A", "B"]
    assert result.bars["positions"].iloc[20:25].tolist() == [1, 0, 0, 1, 1]
    assert result.table["total_return"].item() == pytest.approx(1.0)


def test_swept_windows_start_on_the_same_bar():
    result = sweep(UNIVERSE, grid={"window": [40, 60]}, train=TRAIN, bars_per_year=252, reselect=15)
    equity = equity_of("peers", {}, take(UNIVERSE, slice(20, None)), window=40, bars_per_year=252)
    assert result.trials["total_return"][0] == pytest.approx(equity[-1] / equity[TRAIN] - 1)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (UNIVERSE, {"grid": {"max_weight": [0.1, 0.2]}}, "rule of the account"),
        (UNIVERSE, {"grid": {"policy": [1]}, "strategies": "zscore"}, "cannot be swept"),
        (UNIVERSE, {"grid": {"pairs": [0, 3]}}, "pairs is 0"),
        (UNIVERSE, {"grid": GRID, "pairs": 3}, "both set and swept"),
        (UNIVERSE, {"grid": {"cost_bps": [1, 2, 3]}}, "is 7,200, and the limit is 5,000"),
        (gappy_pair(150), {"grid": {"tau": [1]}, "groups": {}}, "groups is only for a portfolio"),
        (gappy_pair(150), {"rules": PortfolioRules()}, "only for a portfolio"),
    ],
)
def test_what_cannot_be_swept_is_refused(source, options, message, monkeypatch):
    monkeypatch.setattr("cointel_bt.research._sweep.sweep.MAX_ORDERS", 5000)
    with pytest.raises(SettingError, match=message):
        sweep(source, **options, **WALK)
