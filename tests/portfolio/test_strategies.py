"""Each portfolio strategy against its definition, written out plainly."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from cointel_bt import compare, portfolio
from cointel_bt.errors import SettingError
from cointel_bt.feeds import Pair, read_members, simulate_universe
from cointel_bt.policies import Distance, EachPair, PairSelector, Peers, ZScore
from cointel_bt.policies._portfolio.factors import FactorTracker
from tests.portfolio.universes import ragged, run, universe_of

FREE = {"cost_bps": 0, "borrow_bps": 0}


def plain(symbols=10, bars=140, seed=1, **model):
    return replace(simulate_universe(symbols, bars, seed, sectors=3, **model), groups={})


@dataclass
class Fixed(PairSelector):
    pairs: tuple

    def select(self, candidates):
        return [pair for pair in self.pairs if set(pair) <= set(candidates.symbols)]


def peers_by_hand(closes, chosen_on, trend, crowding):
    """Target and usual size by symbol, from a DataFrame of closes, for pairs chosen on a bar."""
    returns = np.log(closes).diff().iloc[1:]
    window = returns.iloc[:chosen_on]
    volatility = (window**2).mean() ** 0.5
    z = (window / volatility).clip(-4, 4)
    market = z.mean(axis=1).to_numpy()[:, None]
    left = z - market @ np.linalg.lstsq(market, z, rcond=None)[0]
    left /= (left**2).sum() ** 0.5
    alike = left.T @ left
    best = {name: alike[name].drop(name).nlargest(2) for name in closes}
    pairs = {tuple(sorted((x, y))): c for x in best for y, c in best[x].items() if c > 0}
    load = {name: sum(c**2 for pair, c in pairs.items() if name in pair) for name in closes}
    target, squares = pd.Series(0.0, closes.columns), pd.Series(0.0, closes.columns)
    for (x, y), c in pairs.items():
        b = (volatility[y] / volatility[x]) ** 0.5
        d = b * returns[x] - returns[y] / b
        variance = (d[:chosen_on] ** 2).ewm(halflife=63).mean().iloc[-1]
        for move in d[chosen_on:]:
            variance += (move**2 - variance) * (1 - 0.5 ** (1 / 63))
        s = (variance + 1e-5) ** 0.5
        age = np.arange(5000)
        fast, slow = (0.5 ** (age / half_life) for half_life in (32, 128))
        kernel = fast / np.linalg.norm(fast) - trend * slow / np.linalg.norm(slow)
        gap = d[::-1] @ kernel[: len(d)] / np.linalg.norm(kernel) / s
        size = c**2 / (load[x] * load[y]) ** (crowding / 2) / s
        for name, hedge in ((x, b), (y, -1 / b)):
            target[name] -= gap * size * hedge
            squares[name] += (size * hedge) ** 2
    return target / (squares**0.5).sum(), squares**0.5 / (squares**0.5).sum()


@pytest.mark.parametrize(("trend", "crowding"), [(0, 0), (0.4, 0.5)])
@pytest.mark.parametrize("later", [0, 7])
def test_peers_holds_the_netted_gaps(trend, crowding, later):
    universe = plain(20)
    policy = Peers(trend=trend, crowding=crowding, band=0)
    found = run(
        universe, policy, window=100, fill="close", max_gross=np.inf, bars_per_year=252, **FREE
    )
    target, _ = peers_by_hand(universe.to_frame().iloc[: 101 + later], 100, trend, crowding)
    np.testing.assert_allclose(found.weights.iloc[later], target, atol=1e-12)


def test_peers_trades_to_the_nearer_edge_of_its_region():
    universe = plain(20)
    terms = {"window": 100, "fill": "close", "max_gross": np.inf, "bars_per_year": 252}
    found = run(universe, "peers-basic", **terms, **FREE)
    target, usual = peers_by_hand(universe.to_frame().iloc[:101], 100, 0, 0)
    expected = np.sign(target) * (target.abs() - 0.6 * usual).clip(lower=0)
    assert 0 < np.count_nonzero(expected) < 20
    np.testing.assert_allclose(found.weights.iloc[0], expected, atol=1e-12)


def test_balancing_keeps_longs_and_shorts_alike_for_few_more_trades():
    universe = plain(20, 400)
    loose, balanced = (run(universe, Peers(balanced=flag), window=100) for flag in (False, True))
    assert balanced.bars["net"].abs().mean() < 0.6 * loose.bars["net"].abs().mean()
    assert balanced.bars["traded"].sum() < 1.25 * loose.bars["traded"].sum()


def test_a_few_symbols_of_one_sector_are_all_paired():
    pairs = run(simulate_universe(5, 70, sectors=1), "peers").pairs
    assert len({*pairs["x"], *pairs["y"]}) == 5


def test_peers_trades_less_as_trading_gets_dearer():
    universe = plain(20, 400)
    traded = [run(universe, "peers", cost_bps=cost).bars["traded"].sum() for cost in (0, 1, 5, 40)]
    assert traded[0] > 2 * traded[1] > 2 * traded[2] > 4 * traded[3] > 0


def test_peers_stays_under_the_cap_without_an_order_for_every_symbol():
    found = run(
        plain(30, 300, reverting=0), Peers(band=0.3, half_life=8), window=60, fill="close", **FREE
    )
    assert 0.99 < found.bars["gross"].max() <= 1 + 1e-12
    assert found.orders.groupby("date").size().iloc[1:].max() < 30


def test_the_tracked_factors_are_the_principal_components():
    random = np.random.default_rng(0)
    returns = random.normal(size=(40, 3)) @ random.normal(size=(3, 260))
    returns += random.normal(size=returns.shape)
    tracker = FactorTracker(50)
    for start in (0, 30, 60):
        window = returns[:, start : start + 200]
        found = tracker.update(np.arange(40) + 5, window, 3)
        exact = np.linalg.svd(window)[0][:, :3]
        np.testing.assert_allclose(found @ found.T, exact @ exact.T, atol=1e-3)


def test_the_target_is_neutral_to_the_leading_components():
    universe = replace(simulate_universe(96, 130, sectors=4), groups={})
    returns = np.log(universe.close[1:121] / universe.close[:120])
    standardised = returns / (returns**2).mean(axis=0) ** 0.5
    components = np.linalg.svd(standardised)[0][:, :4]

    def exposure(factors):
        found = run(universe, Peers(band=0, factors=factors), window=120, fill="close", **FREE)
        return np.linalg.norm(returns @ found.weights.iloc[0] @ components)

    assert exposure(None) < exposure(0) / 10


def test_distance_opens_beyond_two_deviations_and_closes_at_the_crossing():
    # In the formation bars the gap of A and B is ±1%, so the trigger is just over 2%.
    formation = [100 + (-1) ** bar for bar in range(29)]
    a = [100, *formation, 100, 101.5, 103, 102, 100.5, 99.5, 99.5, 97, 97]
    universe = universe_of({"A": a, "B": [50 + bar * 1e-9 for bar in range(39)], "C": range(9, 48)})
    found = run(universe, Distance(pairs=1, books=2, reselect=50), window=30, fill="close", **FREE)
    orders = found.orders.assign(bar=found.bars.index.get_indexer(found.orders["date"]))
    assert orders["bar"].tolist() == [2, 2, 5, 5, 7, 7]
    assert orders["shares"][:4].tolist() == pytest.approx([-25e3 / 103, 500, 25e3 / 103, -500])
    assert found.pairs[["x", "y", "bars"]].to_numpy().tolist() == [["A", "B", 9]]


def test_distance_takes_the_pairs_of_least_squared_distance():
    universe = plain(30)
    paths = universe.to_frame().iloc[:101]
    paths /= paths.iloc[0]
    pairs = itertools.combinations(sorted(paths), 2)
    closest = sorted(pairs, key=lambda pair: ((paths[pair[0]] - paths[pair[1]]) ** 2).sum())[:5]
    found = run(universe, Distance(pairs=5, reselect=100), window=100).pairs
    assert set(zip(found["x"], found["y"], strict=True)) == set(closest)


def test_a_book_of_distance_ends_after_its_trading_period():
    class OnlyFirst(PairSelector):
        asked = False

        def select(self, candidates):
            first, self.asked = not self.asked, True
            return [("A1", "A2")] * first

    found = run(plain(), Distance(selector=OnlyFirst(), books=3, reselect=7), window=60)
    assert found.pairs["bars"].tolist() == [21]


@pytest.mark.parametrize("strategy", ["control", "adaptive", "zscore", "switching", "bands-ls"])
def test_a_pair_policy_on_two_separate_pairs_is_the_sum_of_its_backtests(strategy):
    universe, pairs = plain(6, 220), (("A1", "A2"), ("B1", "B2"))
    terms = {"window": 100, "max_gross": np.inf, "bars_per_year": 252}
    alone = []
    for pair in pairs:
        close = universe.to_frame()[list(pair)].to_numpy()
        prices = Pair(pair, universe.times, close, close)
        alone.append(
            compare(prices, strategy, engine="batch", cash=50_000, **terms).equity[strategy]
        )
    settings = {"selector": Fixed(pairs), "reselect": 500}
    if strategy == "zscore":
        settings |= {"lookback": 252, "entry": 2.0}
    found = run(universe, strategy, settings=settings, **terms)
    np.testing.assert_allclose(found.bars["equity"], sum(alone), rtol=1e-9)
    expected = [one.iloc[-1] - 50_000 for one in alone]
    assert found.pairs["profit"].tolist() == pytest.approx(expected, abs=1e-4)


def test_opposite_legs_in_one_symbol_are_netted():
    class LongShort(ZScore):
        def decide(self, bar):
            return 0.5, -0.5

    policy = EachPair(policy=LongShort(), selector=Fixed((("A1", "B1"), ("B1", "C1"))))
    found = run(plain(3, 70), policy, window=60, fill="close", **FREE)
    assert found.weights.iloc[0].tolist() == pytest.approx([0.25, 0, -0.25])
    assert found.orders["symbol"][:2].tolist() == ["A1", "C1"]


@pytest.mark.parametrize(("strategy", "joins"), [("peers", 240), ("distance", 240), ("hold", 300)])
def test_a_late_listing_joins_once_it_has_the_history(strategy, joins):
    universe = plain(6, 520)
    universe.close[:200, 0] = np.nan
    settings = {"reselect": 1, "selector": Fixed((("A1", "A2"), ("B1", "B2")))}
    settings |= {"reselect": 20} if strategy == "hold" else {}
    pairs = run(universe, strategy, settings=settings, window=300).pairs
    assert pairs.loc[pairs["x"] == "A1", "start"].tolist() == [universe.times[200 + joins]]


def test_a_symbol_with_too_many_gaps_is_not_chosen():
    universe = plain(6, 320)
    universe.close[100:112, 0] = universe.close[100:113, 1] = np.nan
    selector = Fixed((("A1", "A2"), ("B1", "B2")))
    assert run(universe, Distance(selector=selector), window=300).pairs["x"].tolist() == ["A1"]


def test_one_symbol_that_trades_on_more_days_does_not_bar_the_others():
    universe = plain(9, 300)
    universe.close[np.arange(300) % 7 > 4, 1:] = np.nan
    assert len(run(universe, "peers", window=252).pairs) > 5


@pytest.mark.parametrize("strategy", ["peers", "distance", "hold"])
def test_a_pair_that_loses_a_leg_closes_the_other(strategy):
    universe = plain(6, 140)
    universe.close[90:, 0] = np.nan
    settings = {"selector": Fixed((("A1", "A2"), ("B1", "B2"))), "reselect": 100}
    settings |= {"peers": {"band": 0}, "distance": {"entry": 0.01}, "hold": {}}[strategy]
    held = run(universe, strategy, settings=settings).weights["A2"]
    assert held.iloc[34] != 0
    assert not held.iloc[35:].any()


@pytest.mark.parametrize("strategy", ["peers", "distance", "zscore"])
def test_pairs_stay_within_groups_and_within_their_number(strategy):
    universe = plain(12)
    groups = {name: name[1] for name in universe.symbols}
    grouped = replace(universe, groups=groups)
    pairs = run(grouped, strategy, settings={"pairs": 2, "reselect": 100}).pairs
    assert 0 < len(pairs) <= 2
    assert (pairs["x"].map(groups) == pairs["y"].map(groups)).all()
    ignoring = run(grouped, strategy, settings={"within_groups": False})
    pd.testing.assert_frame_equal(ignoring.bars, run(universe, strategy).bars)


def test_constant_and_identical_prices_do_no_harm():
    universe = ragged(symbols=8)
    universe.close[:, 6], universe.close[:, 7] = 1.0, 2 * universe.close[:, 5]
    for strategy in ("peers", "distance", "control"):
        found = run(replace(universe, open=universe.close), strategy)
        assert np.isfinite(found.bars.to_numpy()).all()
        assert not found.weights.iloc[:, 6].any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"strategies": "peer"}, "Did you mean 'peers'"),
        ({"gamma": -2}, "'gamma' is no setting of peers, distance"),
        ({"entry": [1, 2]}, "Give one number"),
        ({"pairs": 0}, "pairs is 0"),
        ({"selector": "best"}, "file.py:Class"),
        ({"selector": Fixed((("A1", "A1"),))}, "two different names"),
        ({"max_weight": 0}, "max_weight is 0"),
        ({"delisting_loss": 30}, "at most 1"),
        ({"window": 5}, "too short"),
        ({"strategies": Peers(), "pairs": 3}, "does not reach an instance"),
    ],
)
def test_a_wrong_setting_is_refused(arguments, message):
    with pytest.raises(SettingError, match=message):
        portfolio(plain(), **{"window": 60, **arguments})


def test_a_pair_refuses_a_portfolio_strategy():
    with pytest.raises(SettingError, match="cointel portfolio"):
        compare(plain(2).to_frame(), "peers", window=60)


def test_a_symbol_that_is_no_member_is_not_chosen():
    universe = plain(6, 80)
    spells = pd.DataFrame({"symbol": universe.symbols[1:], "start": "2000-01-01", "end": None})
    pairs = run(replace(universe, members=read_members(spells)), "peers").pairs
    assert len(pairs) > 0
    assert "A1" not in {*pairs["x"], *pairs["y"]}


def test_candidates_repeat_the_last_close_across_a_gap():
    shown = []

    class Looking(PairSelector):
        def select(self, candidates):
            shown.append(candidates.closes[candidates.symbols.index("A1")])
            return []

    universe = plain(4, 62)
    closes = universe.close[:61, 0].copy()
    universe.close[[0, 30], 0] = np.nan
    found = run(universe, Peers(selector=Looking()), window=60)
    closes[[0, 30]] = closes[[1, 29]]
    np.testing.assert_array_equal(shown[0], closes)
    assert [event.kind for event in found.events] == ["no_pairs"]


@pytest.mark.parametrize(
    ("strategy", "settings"),
    [("peers", {"band": 0}), ("distance", {"entry": 0.5}), ("zscore", {"entry": 0.5})],
)
def test_a_move_in_one_leg_is_no_signal_while_the_other_has_no_price(strategy, settings):
    def target_of_a2(jump):
        universe = plain(6, 83)
        universe.close[80:, 0] = np.nan
        universe.close[80:, 3] *= jump
        chosen = {"selector": Fixed((("A1", "A2"),)), "reselect": 100, **settings}
        found = run(universe, strategy, settings=chosen, max_gross=np.inf)
        return np.sign(found.symbols.at["A2", "target_shares"])

    assert target_of_a2(0.8) == target_of_a2(1.0) == target_of_a2(1.25)


def test_legs_that_move_together_meet_no_stop_though_one_lacks_that_bar():
    class ShortOnce(ZScore):
        def decide(self, bar):
            return (-0.5, 0.5) if bar.index == 0 else None

    level = np.where(np.arange(80) < 70, 100.0, 110.0) + np.sin(np.arange(80))
    universe = universe_of({"A": level, "B": np.where(np.arange(80) == 70, np.nan, level / 2)})
    found = run(universe, EachPair(policy=ShortOnce()), window=60, stop_loss=0.03, max_gross=2)
    assert not found.events
    assert len(found.orders) == 2


def test_what_one_leg_did_before_the_other_was_listed_is_no_part_of_the_gap():
    def weights(scale):
        universe = plain(2, 302)
        universe.close[:50, 0] = np.nan
        # Reversing the early moves leaves the leg's volatility, and so the hedge, as it is.
        early = universe.close[:50, 1] / universe.close[50, 1]
        universe.close[:50, 1] = universe.close[50, 1] * early**scale
        return run(universe, Peers(band=0), window=300, max_gross=np.inf).weights.iloc[1]

    assert weights(1).all()
    np.testing.assert_allclose(weights(1), weights(-1), rtol=1e-9)
