from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from cointel_bt.errors import DataError, DataWarning, SettingError
from cointel_bt.feeds import simulate_basket
from cointel_bt.model import Basket, Cointelation
from cointel_bt.research import fit, scan
from cointel_bt.research._scan.pairs import examine_pairs
from cointel_bt.research._scan.scan import q_values

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")


def basket(assets, bars, kappa, form="star", seed=0):
    link = Cointelation(0.05, 0.2, 0.2, kappa, 0.5)
    return simulate_basket(Basket(link, assets, form), bars, seed)


def unrelated(assets, bars, seed=9):
    return basket(assets, bars, 0.0, seed=seed).add_prefix("N")


def names(pairs):
    return set(zip(pairs["x"], pairs["y"], strict=True))


@pytest.mark.parametrize("form", ["star", "chain"])
def test_the_planted_pairs_are_found_with_their_leaders(form):
    result = scan(basket(4, 2500, 20.0, form).join(unrelated(30, 2500)))
    links = {(f"S{child - 1 if form == 'chain' else 0}", f"S{child}") for child in (1, 2, 3)}
    # Two assets that follow one leader, directly or not, also revert to each other.
    related = set(combinations(["S0", "S1", "S2", "S3"], 2))
    assert related <= names(result.selected)
    assert len(names(result.selected) - related) <= 1
    direct = result.pairs.set_index(["x", "y"]).loc[sorted(links)]
    assert direct["leader"].tolist() == [leader for leader, _ in sorted(links)]
    assert direct["half_life_bars"].to_numpy() == pytest.approx(252 * np.log(2) / 20, rel=0.3)


def test_each_pair_gets_the_answer_of_fit_whatever_its_gaps(monkeypatch):
    monkeypatch.setattr("cointel_bt.research._scan.pairs._TILE", 800)
    monkeypatch.setattr("cointel_bt.research._scan.pairs._PAIRS_WEIGHED_AT_ONCE", 5)
    closes = basket(5, 400, 15.0).join(unrelated(4, 400))
    closes.iloc[:150, [0, 4, 7]] = np.nan
    closes.iloc[np.random.default_rng(0).choice(400, 30), 2] = np.nan
    closes.iloc[[5, 300], 5] = [0.0, -3.0]
    pairs = scan(closes).pairs
    assert names(pairs) == set(combinations(closes, 2))
    for pair in pairs.itertuples():
        alone = fit(closes[[pair.x, pair.y]])
        assert (pair.bars, pair.leader) == (len(alone.pair), alone.leader)
        assert pair.p_value == pytest.approx(alone.p_value, rel=1e-8, abs=0)
        assert 1 / pair.half_life_bars == pytest.approx(1 / alone.half_life_bars, abs=1e-4)


def test_q_values_are_benjamini_and_hochbergs():
    pairs = scan(basket(3, 500, 20.0).join(unrelated(8, 500)), fdr=0.2).pairs
    selected, expected, *_ = multipletests(pairs["p_value"], 0.2, "fdr_bh")
    assert pairs["p_value"].is_monotonic_increasing
    assert pairs["q_value"].to_numpy() == pytest.approx(expected)
    assert pairs["selected"].tolist() == selected.tolist()


def test_universes_of_random_walks_seldom_yield_a_discovery():
    paths = Basket(Cointelation(0.05, 0.2, 0.3, 0.0, 0.6), 12).simulate(300, paths=400)
    found = (examine_pairs(path.T, 252.0) for path in paths)
    assert np.mean([q_values(one.p_value).min() <= 0.05 for one in found]) <= 0.06


def test_untested_pairs_come_last_with_the_reason():
    closes = unrelated(3, 200).set_axis(["A", "B", "NEW"], axis=1)
    closes = closes.assign(FLAT=7.0, COPY=closes["A"] * 3, NEW=closes["NEW"][-10:])
    result = scan(closes)
    pairs = result.pairs.set_index(["x", "y"])
    assert names(result.pairs[:2]) == {("A", "B"), ("B", "COPY")}
    assert pairs[2:][["p_value", "q_value", "leader", "half_life"]].isna().all(axis=None)
    assert pairs.loc[("A", "NEW"), "reason"] == "10 common bars, and the test needs 60"
    assert "no random movement" in pairs.loc[("A", "COPY"), "reason"]
    assert "no random movement" in pairs.loc[("B", "FLAT"), "reason"]
    assert "8 more could not be tested" in result.summary()


def test_symbols_that_never_overlap_give_a_scan_with_nothing_tested():
    closes = unrelated(2, 200)
    closes.iloc[:100, 0] = closes.iloc[100:, 1] = np.nan
    assert scan(closes).verdict.startswith("No pair could be tested")


def test_symbols_that_are_carried_forward_draw_a_warning():
    closes = unrelated(3, 200)
    closes["NS1"] = closes["NS1"].iloc[::5].reindex(closes.index).ffill()
    with pytest.warns(DataWarning, match="stale prices can pass for reversion: NS1"):
        scan(closes)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_the_end_and_all_after_it_play_no_part(zone):
    closes = basket(4, 300, 10.0)
    if zone:
        closes.index = pd.date_range("2020-01-01 09:00", periods=300, freq="h", tz=zone)
    end = closes.index[200]
    changed = closes.copy()
    changed.iloc[200:, 1] *= 1.1
    pd.testing.assert_frame_equal(scan(changed, end=end).pairs, scan(closes[:200]).pairs)
    assert len(scan(closes, start=closes.index[50], end=end).times) == 150


def test_progress_ends_at_the_number_of_pairs():
    calls = []
    scan(unrelated(5, 100), progress=lambda *call: calls.append(call))
    assert calls[-1] == (10, 10)


@pytest.mark.parametrize(
    ("assets", "options", "error", "message"),
    [
        (1, {}, DataError, "two symbols or more"),
        (5, {}, DataError, "the limit is 4 symbols"),
        (3, {"end": "2000-02-01"}, DataError, "21 bars up to 2000-01-31"),
        (3, {"start": "2000-02-01", "end": "2000-02-01"}, SettingError, "no bar remains"),
        (3, {"end": "soon"}, SettingError, "end is 'soon'"),
        (3, {"fdr": 5}, SettingError, "fdr is 5"),
    ],
)
def test_what_cannot_be_scanned_is_refused(assets, options, error, message, monkeypatch):
    monkeypatch.setattr("cointel_bt.research._scan.scan.MAX_SYMBOLS", 4)
    with pytest.raises(error, match=message):
        scan(unrelated(5, 100).iloc[:, :assets], **options)


def test_a_real_universe_is_tested_in_full(shared_data):
    pairs = scan(shared_data / "universe_us70.csv").pairs
    assert pairs["p_value"].between(0, 1).sum() == 70 * 69 // 2


def test_half_lives_of_weekly_bars_are_in_years_of_52():
    closes = basket(2, 1000, 25.0)
    weekly = closes.set_axis(pd.date_range("1990-01-05", periods=len(closes), freq="W-FRI"))
    # Simulated with 25 a year at 252 bars, so a gap halves in 7 bars, which are now weeks.
    assert scan(weekly).pairs["half_life"].item() == pytest.approx(7 / 52, rel=0.25)
