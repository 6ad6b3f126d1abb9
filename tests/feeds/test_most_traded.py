"""``top``: the members are the most traded symbols, by past bars only."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt import portfolio
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds import load_universe, simulate_universe
from cointel_bt.feeds._alignment import universe as limits
from cointel_bt.feeds._alignment.calendar import histories_of
from cointel_bt.feeds._alignment.most_traded import most_traded
from cointel_bt.feeds._bars import take
from cointel_bt.research import scan, sweep

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
DAYS = pd.bdate_range("2023-01-02", "2023-12-29", name="date")


def market(**values):
    """A table for each symbol, whose value traded is a number, or one from each of some dates."""
    tables = {}
    for at, (symbol, value) in enumerate(values.items()):
        steps = value if isinstance(value, dict) else {DAYS[0]: value}
        value = pd.Series(steps.values(), pd.to_datetime(list(steps))).reindex(DAYS, method="ffill")
        close = 10 * (1 + at) + np.sin(np.arange(len(DAYS))) / 10
        tables[symbol] = pd.DataFrame({"Close": close, "Volume": value / close}).dropna()
    return tables


def members_on(day, universe):
    (mask,) = universe.members.mask(np.array([day], "datetime64[s]"), universe.symbols)
    return "".join(np.array(universe.symbols)[mask])


def ragged(seed, symbols=14, bars=420):
    """Listings, delistings, days without trades, and volumes that swap their ranks."""
    clean, random = simulate_universe(symbols, bars, seed), np.random.default_rng(seed)
    volume = clean.volume * np.exp(random.normal(0, 0.15, (bars, symbols)).cumsum(axis=0))
    volume[random.random(volume.shape) < random.choice([0, 0, 0.1, 0.3], symbols)] = 0
    close = clean.close.copy()
    close[: bars // 3, 0] = close[bars // 2 :, 1] = np.nan
    opened = close * np.exp(random.normal(0, 0.003, close.shape))
    return replace(clean, close=close, open=opened, volume=volume, groups={})


def test_the_ranking_is_by_value_and_those_never_chosen_are_dropped():
    found = load_universe(market(A=3e6, B=1e6, C=4e6, D=5e6), top=2)
    # A has the most shares traded, being the cheapest.
    assert found.symbols == ("C", "D") and len(found) == len(DAYS)
    assert found.source.endswith("each month's 2 most traded of 4 symbols") and not found.notes


def test_the_user_is_told_when_too_few_qualify():
    (note,) = load_universe(market(A=3e6, B=1e6, C=0), top=3).notes
    assert "Only 2 symbols ever qualify" in note and "no volumes" in note and "1 (C)" in note


def test_value_is_taken_at_the_price_that_was_quoted():
    tables = market(A=3e6, B=2e6, C=1e6)
    tables["A"]["Adj Close"] = tables["A"]["Close"] / 10
    assert load_universe(tables, top=2).symbols == ("A", "B")


def test_a_member_in_the_buffer_stays_until_it_is_far_behind():
    rises = {"2023-01-02": 1e6, "2023-04-01": 8e7}
    found = load_universe(market(A=9e7, B=3e6, C=2e6, D=rises), top=2)
    # In logs, a third of the bars at 80 lift D to 4.0 by 1 May, and two thirds to 18.6 by 1 June.
    assert (members_on("2023-05-31", found), members_on("2023-06-01", found)) == ("AB", "AD")


def test_a_member_that_falls_out_of_the_buffer_gives_way():
    falls = {"2023-01-02": 4e6, "2023-04-01": 1e6}
    found = load_universe(market(A=9e7, B=falls, C=2e6, D=2.2e6), top=2)
    # B is at 2.6 on 1 May, and at 1.6, in fourth place, on 1 June.
    assert (members_on("2023-05-31", found), members_on("2023-06-01", found)) == ("AB", "AD")


def test_a_symbol_that_rises_past_the_buffer_takes_a_place():
    found = load_universe(market(A=3e6, B=2.5e6, C={"2023-01-02": 1e6, "2023-04-01": 1e7}), top=2)
    assert (members_on("2023-05-31", found), members_on("2023-06-01", found)) == ("AB", "AC")


def test_one_day_of_frenzy_buys_no_place():
    tables = market(A=3e6, B=2e6, C=1e6)
    tables["C"].loc["2023-03-31", "Volume"] *= 1e4
    assert load_universe(tables, top=2).symbols == ("A", "B")


@pytest.mark.parametrize("is_written", [True, False])
def test_a_symbol_that_often_goes_without_a_trade_is_left_out(is_written):
    tables = market(A=3e6, B=2e6, C=9e9)
    tables["C"].iloc[::4, 1] = 0
    tables["C"] = tables["C"] if is_written else tables["C"].query("Volume > 0")
    assert load_universe(tables, top=3).symbols == ("A", "B")


def test_a_listing_waits_three_months_and_a_delisting_frees_its_place():
    tables = market(A=3e6, B=2e6, C={"2023-03-01": 9e6}, D=1e6)
    tables["A"] = tables["A"][:"2023-08-31"]
    found = load_universe(tables, top=2)
    days = ("2023-05-31", "2023-06-01", "2023-10-02")
    assert [members_on(day, found) for day in days] == ["AB", "AC", "BC"]


def test_a_member_may_miss_more_days_than_a_newcomer():
    tables = market(A=3e6, B=2e6, C=1e6, D={"2023-01-02": 1e3, "2023-04-01": 9e6})
    for symbol in "AD":
        tables[symbol].iloc[60::7, 1] = 0
    assert load_universe(tables, top=2).symbols == ("A", "B")


def test_hourly_bars_are_judged_by_days_so_that_short_sessions_qualify():
    hours = pd.date_range("2023-01-02", "2023-03-31", freq="h", name="date")
    close = pd.DataFrame({"Close": 9 + np.sin(np.arange(len(hours))) / 9}, hours)
    tables = {name: close.assign(Volume=at + 1) for at, name in enumerate("ABC")}
    tables["D"] = close.assign(Volume=99).between_time("14:00", "20:00")
    assert members_on("2023-03-01", load_universe(tables, top=2)) == "CD"


def test_a_symbol_that_is_chosen_later_adds_no_bar_before_the_first_choice():
    late = {"2023-03-01": 3e6}
    tables = market(A=late, B=late, C={"2023-01-02": 1e5, "2023-07-01": 9e7})
    spells = pd.DataFrame({"symbol": [*"ABC"], "start": ["2023-06-01"] * 3, "end": ""})
    found = load_universe(tables, top=2, members=spells)
    assert "C" in found.symbols and found.times[0] == np.datetime64("2023-03-01")


def test_shares_qualify_beside_coins_and_an_idle_coin_adds_no_bar():
    week = pd.date_range("2023-01-02", "2023-12-29", name="date")
    coin = pd.DataFrame({"Close": 5 + np.cos(np.arange(len(week))) / 9, "Volume": 1e3}, week)
    tables = market(A=3e6, B=2e6) | {"X": coin, "Y": coin * 1.1, "Z": coin * 1.2}
    assert len(load_universe(tables, top=2)) == len(DAYS)
    assert members_on("2023-09-01", load_universe(tables, top=3)) == "ABZ"


def test_the_choice_is_among_the_members_given_and_ends_with_their_spells():
    spells = pd.DataFrame(
        {"symbol": [*"BCD"], "start": "2023-02-15", "end": ["2023-06-14", "", ""]}
    )
    found = load_universe(market(A=9e6, B=3e6, C=2e6, D=1e6), top=2, members=spells)
    days = ("2023-02-14", "2023-02-15", "2023-06-14", "2023-06-15", "2023-07-03")
    assert [members_on(day, found) for day in days] == ["", "BC", "BC", "C", "CD"]
    assert found.symbols == ("B", "C", "D") and len(found) == len(DAYS)


@pytest.mark.parametrize("volume", [None, 0])
def test_it_is_refused_without_volumes(volume):
    tables = {name: one.assign(Volume=volume) for name, one in market(A=1, B=2, C=3).items()}
    with pytest.raises(DataError, match="these prices have no volumes"):
        load_universe(tables, top=2)


@pytest.mark.parametrize("top", [0, 1, 2.5, True, 5001])
def test_a_wrong_number_is_refused(top):
    with pytest.raises(SettingError, match="whole number from 2 to 5,000"):
        load_universe("never read", top=top)


def test_the_limit_of_size_applies_to_the_members_only(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SYMBOLS", 3)
    tables = market(A=1e6, B=2e6, C=3e6, D=4e6)
    with pytest.raises(DataError, match=r"too large.*--top N"):
        load_universe(tables)
    assert load_universe(tables, top=2).symbols == ("C", "D")
    spells = pd.DataFrame({"symbol": [*"AC"], "start": "2023-01-01", "end": ""})
    assert load_universe(tables, members=spells).symbols == ("A", "C")
    with pytest.raises(DataError, match=r"too large.*a smaller --top"):
        load_universe(tables, top=4)


def test_too_large_a_market_is_refused_after_a_few_files(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PRICES_IN_ALL", 29 * len(DAYS))
    table, seen = market(A=1e6)["A"], []
    with pytest.raises(DataError, match="market is too large: it has 30 symbols"):
        load_universe(
            {f"S{at}": table for at in range(30)}, top=5, progress=lambda *at: seen.append(at)
        )
    assert len(seen) == 20


@settings(max_examples=20)
@given(st.integers(0, 99), st.integers(1, 419))
def test_later_bars_change_no_member_and_a_run_can_carry_on(seed, bars):
    whole = ragged(seed)
    times, symbols = whole.times, whole.symbols
    expected = most_traded(histories_of(whole), 5).mask(times, symbols)
    assert expected.sum(axis=1).max() == 5
    early = most_traded(histories_of(take(whole, slice(bars))), 5).mask(times[:bars], symbols)
    assert np.array_equal(early, expected[:bars])
    recent = histories_of(take(whole, slice(max(0, bars - 70), None)))
    current = np.array(symbols)[expected[bars - 1]]
    late = most_traded(recent, 5, after=times[bars - 1], current=current)
    assert np.array_equal(late.mask(times[bars:], symbols), expected[bars:])


def test_a_choice_does_not_see_the_bar_on_which_it_takes_effect():
    tables = market(A=3e6, B=2e6, C=1e6)
    tables["C"].loc["2023-06-01", "Volume"] = 1e200
    found = load_universe(tables, top=2)
    assert (members_on("2023-06-30", found), members_on("2023-07-03", found)) == ("AB", "AC")


def test_no_result_depends_on_later_bars_or_on_the_symbols_dropped():
    whole = ragged(3, symbols=24)
    chosen = load_universe(whole, top=8)
    results = [
        portfolio(whole, top=8, window=120),
        portfolio(whole, members=chosen.members, window=120),
        portfolio(whole, top=8, window=120, end=whole.times[250]),
    ]
    kept = [len(one.universe.symbols) for one in results]
    assert kept[2] < kept[0] < kept[1] and (results[2].equity.nunique() > 50).all()
    for other in results[1:]:
        np.testing.assert_allclose(other.equity, results[0].equity[: len(other.equity)], rtol=1e-9)


def test_scan_and_sweep_take_it():
    whole = simulate_universe(10, 420, sectors=1)
    chosen = load_universe(whole, top=4).symbols
    assert len(chosen) < 10 and scan(whole, top=4).symbols == chosen
    grid = {"grid": {"pairs": [2, 3]}, "window": 120, "train": 100}
    found, expected = sweep(whole, top=4, **grid), sweep(load_universe(whole, top=4), **grid)
    assert found.trials.equals(expected.trials)
    assert not found.trials.equals(sweep(whole, **grid).trials)
