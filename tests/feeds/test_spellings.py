"""Numbers and dates as people and programs write them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.errors import DataError, DataWarning, SettingError
from cointel_bt.feeds import load_pair, read_prices

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def closes(save):
    def read(*cells, delimiter=";", **options):
        days = pd.date_range("2024-01-15", periods=len(cells))
        rows = [f'{day:%F}{delimiter}"{cell}"' for day, cell in zip(days, cells, strict=True)]
        return read_prices(save("\n".join([f"date{delimiter}A", *rows])), **options)["A"].tolist()

    return read


@pytest.fixture
def times(save):
    def read(*cells, header="date", **options):
        rows = [f"{cell};{100 + n}" for n, cell in enumerate(cells)]
        return list(read_prices(save("\n".join([f"{header};A", *rows])), **options).index)

    return read


@pytest.mark.parametrize(
    "cell",
    [
        *("1234.5", "1234,5", "1,234.50", "1.234,50", "1 234,5", "1\u202f234,5", "1'234.5"),
        *("$1,234.50", "1.234,50 €", "R$ 1.234,5", "USD 1234.5", "1234,50 zł", "+1234.5"),
        *("1.2345E+03", "1,2345E+03", " 1234.5 "),
    ],
)
def test_a_price_is_read_however_it_is_written(closes, cell):
    assert closes(cell) == [1234.5]


@pytest.mark.parametrize("cell", ["-36.5", "−36.5", "(36.5)", "36.5-", "-$36.50", "($36.50)"])
def test_a_negative_price_is_kept(closes, cell):
    assert closes(cell) == [-36.5]


def test_indian_grouping_is_read(closes):
    assert closes("1,23,456.5") == [123456.5]


@given(st.lists(st.floats(1, 2), min_size=1, max_size=10), st.integers(-12, 12), st.booleans())
def test_every_float_survives_a_round_trip(closes, values, power, comma):
    warnings.filterwarnings("ignore", ".*looks like an unadjusted split")
    values = [value * 10.0**power for value in values]
    cells = [repr(value).replace(".", "," if comma else ".") for value in values]
    assert closes(*cells, decimal="comma" if comma else "dot") == values


@pytest.mark.parametrize("cell", ["", "null", "NULL", ".", "N/A", "#N/A", "-", "NaN"])
def test_a_missing_close_is_dropped_by_name_and_date(closes, cell):
    with pytest.warns(DataWarning, match="A: no close on 2024-01-16"):
        assert closes("1.5", cell, "1.6") == [1.5, 1.6]


@pytest.mark.parametrize("cell", ["1.2K", "12%", "1.5.1", "inf", "1 5", "0.77 Dividend", "1e999"])
def test_text_is_never_bent_into_a_price(closes, cell):
    with pytest.warns(DataWarning, match="A: unreadable close such as .* on 2024-01-16"):
        assert closes("1.5", cell, "1.6") == [1.5, 1.6]


@pytest.mark.parametrize("cells", [("1.234", "1.250"), ("1,234", "1,250")])
def test_a_mark_that_could_be_either_asks_which(closes, cells):
    with pytest.raises(DataError, match=r"could be .* --decimal"):
        closes(*cells)
    assert {closes(*cells, decimal=mark)[0] for mark in ("dot", "comma")} == {1.234, 1234}


def test_three_decimals_in_a_plain_csv_are_decimals(closes):
    assert closes("110.123", "110.250", delimiter=",") == [110.123, 110.25]


def test_a_price_that_crosses_a_thousand_settles_its_mark(closes):
    assert closes("998", "1.002") == closes("998", "1,002") == [998, 1002]
    assert closes("26", "25.995") == [26, 25.995]


def test_another_column_settles_the_mark(save):
    text = 'Date,Close,Change\n2024-01-15,"114.984","1,96%"\n'
    assert read_prices(save(text)).iloc[0, 0] == 114984


def test_a_late_row_settles_the_mark(closes):
    assert closes(*(f"1.{n:03}" for n in range(600)), "1.600,5")[0] == 1000


def test_mixed_marks_are_refused(closes):
    with pytest.raises(DataError, match="mixes decimal marks: '1,7'"):
        closes("1.5", "1.6", "1,7")


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y"),
        *(
            "%m/%d/%y",
            "%y/%m/%d",
            "%y%m%d",
            "%d%m%Y",
            "%d-%b-%Y",
            "%d-%b-%y",
            "%d%b%Y",
            "%b %d, %Y",
        ),
        *("%A, %B %d, %Y", "%d %B %Y", "%a %b %d 00:00:00 EST %Y", "%Y. %m. %d.", "%Y%m%d.0"),
        *("%m/%d/%Y 4:00:00 PM", "%FT00:00:00+09:00", "%F 23:00:00-08:00", "%FT16:00:00.000Z"),
    ],
)
def test_a_daily_bar_keeps_the_date_written(times, spelling):
    days = pd.bdate_range("2023-12-20", "2024-02-05")
    assert times(*days.strftime(spelling)) == list(days)


@pytest.mark.parametrize(
    "cell",
    [
        *("15. März 2024", "15 mars 2024", "15 de marzo de 2024", "15 mrt 2024", "15-MAR-24"),
        *("March 15th, 2024", "45366", "45366.0", "1710460800", "1710460800000", "1.7104608E+12"),
        *("1710460800000000", "1710460800000000000"),
    ],
)
def test_named_months_serials_and_epochs(times, cell):
    assert times(cell) == [pd.Timestamp("2024-03-15")]


def test_an_epoch_may_change_its_unit_or_precede_1970(times):
    assert times("1735603200000", "1735689600000000") == list(
        pd.date_range("2024-12-31", periods=2)
    )
    assert times("-315619200", "-315532800") == list(pd.date_range("1960-01-01", periods=2))


def test_a_two_digit_year_is_in_the_past(times):
    assert times("15-Jan-62")[0].year == 1962


@pytest.mark.parametrize(
    "spelling",
    [
        *("%F %H:%M", "%FT%T", "%d.%m.%Y %T.000", "%m/%d/%Y %I:%M %p", "%Y%m%d %H%M%S"),
        *("%Y%m%d%H%M", "%Y%m%d  %T", "%d.%m.%Y %H.%M", "%F %T+00:00", "%F %T UTC"),
    ],
)
def test_intraday_times_are_kept(times, spelling):
    stamps = pd.date_range("2024-01-15 09:30", periods=20, freq="90min")
    assert times(*stamps.strftime(spelling)) == list(stamps)


@pytest.mark.parametrize("spelling", ["%H:%M", "%T", "%H%M%S", "%H%M", "%I:%M:%S %p"])
def test_a_time_may_have_a_column_of_its_own(times, spelling):
    stamps = pd.date_range("2024-01-15 09:30", periods=20, freq="90min")
    cells = [cell.replace(";0", ";", 1) for cell in stamps.strftime(f"%F;{spelling}")]
    assert times(*cells, header="Date;Time") == list(stamps)


def test_serials_with_fractions_are_whole_seconds(times):
    assert times("45366.395833333", "45366.4375") == list(
        pd.to_datetime(["2024-03-15 09:30", "2024-03-15 10:30"])
    )


def test_intraday_offsets_are_shown_as_written_and_paired_in_utc(save):
    york = pd.date_range("2024-03-09 20:00", periods=12, freq="h", tz="America/New_York")
    rising = np.arange(100.0, 112)
    path = save(pd.DataFrame({"A": rising}, york).to_csv())
    assert list(map(str, read_prices(path).index)) == list(map(str, york))
    pair = load_pair(path, pd.Series(rising, york.tz_convert("Asia/Tokyo"), name="B"))
    assert list(pair.times) == list(york.tz_convert(None))


def test_times_without_a_zone_can_be_given_one():
    utc = pd.date_range("2024-01-15 14:00Z", periods=12, freq="h")
    zoned = pd.Series(np.arange(100.0, 112), utc, name="A")
    naive = zoned.tz_convert("America/New_York").tz_localize(None).rename("B")
    with pytest.warns(DataWarning) as caught:
        load_pair(zoned, naive)
    assert "--timezone" in str(caught[0].message)
    assert np.ptp(load_pair(zoned, naive, timezone="America/New_York").close, axis=1).max() == 0


def test_epoch_days_that_fall_a_day_early_ask_for_the_zone(times):
    days = pd.bdate_range("2024-01-15", periods=15)
    cells = [int(day.timestamp()) for day in days.tz_localize("Asia/Tokyo")]
    with pytest.warns(DataWarning, match="Sunday to Thursday"):
        times(*cells)
    assert times(*cells, timezone="Asia/Tokyo") == list(days)


def test_day_or_month_first_asks_which_if_no_row_says(times):
    cells = ("01/02/2024", "02/02/2024", "05/02/2024")
    with pytest.raises(DataError, match=r"2024-02-01 .* or 2024-01-02 .* --date-order"):
        times(*cells)
    assert times(*cells, date_order="dmy")[2] == pd.Timestamp("2024-02-05")
    assert times(*cells, date_order="mdy")[2] == pd.Timestamp("2024-05-02")


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%Y-%m", "%b %Y", "%Y%m", "%b-%y"])
def test_years_of_monthly_bars_settle_themselves(times, spelling):
    months = pd.date_range("2018-01-01", periods=30, freq="MS")
    assert times(*months.strftime(spelling)) == list(months)


def test_mixed_orders_are_refused(times):
    with pytest.raises(DataError, match="'01/16/2024' cannot be read day first"):
        times("13/01/2024", "14/01/2024", "01/16/2024")
    with pytest.raises(DataError, match="Give another order"):
        times("13/01/2024", date_order="mdy")


def test_dates_that_a_spreadsheet_half_converted_are_mended(times):
    days = pd.bdate_range("2024-01-08", "2024-02-20")
    with pytest.warns(DataWarning, match="swapped day and month"):
        assert times(*(f"{d:%Y-%d-%m}" if d.day <= 12 else f"{d:%d/%m/%Y}" for d in days)) == list(
            days
        )


def test_an_impossible_date_is_left_out_by_row(times):
    with pytest.warns(DataWarning, match="Row 3 has no readable date"):
        assert len(times("2024-02-28", "2024-02-30", "2024-03-01")) == 2


@pytest.mark.parametrize(
    "options", [{"decimal": ";"}, {"date_order": "dm"}, {"encoding": "x"}, {"timezone": "Mars"}]
)
def test_a_bad_option_is_refused(closes, options):
    with pytest.raises(SettingError, match="Unknown"):
        closes("1.5", **options)
