"""Sweeping the account and its size."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest

from cointel_bt.cli import main
from cointel_bt.errors import SettingError
from cointel_bt.policies import Policy
from cointel_bt.research import sweep
from tests import support
from tests.portfolio import universes

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
FEE = {"name": "fee", "commission": {"minimum": 50.0}, "lots": {"long": 0, "short": 0}}
WALK = {"window": 20, "train": 20, "bars_per_year": 252, "cost_bps": 0, "borrow_bps": 0}


@dataclass
class Seesaw(Policy):
    """Holds x on every other bar."""

    def decide(self, bar):
        return 0.5 * (bar.x < 100.5), 0.0


def seesaw(volume=1e6):
    """X swings between 100 and 101, and each bar opens at the last close."""
    close = np.column_stack([100 + np.arange(61) % 2, np.full(61, 50)])
    pair = support.pair_of(close, np.vstack([close[:1], close[:-1]]))
    return replace(pair, volume=volume and np.full(close.shape, volume))


def test_the_least_fee_sets_the_smallest_size_and_impact_the_largest():
    # A round trip makes 1% of half the cash and pays 100, so it breaks even at 20,000. Impact is
    # 1% × √(order ÷ 1e8) each way, which takes all of the gain at a cash of 50 million.
    account = {**FEE, "market": {"spread_bps": 0, "tick": 0, "max_volume_percent": 100}}
    grid = {"cash": [1e8, 19_000, 22_000, 1e6, 3e7]}
    result = sweep(seesaw(), Seesaw(), grid, account=account, **WALK)
    found = result.to_dict()
    assert found["sizes"] == [
        {"cost_bps": 0, "borrow_bps": 0, "smallest_that_pays": 22_000, "too_large": 1e8}
    ]
    assert "size tried that pays is 22,000" in found["verdict"]
    assert "Impact ends it between 30M and 100M" in found["verdict"]
    assert result.plot().data[0].x.tolist() == sorted(grid["cash"])
    assert "A year at each size" in result.to_html()
    row = result.table.set_index("cash").loc[19_000]
    assert row.orders_per_year == 252
    assert row.commission_a_year == pytest.approx(252 * 50 / 19_000, rel=0.01)


def test_a_size_pays_only_if_it_beats_the_rate_on_cash():
    # Ten gains of 0.5% in 20 bars are 87% a year, and cash at 90% compounds to 139%.
    account = {**FEE, "interest": {"cash": []}}
    result = sweep(seesaw(None), Seesaw(), {"cash": [1e8, 1e9]}, account=account, **WALK)
    assert result.table.excess_return.tolist() == pytest.approx([1.005**126 - 1] * 2, rel=1e-3)
    assert "no volumes, so no impact is counted" in result.to_dict()["verdict"]
    dear = sweep(
        seesaw(None), Seesaw(), {"cash": [1e8, 1e9]}, account=account, interest=0.9, **WALK
    )
    assert (dear.table.total_return > 0).all()
    assert "no size from 100M to 1B earned more than cash" in dear.to_dict()["verdict"]


@pytest.mark.parametrize("is_pair", [True, False])
def test_each_scenarios_trials_are_separate_runs_at_its_terms(is_pair):
    if is_pair:
        prices, run, plan = support.gappy_pair(120), support.run, ("zscore", "entry", [0.5, 1.5])
    else:
        prices, run, plan = universes.ragged(bars=150), universes.run, ("peers", "pairs", [8])
    strategy, name, values = plan
    grid = {name: values, "account": ["ib-tiered", None], "cash": [5e4, 5e7], "cost_bps": [1, 9]}
    fixed = {"lookback": 30} if is_pair else universes.QUICK["peers"]
    terms = {"window": 60, "fill": "next-close", "bars_per_year": 252}
    result = sweep(prices, strategy, grid, train=20, **terms, **fixed)
    assert list(result.bars)[:4] == ["cost_bps", "borrow_bps", "account", "cash"]
    assert len(result.table) == 8 and (result.table.impact_a_year > 0).sum() == 4
    for trial in result.trials.to_dict("records"):
        rules = {key: trial[key] for key in ("cash", "cost_bps")} | terms
        rules["account"] = None if trial["account"] == "none" else trial["account"]
        settings = {name: trial[name], **fixed}
        equity = run(prices, strategy, settings=settings, **rules).bars.equity
        assert trial["total_return"] == pytest.approx(equity.iloc[-1] / equity.iloc[20] - 1)


def test_a_policys_own_setting_named_cash_is_still_a_trial():
    @dataclass
    class Keeps(Seesaw):
        cash: float = 0.0

    result = sweep(seesaw(), Keeps(), {"cash": [0.1, 0.2]}, **WALK)
    assert len(result.table) == 1 and result.trials.cash.tolist() == [0.1, 0.2]


@pytest.mark.parametrize(
    ("grid", "settings", "message"),
    [
        ({"cash": [1e5, -1]}, {}, "cash"),
        ({"cash": [1e5, "1M"]}, {}, "cash"),
        ({"cash": [1e5, 1e6]}, {"cash": 5}, "both set and swept"),
        ({"account": ["ib-teired"]}, {}, "ib-tiered"),
        ({"account": [FEE, dict(FEE)]}, {}, "2 accounts in the grid are named 'fee'"),
        ({"account": ["none", "alpaca"]}, {"max_gross": 3}, "allows a leverage"),
    ],
)
def test_mistakes_are_explained(grid, settings, message):
    with pytest.raises(SettingError, match=message):
        sweep(seesaw(), "hold", grid, **WALK, **settings)


def test_the_command_takes_accounts_and_sizes(tmp_path, capsys):
    support.gappy_pair(90).to_frame().to_csv(file := tmp_path / "pair.csv")
    grid = ["--grid", "account=none,ib-fixed", "--grid", "cash=25e3,1000000"]
    flags = ["--strategies", "hold", "--window", "20", "--train", "20", "--json"]
    assert main(["sweep", str(file), *grid, *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    terms = [(one["account"], one["cash"]) for one in found["scenarios"]]
    assert terms == [("none", 25e3), ("none", 1e6), ("ib-fixed", 25e3), ("ib-fixed", 1e6)]
    assert not {"cash", "account"} & set(found["rules"])
