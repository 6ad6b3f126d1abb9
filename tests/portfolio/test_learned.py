"""``learned``: its features, the dates and kinds of its weights, their file, and near twins."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from cointel_bt import portfolio
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds import simulate_universe
from cointel_bt.feeds._bars import take
from cointel_bt.policies import Learned
from cointel_bt.policies._portfolio.learned.features import ALL_DATA, FEATURES
from cointel_bt.policies._portfolio.learned.weights import MAX_BYTES, load_weights
from cointel_bt.report._plots.learned import expected_paths, kinds_of_move
from tests.portfolio.universes import LEARNED_V1, WINDOW, ragged, run


def weights_file(folder, *fits, bars_per_year=252):
    """Each fit is a date and weights by name, and serves prices of any kind."""
    values = json.loads(LEARNED_V1.read_text()) | {"bars_per_year": bars_per_year}
    values["fits"] = [
        {"date": date, "opens": False, "volumes": False, "slope": 0.05}
        | {end: [named.get(name, 0.0) for name in FEATURES] for end in ("slow", "fast")}
        for date, named in fits
    ]
    path = folder / f"{len(list(folder.iterdir()))}.json"
    path.write_text(json.dumps(values))
    return {"weights_file": path}


def said(found):
    return [event.reason for event in found.events if event.kind == "weights"]


def since_2010(universe):
    return replace(universe, times=universe.times + np.timedelta64(3654, "D"), groups={})


def with_opens(universe, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.004, universe.close.shape)
    return replace(universe, open=universe.close * np.exp(noise))


def test_features_equal_their_definitions_at_a_choice_and_on_later_bars():
    seen = {}

    @dataclass(kw_only=True, eq=False)
    class Watched(Learned):
        def decide(self, bar):
            weights = super().decide(bar)
            seen[bar.index] = dict(zip(FEATURES, self._moves.features[:, 0].copy(), strict=True))
            return weights

    # Of two symbols, each is the other's only peer. The first jumps before the choice and after it.
    universe = since_2010(simulate_universe(2, 140, sectors=1))
    close = universe.close.copy()
    close[95:, 0] *= 1.1
    close[135:, 0] *= 0.85
    universe = with_opens(replace(universe, close=close))
    run(universe, Watched(reselect=50), window=100)

    close, opened, volume = map(pd.DataFrame, (universe.close, universe.open, universe.volume))
    returns, night = np.log(close).diff()[1:], np.log(opened / close.shift())[1:]
    ratio = np.sqrt((returns[0][:100] ** 2).sum() / (returns[1][:100] ** 2).sum())
    own, own_night = returns[0] - ratio * returns[1], night[0] - ratio * night[1]
    deviation = np.sqrt((own[:100] ** 2).mean())
    excess = (np.log(volume) - np.log(volume).ewm(halflife=32).mean().shift()).clip(-3, 3)[1:]
    unusual = excess[0] - excess.mean(axis=1)
    squares = pd.concat([pd.Series([deviation**2]), own**2])
    variance_before = squares.ewm(halflife=63, adjust=False).mean().shift()[1:]
    series = {
        "return": returns[0],
        "jump": own.where(own.abs() > 3 * np.sqrt(variance_before), 0),
        "heavy": own * np.interp(unusual, [0.4, 0.9], [0, 1]),
        "quiet": own * (-unusual / 0.4).clip(0, 1),
        "volume": 2 * deviation * unusual,
        "overnight": night[0],
        "news": own_night * np.interp(unusual, [0.4, 0.9], [0, 1]),
    }
    for index in (0, 1, 39):
        for name, found in seen[index].items():
            kind, half_life = name.split("_")
            by_age = series[kind].to_numpy()[: 100 + index][::-1]
            decay = 0.5 ** (1 / int(half_life))
            expected = np.sqrt(1 - decay**2) * by_age @ decay ** np.arange(len(by_age))
            assert expected != 0
            assert found == pytest.approx(expected, rel=1e-9), (index, name)


def test_before_its_first_weights_it_is_peers_and_says_so():
    universe = ragged(1)
    found = run(universe, "learned", settings={"weights_file": None})
    pd.testing.assert_frame_equal(found.bars, run(universe, "peers").bars, check_exact=True)
    assert said(found) == ["No weights were fitted before 2004-01-01, so it trades as peers."]


def test_weights_change_no_bar_before_their_date_and_are_taken_up_at_the_next_choice(tmp_path):
    universe, first = ragged(2), ("1999-01-01", {"return_32": -1})
    choice = universe.times[WINDOW + 45].astype("datetime64[D]")
    old = run(universe, "learned", settings=weights_file(tmp_path, first))
    for date, taken_up in ((choice, 45), (choice + 1, 60)):
        later = str(date), {"return_8": 1}
        new = run(universe, "learned", settings=weights_file(tmp_path, later, first))
        differs = (new.weights != old.weights).any(axis=1).to_numpy()
        assert differs.argmax() == taken_up + 1
        assert said(new)[-1] == f"Using the weights fitted before {date} for closes alone."


@pytest.mark.parametrize("data", ALL_DATA, ids=str)
def test_it_uses_and_names_the_weights_for_the_data_that_it_has(data):
    universe = since_2010(ragged(opens=data.opens))
    universe = universe if data.volumes else replace(universe, volume=None)
    found = run(universe, "learned", settings={"weights_file": None})
    assert said(found) == [f"Using the weights fitted before 2010-01-01 for {data}."]
    last = found.signals.iloc[-1]
    assert (last["weight_overnight_8"] != 0, last["weight_heavy_8"] != 0) == data


def test_volumes_that_begin_later_change_nothing_before_then():
    universe = ragged(5)
    late = universe.volume.copy()
    late[:120] = np.nan
    with_late, without = (run(replace(universe, volume=one), "learned") for one in (late, None))
    pd.testing.assert_frame_equal(with_late.bars[:60], without.bars[:60], check_exact=True)
    assert said(with_late)[-1].endswith("opens, closes and volumes.")


def test_the_units_of_volume_change_nothing():
    universe = ragged(6)
    scaled = replace(universe, volume=universe.volume * np.geomspace(0.01, 1000, 12))
    equity = [run(one, "learned").bars["equity"] for one in (universe, scaled)]
    np.testing.assert_allclose(*equity, rtol=1e-9)


def test_bars_of_another_size_are_traded_as_peers(tmp_path):
    hourly = weights_file(tmp_path, ("1999-01-01", {"return_2": 1}), bars_per_year=1764)
    found = run(ragged(), "learned", settings=hourly)
    pd.testing.assert_frame_equal(found.bars, run(ragged(), "peers").bars)
    assert said(found) == ["The weights are for 1,764 bars a year, so it trades as peers."]


def test_dearer_trading_and_weaker_reversion_slow_it_down():
    def pace(reverting=0.5, **rules):
        universe = since_2010(simulate_universe(40, 520, reverting=reverting, half_life=5))
        return run(universe, "learned", window=504, **rules).signals["pace"].iloc[-1]

    assert 1 == pace(cost_bps=0) > pace() > pace(cost_bps=20) > 0
    assert pace() > pace(account="ib-fixed", cash=20_000)
    assert pace() > pace(reverting=0)


def test_near_twins_are_left_out_unless_trading_is_free():
    universe = since_2010(simulate_universe(10, 200, sectors=2))
    close = universe.close.copy()
    close[:, 1] = close[:, 0] * np.exp(np.random.default_rng(0).normal(0, 0.001, 200))
    universe, twins = replace(universe, close=close, open=close), universe.symbols[:2]

    def pairs(strategy, **rules):
        return set(run(universe, strategy, **rules).pairs[["x", "y"]].itertuples(index=False))

    assert twins in pairs("peers") & pairs("learned", cost_bps=0)
    assert twins not in pairs("learned")
    alone = run(take(universe, columns=[0, 1]), "learned")
    assert alone.orders.empty
    assert "near_twins" in {event.kind for event in alone.events}


def test_it_holds_nothing_while_no_symbol_can_be_paired():
    universe = ragged(opens=False)
    close = universe.close.copy()
    close[:100, 1:] = np.nan
    found = run(replace(universe, close=close, open=close), "learned")
    assert found.orders["date"].min() > universe.times[150]


@pytest.mark.parametrize("fill", ["next", "next-close", "close"])
def test_without_regions_or_costs_the_kinds_earn_the_whole_profit(fill):
    universe = with_opens(since_2010(simulate_universe(12, 160)))
    settings = {"band": 0, "balanced": False, "reselect": 30}
    free = {"cost_bps": 0, "borrow_bps": 0, "max_gross": np.inf}
    found = run(universe, "learned", settings=settings, fill=fill, **free)
    earned = found.signals.filter(like="earned_").sum(axis=1)
    equity = found.bars["equity"]
    if fill == "next":
        shares = found.weights * equity.to_numpy()[:, None] / universe.close[WINDOW:]
        equity = equity - (shares * (universe.close - universe.open)[WINDOW:]).sum(axis=1)
    np.testing.assert_allclose(earned[2:], equity[2:] - 100_000, atol=1e-6)


def test_the_report_draws_the_expected_paths_and_parts_that_add_up(tmp_path):
    settings = weights_file(tmp_path, ("2000-05-01", {"return_8": -1.0, "jump_32": 0.5}))
    result = portfolio(ragged(), "learned,peers", window=WINDOW, reselect=15, **settings)
    found = result._record.runs["learned"]
    paths, decay = expected_paths(found), 0.5 ** (1 / 8)
    assert list(paths) == ["return", "jump"]
    # After one half-life, half of a geometric series has come.
    assert paths["return"][8] == pytest.approx(-0.05 * np.sqrt(1 - decay**2) / (1 - decay) / 2)
    _, earned = kinds_of_move(result._record)
    *parts, net = earned.figure.data[0].x
    equity = found.bars["equity"]
    assert sum(parts) == pytest.approx(net) == equity.iloc[-1] - equity.iloc[30]
    assert "what each kind of move earned" in result.to_html()
    assert "Kinds of move" not in portfolio(ragged(), window=WINDOW).to_html()


def test_random_walks_with_bad_quotes_give_it_no_edge_and_reversion_does():
    def edges(seed, **kind):
        universe = since_2010(simulate_universe(20, 700, seed, **kind))
        return portfolio(universe, "learned", window=252).verdict.edges

    assert not any(edges(seed, reverting=0, noise=0.003) for seed in range(2))
    assert edges(0, reverting=0.9, half_life=5)


def test_the_shipped_weights_have_every_kind_of_data_at_every_date():
    fits = load_weights(None).fits
    dates = {fit.date for fit in fits}
    assert {(fit.date, fit.data) for fit in fits} == {(d, one) for d in dates for one in ALL_DATA}


def test_restored_weights_need_no_file(tmp_path):
    stored = json.loads(json.dumps(Learned(weights_file=LEARNED_V1).stored_weights()))
    assert stored == json.loads(LEARNED_V1.read_text())
    policy = Learned(reselect=15, weights_file=tmp_path / "gone.json")
    policy.restore_weights(stored)
    found = run(ragged(), policy, window=WINDOW)
    pd.testing.assert_frame_equal(found.bars, run(ragged(), "learned").bars)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2, and this release reads version 1"),
        ('"format"', '"form"', "holds no weights"),
        ('"slow"', '"low"', "'slow' is missing"),
        ('"slow": [', '"slow": [1, ', "damaged"),
        ('"slope": ', '"slope": NaN, "was": ', "damaged"),
        ('"date": "', '"date": "x', "damaged"),
        ('"opens": false', '"opens": "no"', "damaged"),
        ("return_2", "return_3", "features"),
        ("{", "\x80", "not JSON"),
        ("{", "{" + " " * MAX_BYTES, "is over"),
    ],
    ids=lambda text: text[:12],
)
def test_a_damaged_file_is_refused_with_its_name(tmp_path, old, new, message):
    (tmp_path / "w.json").write_text(LEARNED_V1.read_text().replace(old, new, 1), "utf-8")
    with pytest.raises(DataError, match=f"w.json.*{message}"):
        portfolio(ragged(), "learned", window=WINDOW, weights_file=tmp_path / "w.json")


def test_a_setting_that_its_weights_replace_is_refused():
    with pytest.raises(SettingError, match="'half_life' is no setting of learned"):
        portfolio(ragged(), "learned", half_life=8)
