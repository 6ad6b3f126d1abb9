"""Every field of a bar stays with its symbol and date, through aligning, cutting and checking."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt import Cointelation, compare, portfolio
from cointel_bt.errors import DataError, DataWarning
from cointel_bt.feeds import (
    Membership,
    Pair,
    Universe,
    load_pair,
    load_universe,
    read_members,
    simulate_pair,
    simulate_universe,
)

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
DAYS = pd.bdate_range("2024-01-01", periods=30, name="date")
FIELDS = ("close", "open", "volume", "unadjusted")


def cell(field, symbol, day):
    """A value that no other field, symbol or day has."""
    close = 100 * (1 + "ABC".index(symbol)) + DAYS.get_loc(day)
    return {"close": close, "open": close - 0.25, "volume": 7 * close, "unadjusted": 2 * close}[
        field
    ]


def export(symbol, without=()):
    """As Yahoo writes it, with an open that is not adjusted."""
    days = DAYS.delete(list(without))
    close, opened, volume, quoted = (np.array([cell(f, symbol, d) for d in days]) for f in FIELDS)
    return pd.DataFrame(
        {"Open": 2 * opened, "Close": quoted, "Adj Close": close, "Volume": volume}, days
    )


def assert_in_place(bars):
    priced = np.isfinite(bars.close)
    for field in FIELDS:
        expected = [[cell(field, symbol, day) for symbol in bars.symbols] for day in bars.times]
        assert getattr(bars, field)[priced] == pytest.approx(np.array(expected)[priced])
    assert np.isnan(bars.open[~priced]).all()


def assert_same(one, other):
    assert one.symbols == other.symbols and one.times.dtype == other.times.dtype
    for field in ("times", *FIELDS):
        np.testing.assert_array_equal(getattr(one, field), getattr(other, field))


@pytest.fixture(scope="module")
def universe():
    return load_universe({"A": export("A", [3]), "B": export("B", [0, 7]), "C": export("C", [29])})


@pytest.fixture(scope="module")
def pair():
    return load_pair(export("A", [3]), export("B", [0, 7]), symbols=["A", "B"])


@pytest.mark.parametrize(
    ("cut", "symbols", "bars"),
    [
        ({}, "ABC", 30),
        ({"start": DAYS[2], "end": DAYS[11]}, "ABC", 10),
        ({"symbols": ["C", "A", "B"]}, "CAB", 30),
        ({"symbols": ["C", "B"], "start": DAYS[5]}, "CB", 25),
    ],
)
def test_a_universe_keeps_every_field_in_place(universe, cut, symbols, bars):
    found = load_universe(universe, **cut)
    assert (found.symbols, len(found)) == (tuple(symbols), bars)
    assert_in_place(found)


@pytest.mark.parametrize(
    ("cut", "symbols", "bars"),
    [({}, "AB", 27), ({"symbols": ["B", "A"]}, "BA", 27), ({"start": DAYS[5]}, "AB", 24)],
)
def test_a_pair_keeps_every_field_in_place(pair, cut, symbols, bars):
    found = load_pair(pair, **cut)
    assert (found.symbols, len(found)) == (tuple(symbols), bars)
    assert_in_place(found)


@settings(max_examples=15)
@given(*[st.sets(st.integers(0, 29), max_size=5)] * 3)
def test_a_pair_is_the_rows_of_its_universe_where_both_have_a_price(lacks_a, lacks_b, idle):
    a, b = export("A", lacks_a), export("B", lacks_b)
    a.loc[a.index.isin(DAYS[list(idle)]), "Volume"] = 0
    both, two = load_universe({"A": a, "B": b}), load_pair(a, b, symbols=["A", "B"])
    rows = np.isfinite(both.close).all(axis=1)
    for field in ("times", *FIELDS):
        np.testing.assert_array_equal(getattr(two, field), getattr(both, field)[rows])


def test_a_symbol_that_lacks_a_field_beside_one_that_has_it():
    closes = export("B")["Adj Close"]
    found = load_universe({"A": export("A"), "B": closes})
    assert found.open[:, 1].tolist() == found.unadjusted[:, 1].tolist() == closes.tolist()
    assert np.isnan(found.volume[:, 1]).all() and found.open[0, 0] == 99.75
    assert not load_pair(export("A"), closes).has_opens


def test_a_bar_without_trades_is_no_price_and_the_user_is_told():
    a, b = export("A"), export("B")
    a.loc[DAYS[[4, 5]], "Volume"] = 0
    told = "A: no trades (volume 0) on 2024-01-05, 2024-01-08; 2 bars neither traded nor fitted."
    found = load_universe({"A": a, "B": b})
    assert np.flatnonzero(np.isnan(found.close[:, 0])).tolist() == [4, 5]
    assert np.isnan(found.open[4, 0]) and found.volume[4, 0] == 0 and told in found.notes
    two = load_pair(a, b, symbols=["A", "B"])
    assert len(two) == 28 and two.warnings == (told,)
    assert load_pair(a, b, start=DAYS[4]).times[0] == DAYS[6]


def test_prices_whose_volume_is_zero_throughout_are_all_kept():
    a, b = export("A").assign(Volume=0), export("B").assign(Volume=0)
    assert len(load_pair(a, b)) == 30
    assert np.isfinite(load_universe({"A": a, "B": b}).close).all()


def test_a_bar_counts_only_if_a_member_has_a_price():
    shut = [2, *range(10, 15)]
    prices = {"A": export("A", shut), "B": export("B", [*shut, 20]), "C": export("C")}
    spells = pd.DataFrame({"symbol": ["A", "B"], "start": DAYS[5], "end": [DAYS[18], None]})
    found = load_universe(prices, members=spells)
    # Before the first spell A and B stand in. On bar 20, A has a price but is no longer a member.
    assert list(found.times) == list(DAYS.delete([*shut, 20]))
    assert_in_place(found)
    assert_same(load_universe(replace(load_universe(prices), members=read_members(spells))), found)


@pytest.mark.parametrize(
    "times",
    [
        lambda t: t.astype("datetime64[D]"),
        lambda t: t.astype("datetime64[ns]"),
        lambda t: pd.DatetimeIndex(t).tz_localize("Asia/Tokyo"),
        lambda t: t.astype("datetime64[D]").tolist(),
        lambda t: [str(one)[:10] for one in t],
    ],
)
def test_handmade_prices_may_have_any_unit_of_time_and_be_lists(universe, pair, times):
    for load, bars in ((load_universe, universe), (load_pair, pair)):
        lists = {name: getattr(bars, name).tolist() for name in FIELDS}
        made = type(bars)(list(bars.symbols), times(bars.times), **lists)
        assert_same(load(made), bars)


@pytest.mark.parametrize("bad", [0, -3, np.inf])
def test_a_handmade_close_that_is_no_price_is_left_out_and_named(universe, pair, bad):
    for load, bars in ((load_universe, universe), (load_pair, pair)):
        close = bars.close.copy()
        close[10, 1] = bad
        with pytest.warns(DataWarning, match=f"B: .* close on {str(bars.times[10])[:10]}"):
            found = load(replace(bars, close=close))
        assert np.isnan(found.to_frame()["B"].reindex(bars.times).iloc[10])
        assert np.isfinite(found.close[:, 1]).sum() == np.isfinite(bars.close[:, 1]).sum() - 1
        assert_in_place(found)


@pytest.mark.parametrize("bad", [0, np.nan, np.inf])
def test_a_handmade_open_that_is_no_price_becomes_the_close(universe, bad):
    opened = universe.open.copy()
    opened[10, 1] = bad
    assert load_universe(replace(universe, open=opened)).open[10].tolist() == [109.75, 210, 309.75]


def test_handmade_opens_on_another_scale_are_left_out(universe, pair):
    for load, bars in ((load_universe, universe), (load_pair, pair)):
        opened = bars.open.copy()
        opened[:, 0] *= 1.2
        with pytest.warns(DataWarning, match="A: its opens are not on the scale of its closes"):
            found = load(replace(bars, open=opened))
        np.testing.assert_array_equal(found.open[:, 0], bars.close[:, 0])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda b: {"times": b.times[::-1]}, "once, oldest first"),
        (lambda b: {"times": np.r_[b.times[:1], b.times[:-1]]}, "once, oldest first"),
        (lambda b: {"times": b.times.astype(np.int64)}, "not a list of dates"),
        (lambda b: {"times": [None, *b.times[1:].tolist()]}, "without a time"),
        (lambda b: {"close": b.close.T}, "close has the shape"),
        (lambda b: {"open": b.open[1:]}, "open has the shape"),
        (lambda b: {"close": [["x"]]}, "no table of numbers"),
        (lambda b: {"symbols": ("B", *b.symbols[1:])}, "two columns called 'B'"),
        (lambda b: {"symbols": "AB"}, "list of names"),
        (lambda b: {"symbols": ("A",)}, "Give two"),
        (lambda b: {"volume": -b.volume}, "negative or infinite volume"),
    ],
)
def test_malformed_prices_are_refused(universe, pair, fault, message):
    for load, bars in ((load_universe, universe), (load_pair, pair)):
        with pytest.raises(DataError, match=message):
            load(replace(bars, **fault(bars)))


def test_a_program_that_cuts_only_closes_and_opens_goes_on_working(universe):
    cut = {name: getattr(universe, name)[:20] for name in ("times", "close", "open")}
    with pytest.warns(DataWarning, match="volume has the shape .* left out"):
        found = load_universe(replace(universe, **cut))
    assert found.volume is None and len(found) == 20


def test_handmade_members_are_checked(universe):
    days = DAYS.to_numpy().astype("datetime64[D]")
    made = Membership(["A", "B"], days[[0, 2]], np.array([days[4], "NaT"], "datetime64[D]"))
    noon = np.array([days[4], days[5]]) + np.timedelta64(12 * 3600, "s")
    assert read_members(made).mask(noon, "AB").tolist() == [[True, True], [False, True]]
    for spells, message in (
        (Membership(("A", "B"), days[:1], days[:2]), "one of each"),
        (Membership(("A",), days[3:4], days[:1]), "after its end"),
        (Membership(("A",), [1], [2]), "not a list of dates"),
    ):
        with pytest.raises(DataError, match=message):
            load_universe(universe, members=spells)
        with pytest.raises(DataError, match=message):
            load_universe(replace(universe, members=spells))


def test_a_backtest_of_handmade_prices_is_that_of_the_same_table():
    clean = simulate_universe(8, 200)
    close = clean.close.copy()
    close[20, 1] = 0
    times = clean.times.astype("datetime64[us]")
    table = pd.DataFrame(close, times, clean.symbols)
    made = portfolio(Universe(clean.symbols, times, close, close), "peers", window=120)
    assert made.equity.equals(portfolio(table, "peers", window=120).equity)
    assert made.equity["peers"].nunique() > 10
    two = Pair(clean.symbols[:2], times, close[:, :2], close[:, :2])
    results = [compare(one, "hold", window=120, engine="batch") for one in (two, table.iloc[:, :2])]
    assert results[0].equity.equals(results[1].equity)


def test_simulated_volumes_are_seeded_uneven_and_never_zero():
    model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
    short, long, other = (simulate_pair(model, *one) for one in ((50, 1), (80, 1), (50, 2)))
    assert np.array_equal(short.volume, long.volume[:50])
    assert not np.array_equal(short.volume, other.volume)
    many = simulate_universe(30, 300)
    value = many.volume * many.close
    assert value.min() > 1e6 and value.mean(axis=0).max() > 5 * value.mean(axis=0).min()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert load_universe(many) is many
