"""Two legs on their common bars, and what is said about them."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.errors import DataError, DataWarning, SettingError
from cointel_bt.feeds import load_pair, read_prices

pytestmark = pytest.mark.filterwarnings("error")


def series(name, closes, start="2024-01-15", freq="D"):
    return pd.Series(closes, pd.date_range(start, periods=len(closes), freq=freq), float, name)


def warned(*source, **options):
    """The pair, having checked that each of its concerns was raised once, at the caller."""
    with pytest.warns(DataWarning) as caught:
        pair = load_pair(*source, **options)
    assert tuple(str(one.message) for one in caught) == pair.warnings
    assert {one.filename for one in caught} == {__file__}
    return pair


def test_a_day_that_one_leg_lacks_is_dropped_and_counted():
    pair = warned(series("A", [10, 11, 12]), series("B", [20, 21]))
    assert pair.close.tolist() == [[10, 20], [11, 21]]
    assert pair.warnings == ("B: no close on 2024-01-17; 1 bar neither traded nor fitted.",)


def test_seven_day_and_five_day_prices_in_one_table_never_carry_forward():
    table = series("BTC", np.arange(100, 114)).to_frame()
    table["SPY"] = table["BTC"].where(table.index.day_of_week < 5)
    pair = warned(table)
    assert list(pair.times) == list(pd.bdate_range("2024-01-15", periods=10))
    assert len(pair.dropped[0].times) == 4


def test_weekends_that_were_filled_with_friday_are_pointed_out():
    table = series("BTC", np.arange(100, 135)).to_frame()
    table["SPY"] = table["BTC"].where(table.index.day_of_week < 5).ffill()
    assert "SPY: all 10 weekend closes repeat Friday's" in warned(table).notes[0]


@pytest.mark.parametrize(
    ("close", "reason"), [(np.nan, "no close"), (0, "zero or negative"), (-37, "zero or negative")]
)
def test_an_unusable_close_is_dropped_by_symbol_and_date(close, reason):
    pair = warned(series("A", [10, 11, close, 12]), series("B", [20, 21, 22, 23]))
    assert pair.close[:, 1].tolist() == [20, 21, 23]
    assert pair.warnings[0].startswith(f"A: {reason}") and "2024-01-17" in pair.warnings[0]


def test_a_row_that_both_legs_lack_is_named_too():
    pair = warned(series("A", [10, np.nan, 12]), series("B", [20, np.nan, 22]))
    assert pair.warnings[0].startswith("A and B: no close on 2024-01-16")


@pytest.mark.parametrize("step", [1, -1])
def test_a_duplicate_date_is_seen_once_and_reported(step):
    days = pd.to_datetime(["2024-01-15", "2024-01-16", "2024-01-16", "2024-01-17"])
    pair = warned(pd.DataFrame({"A": [10, 11, 11.5, 12], "B": [20, 21, 21, 22]}, days)[::step])
    assert pair.close.tolist() == [[10, 20], [11, 21], [12, 22]]
    assert [one.reason.startswith("duplicate date") for one in pair.dropped] == [True, True]


def test_mostly_duplicate_dates_are_refused():
    days = pd.date_range("2024-01-15", periods=20).repeat(2)
    with pytest.raises(DataError, match="20 of the 40 rows of A are duplicates"):
        read_prices(pd.Series(np.arange(100.0, 140), days, name="A"))


@pytest.mark.parametrize("factor", [1 / 2, 2 / 3, 1 / 4, 10])
def test_what_looks_like_a_split_is_pointed_out(bars, factor):
    close = bars["close"] * np.where(np.arange(60) < 30, 1, factor)
    with pytest.warns(DataWarning, match=f"on {bars.index[30]:%F}.*unadjusted split"):
        read_prices(close)


def test_a_long_stale_run_is_pointed_out():
    with pytest.warns(DataWarning, match="unchanged at 11 for 20 bars, from 2024-01-16"):
        read_prices(series("A", [10, *[11] * 20, 12], freq="B"))


@pytest.mark.parametrize(
    ("freq", "size"), [("h", "1 hour"), ("W-MON", "1 week"), ("MS", "1 month")]
)
def test_legs_with_different_bar_sizes_are_refused(freq, size):
    with pytest.raises(DataError, match=f"1 day for A and {size} for B"):
        load_pair(series("A", range(100, 140)), series("B", range(100, 140), freq=freq))


def test_legs_without_a_common_bar_show_their_spans():
    with pytest.raises(DataError, match=r"A \(2024-01-15 to 2024-01-16\) and B \(2025.*in common"):
        load_pair(series("A", [10, 11]), series("B", [10, 11], "2025-01-15"))


@pytest.mark.parametrize(
    ("start", "end", "bars"),
    [
        ("2024-01-16", "2024-01-16", 24),
        (dt.date(2024, 1, 16), pd.Timestamp("2024-01-16"), 24),
        ("2024-01-16T10:00", "2024-01-16 12:00", 3),
        (None, "2024-01-15T03:00+01:00", 3),
        ("2024", "2024-01", 72),
        ("20240117", None, 24),
    ],
)
def test_start_and_end_are_inclusive(start, end, bars):
    legs = [series(name, range(100, 172), freq="h") for name in "AB"]
    assert len(load_pair(*legs, start=start, end=end)) == bars
    assert len(load_pair(load_pair(*legs), start=start, end=end)) == bars


def test_faults_outside_the_dates_are_not_reported():
    pair = load_pair(
        series("A", [0, 100, 10, 11]), series("B", [20, 21, 22, 23]), start="2024-01-17"
    )
    assert pair.warnings == ()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, DataError, "3 symbols .* --symbols X Y"),
        ({"symbols": ["KO", "PPE"]}, DataError, "Did you mean 'PEP'"),
        ({"symbols": ["KO", "KO"]}, SettingError, "two different symbols"),
        ({"symbols": "KO"}, SettingError, "two different symbols"),
        ({"start": "01/02/2024"}, SettingError, "such as 2024-01-31"),
        ({"end": "2024-02-30"}, SettingError, "such as 2024-01-31"),
        ({"start": "2024-02", "end": "2024-01"}, SettingError, "Swap them"),
        ({"symbols": ["ko", "pep"], "start": "2025"}, DataError, "no bars of KO from 2025-01-01"),
        ({"interval": "1h"}, SettingError, "only for Yahoo"),
    ],
)
def test_a_mistake_names_its_remedy(options, error, message):
    table = pd.concat([series(name, [10, 11]) for name in ("KO", "PEP", "PG")], axis=1)
    with pytest.raises(error, match=message):
        load_pair(table, **options)


def test_one_symbol_is_no_pair():
    with pytest.raises(DataError, match="a pair needs two"):
        load_pair(series("A", [10, 11]))


def test_legs_are_named_by_column_file_folder_or_the_user(save):
    text = "Date,Close\n2024-01-15,{}\n"
    ko, pep = save(text.format(1), "ko.csv"), save(text.format(2), "pep.csv")
    assert load_pair(ko, pep).symbols == ("ko", "pep")
    assert load_pair(ko, pep, symbols=["Coke", "Pepsi"]).symbols == ("Coke", "Pepsi")
    assert load_pair(ko, pep, symbols=["PEP", "KO"]).close.tolist() == [[2, 1]]
    assert load_pair(*(save(text.format(1), f"{n}/p.csv") for n in "ab")).symbols == ("a", "b")
    assert load_pair(series("Close", [1]), series(None, [2])).symbols == ("X", "Y")
    with pytest.raises(DataError, match="two different files"):
        load_pair(ko, ko)


def test_a_loaded_pair_can_be_turned_round():
    pair = load_pair(series("A", [10, 11]), series("B", [20, 21]))
    assert load_pair(pair) is pair
    assert load_pair(pair, symbols=["B", "A"]).close.tolist() == [[20, 10], [21, 11]]


@given(
    st.lists(st.sampled_from(["10.5", "11", "", "0", "-1", "n/a"]), max_size=12), st.integers(2, 14)
)
def test_cutting_off_later_rows_changes_no_earlier_bar(save, cells, kept):
    warnings.simplefilter("ignore", DataWarning)
    days = pd.date_range("2024-01-15", periods=len(cells) + 4)
    rows = [f"{day:%F},{x},{day.day}" for day, x in zip(days, [*"9898", *cells], strict=True)]
    whole = load_pair(save("\n".join(["date,A,B", *rows])))
    part = load_pair(save("\n".join(["date,A,B", *rows[:kept]])))
    assert part.to_frame().equals(whole.to_frame()[: len(part)])
    assert np.array_equal(part.open, whole.open[: len(part)])
