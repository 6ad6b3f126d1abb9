"""Columns and cells that pass for something they are not."""

import openpyxl
import pandas as pd
import pytest

from cointel_bt.errors import DataError, DataWarning
from cointel_bt.feeds import load_pair, read_prices

pytestmark = pytest.mark.filterwarnings("error")


def lines(bars, header, row):
    """A row for each bar: d is its date and t its epoch, o, h, l and c its prices, y another's."""
    rows = (
        row.format(d=d, t=int(d.timestamp()), o=o, h=h, l=low, c=c, y=c * 3)
        for d, o, h, low, c in bars.round(2).itertuples()
    )
    return "\n".join([header, *rows]) + "\n"


def is_read(closes, bars):
    return closes.iloc[:, 0].to_dict() == bars["close"].round(2).to_dict()


ONE_SYMBOL = {
    "weekday with no name": (",Date,Open,Last Price", "{d:%a},{d:%F},{o},{c}"),
    "month called a name": ("Date,Month Name,Open,Close", "{d:%F},{d:%B},{o},{c}"),
    "last column unnamed": ("Date;Open;High;Low;Close", "{d:%F};{o};{h};{l};{c};7.5"),
    "epoch among letters": ("v,vw,o,c,h,l,t,n", "5.5,{y},{o},{c},{h},{l},{t}000,3"),
    "side and letter": ("time,mid_o,mid_h,mid_l,mid_c", "{d:%F},{o},{h},{l},{c}"),
    "side run into field": ("date,bidopen,bidclose,tickqty", "{d:%F},{o},{c},8"),
    "unadjusted close too": ("Date,Open,Close,Unadjusted Close", "{d:%F},{o},{c},{y}"),
    "short Italian": ("Data,Apertura agg.,Chiusura,Chiusura agg.", "{d:%F},{o},{y},{c}"),
    "short German": ("Datum,Zuletzt,Eröffn.", "{d:%F},{c},{o}"),
    "pence": ("Date,Open,Close", "{d:%F},{o}p,{c}p"),
}


@pytest.mark.parametrize("name", ONE_SYMBOL)
def test_one_symbol_stays_one(save, bars, name):
    pair = load_pair(save(lines(bars, *ONE_SYMBOL[name])), bars)
    assert list(pair.times) == list(bars.index)
    assert pair.close[:, 0].tolist() == bars["close"].round(2).tolist()
    assert pair.open[:, 0].tolist() == bars["open"].round(2).tolist()


@pytest.mark.parametrize(
    ("header", "row", "symbols"),
    [
        ("Date,AGG.Close,BND.Close", "{d:%F},{c},{y}", "AGG|BND"),
        ("Date,Total Close,Shell Close", "{d:%F},{c},{y}", "Total|Shell"),
        ("Date,Spot Price,Futures Price", "{d:%F},{c},{y}", "Spot|Futures"),
        ("Date,Year,Spot,Futures", "{d:%F},2024,{c},{y}", "Spot|Futures"),
        ("Date,A_Price,A_Vol.,B_Price,B_Vol.", "{d:%F},{c},{o},{y},{o}", "A|B"),
        ("Date,SON,LOW,MAX,BAS,A,B", "{d:%F},{c},{y},{o},{h},{l},{y}", "SON|LOW|MAX|BAS|A|B"),
        ("Date,Close,,Date,Close", "{d:%F},{c},,{d:%F},{y}", "table 1|table 2"),
        ("A,,B,", "{d:%F},{c},{d:%F},{y}", "A|B"),
        ("Date,SecuritiesCode,Close", "{d:%F},1301,{c}\n{d:%F},1332,{y}", "1301|1332"),
    ],
)
def test_no_symbol_is_lost(save, bars, header, row, symbols):
    closes = read_prices(save(lines(bars, header, row)))
    assert list(closes) == symbols.split("|")
    assert is_read(closes, bars)
    assert closes.iloc[:, 1].tolist() == (3 * bars["close"].round(2)).tolist()


def test_a_long_table_may_change_symbol_after_hundreds_of_rows():
    days = pd.bdate_range("2020-01-01", periods=450)
    parts = [pd.DataFrame({"Index": s, "Date": days, "Close": range(100, 550)}) for s in "AB"]
    assert list(read_prices(pd.concat(parts, ignore_index=True))) == ["A", "B"]


def test_a_sum_beside_the_table_is_no_symbol(save):
    text = "Date,A,B,,\n2024-01-29,1,2,,9\n2024-01-30,1.1,2.1,,\n2024-01-31,1.2,2.2,,\n"
    assert list(read_prices(save(text))) == ["A", "B"]


def test_a_value_far_from_the_bars_is_not_their_close(save, bars):
    text = lines(bars, "Date,Open,High,Low,Clsng,Value", "{d:%F},{o},{h},{l},{c},{t}")
    with pytest.warns(DataWarning, match="bars of one symbol"):
        assert is_read(read_prices(save(text)), bars)


@pytest.mark.parametrize("row", ["{d:%F},0,{o},{h},{l},{c}", "{d:%F},1,{o},1,{h},1,{l},1,{c}"])
def test_a_surplus_cell_that_moves_the_close_is_refused(save, bars, row):
    with pytest.raises(DataError, match="more cells"):
        read_prices(save(lines(bars, "Date,Open,High,Low,Close", row)))


@pytest.mark.parametrize("step", [1, -1])
def test_symbols_that_follow_one_another_are_joined_with_a_warning(save, bars, step):
    text = lines(bars[::step], "Symbol,Date,Close", "CL{d:%m},{d:%F},{c}")
    with pytest.warns(DataWarning, match="3 symbols follow one another"):
        closes = read_prices(save(text))
    assert list(closes) == ["CL03"]
    assert is_read(closes, bars)


def test_symbols_that_share_a_day_are_not_joined(save):
    text = "symbol,date,close\nA,2024-01-29,1\nA,2024-01-30,1.1\nB,2024-01-30,2\nB,2024-01-31,2.1\n"
    assert list(read_prices(save(text))) == ["A", "B"]


def test_rounded_epochs_keep_their_day_or_are_refused(save, bars):
    with pytest.warns(DataWarning, match="rounded to six digits"):
        assert is_read(read_prices(save(lines(bars, "time,close", "{t:.5E},{c}"))), bars)
    bars.index = pd.date_range("2024-01-02", periods=len(bars), freq="4h")
    with pytest.raises(DataError, match="times of day are lost"):
        read_prices(save(lines(bars, "time,close", "{t:.5E},{c}")))


def test_days_counted_from_1970_are_pointed_out(save, bars):
    bars.index = (bars.index - pd.Timestamp("1970-01-01")).days.rename("date")
    with pytest.warns(DataWarning, match="dates seem shifted"):
        read_prices(save(bars.to_csv()))


def test_a_two_digit_year_is_not_years_ahead(save):
    year = pd.Timestamp.now().year + 2
    closes = read_prices(save(f"Date,Close\n15-Jan-{year % 100},17.5\n"))
    assert closes.index[0].year == year - 100


def test_a_sheet_of_dated_notes_is_no_rival_to_the_prices(tmp_path, bars):
    book = openpyxl.Workbook()
    for row in (["Released", "2024-04-02"], ["Next release", "2024-04-09"]):
        book.active.append(row)
    sheet = book.create_sheet("Data")
    for row in (["Spot prices"], [], ["Date", "WTI"], *bars["close"].round(2).items()):
        sheet.append(row)
    book.save(tmp_path / "oil.xlsx")
    assert is_read(read_prices(tmp_path / "oil.xlsx"), bars)


def test_a_delimiter_that_ends_most_rows_is_no_column(save, bars):
    text = lines(bars, "Date,Open,High,Low,Close", "{d:%F},{o},{h},{l},{c},")
    assert is_read(read_prices(save(text.replace(",\n", "\n", 5))), bars)
