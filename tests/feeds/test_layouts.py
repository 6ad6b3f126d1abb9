"""The same three bars, laid out as different vendors do."""

import pandas as pd
import pytest

from cointel_bt.errors import DataError, DataWarning
from cointel_bt.feeds import load_pair, read_prices

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.to_datetime(["2024-01-29", "2024-01-30", "2024-01-31"])
OPENS, CLOSES, OTHER = [10.25, 10.5, 11.5], [10.5, 11.25, 11.0], [20.5, 20.25, 21.0]


def table(header, row, footer="", newest_first=False):
    """A file with a row for each bar: d is its date, t its epoch, and y another symbol's close."""
    rows = [
        row.format(d=d, t=int(d.timestamp()), n=n, o=o, h=max(o, c) + 1, l=min(o, c) - 1, c=c, y=y)
        for n, (d, o, c, y) in enumerate(zip(DAYS, OPENS, CLOSES, OTHER, strict=True), 1)
    ]
    return "\n".join(filter(None, [header, *(rows[::-1] if newest_first else rows), footer])) + "\n"


ONE_SYMBOL = {
    "bars": ("Date,Open,High,Low,Close,Volume", "{d:%F},{o},{h},{l},{c},100"),
    "close before open": ("date,CLOSE,OPEN", "{d:%F},{c},{o}"),
    "date last": ("open,close,date", "{o},{c},{d:%F}"),
    "row numbers": (",Date,Open,Close", "{n},{d:%F},{o},{c}"),
    "row names from R": ('"Date" "Open" "Close"', '"{n}" {d:%F} {o} {c}'),
    "no name over the dates": ("Open,Close", "{d:%F},{o},{c}"),
    "padded cells": ("Date, Open , Close", '{d:%F}, "{o}" , {c} '),
    "delimiter at the end": ("Date;Open;Close", "{d:%F};{o};{c};"),
    "delimiter named": ("sep=|\nDate|Open|Close", "{d:%F}|{o}|{c}"),
    "commented header": ("# made on 2024-02-01\n# Date,Open,Close", "{d:%F},{o},{c}"),
    "titles with dates": (
        "From,2024-01-01,1\nTo,2024-02-01,2\n,,\nDate,Open,Close",
        "{d:%F},{o},{c}",
    ),
    "title that is a date": ("2024-02-01\n\nDate,Open,Close", "{d:%F},{o},{c}"),
    "header on two lines": ('Date,"Open\nprice","Close\nprice"', "{d:%F},{o},{c}"),
    "notes on two lines": ("Date,Note,Open,Close", '{d:%F},"a,\nb",{o},{c}'),
    "stray quote": ("Date,Open,Close,Note", '{d:%F},{o},{c},"a'),
    "units below the header": ("Date,Open,Close\n,USD,USD", "{d:%F},{o},{c}"),
    "previous close": ("Date,Prev Close,Open Price,Last Price,Close Price", "{d:%F},9,{o},8,{c}"),
    "last and an indicator": ("date,open,high,low,last,rsi", "{d:%F},{o},{h},{l},{c},50"),
    "numbered names": ("date,1. open,4. close,5. volume", "{d:%F},{o},{c},7"),
    "units in names": ("Date,Open (USD),Close [USD],Close (%)", "{d:%F},{o},{c},1"),
    "letters": ("t,o,h,l,c,v,vw", "{t}000,{o},{h},{l},{c},5,{y}"),
    "several times": (
        "timeOpen;timeClose;name;open;close",
        "{d:%F}T00:00:00.000Z;{d:%F}T23:59:59.999Z;2781;{o};{c}",
    ),
    "expiry first": ("Expiry,Date,Open,Close", "2024-03-15,{d:%F},{o},{c}"),
    "year, month and day": ("Year,Month,Day,Open,Close", "{d.year},{d.month},{d.day},{o},{c}"),
    "MetaStock": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>",
        "A.US,D,{d:%Y%m%d},000000,{o},{c}",
    ),
    "Euronext": ("Historical Data\nFR01\nDate;Open;Last;Close", "'{d:%d/%m/%Y};'{o};'{y};'{c}"),
    "German": ("Datum;Erster;Hoch;Tief;Schlusskurs;Stücke", "{d:%d.%m.%Y};{o};{h};{l};{c};"),
    "French": (
        "date\touv\thaut\tbas\tclot\tdevise\t",
        "{d:%d/%m/%Y} 00:00\t{o}\t{h}\t{l}\t{c}\tEUR\t",
    ),
    "Polish": ("Data,Otwarcie,Zamknięcie", "{d:%F},{o},{c}"),
    "Chinese": ("日期,开盘,收盘,涨跌幅", "{d:%Y年%m月%d日},{o},{c},1"),
    "quantmod": ("Index,A.Open,A.High,A.Close,A.Volume", "{d:%F},{o},{h},{c},100"),
    "one side of the quote": ("DateTime,BidOpen,BidHigh,BidClose", "{d:%F},{o},{h},{c}"),
    "lines in quotes": ('"Date,""Open"",Close"', '"{d:%F},""{o}"",{c}"'),
    "lines padded": ("Date,Open,Close;;", "{d:%F},{o},{c};;"),
    "columns that pandas numbered": ("0,1,2,3,4", "{t},{o},{h},{l},{c}"),
    "no header": ("", "{d:%F},{o},{h},{l},{c},100"),
    "no header, a time apart": ("", "{d:%Y.%m.%d},00:00,{o},{h},{l},{c},100"),
    "no header, packed times": ("", "{d:%Y%m%d} 170000;{o};{h};{l};{c};0"),
    "no header, a symbol first": ("", "AAA,{d:%Y%m%d},{o},{h},{l},{c},100"),
    "no header, a title": ("Exported 2024-02-01", "{t},{o},{h},{l},{c},100,7"),
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("name", ONE_SYMBOL)
def test_one_symbol_gives_its_opens_and_closes(save, name, newest_first):
    text = table(*ONE_SYMBOL[name], newest_first=newest_first)
    pair = load_pair(save(text), pd.DataFrame({"open": OTHER, "close": OTHER}, DAYS))
    assert list(pair.times) == list(DAYS)
    assert pair.close[:, 0].tolist() == CLOSES
    assert pair.open[:, 0].tolist() == OPENS


TWO_SYMBOLS = {
    "wide": ("date,A,B", "{d:%F},{c},{y}"),
    "wide with row numbers": (",date,A,B", "{n},{d:%F},{c},{y}"),
    "wide with a weekday": ("Day,Date,A,B,Volume", "{d:%a},{d:%F},{c},{y},5"),
    "wide with a title": ("Closing prices,,\nSource,X,X\n,A,B", "{d:%F},{c},{y}"),
    "wide with currencies": ("Name,A,B\nCURRENCY,U$,U$", "{d:%F},{c},{y}"),
    "long": ("date,ticker,close", "{d:%F},A,{c}\n{d:%F},B,{y}"),
    "long with a name": ("Name,Symbol,Date,Price", "Aa,A,{d:%F},{c}\nBb,B,{d:%F},{y}"),
    "long with odd names": ("when,what,how much", "{d:%F},A,{c}\n{d:%F},B,{y}"),
    "long with no header": ("", "A,{d:%F},{c}\nB,{d:%F},{y}"),
    "fields above symbols": (
        "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,",
        "{d:%F},{c},{y},1,1",
    ),
    "symbols above fields": (
        "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,",
        "{d:%F},1,{c},1,{y}",
    ),
    "two rows without labels": (",Close,Close\n,A,B", "{d:%F},{c},{y}"),
    "merged cells": (",A,,B,\nDates,PX_OPEN,PX_LAST,PX_OPEN,PX_LAST", "{d:%F},1,{c},1,{y}"),
    "two rows and row numbers": ("Price,Date,Close,Close\nTicker,,A,B", "{n},{d:%F},{c},{y}"),
    "suffixes": ("Date,A Open,A Close,B Open,B Close", "{d:%F},1,{c},1,{y}"),
    "prefixes": ("Date,Adj Close_A,Adj Close_B,Close_A,Close_B", "{d:%F},{c},{y},1,1"),
    "tuples": ("""Date,"('Close', 'A')","('Close', 'B')" """, "{d:%F},{c},{y}"),
}


@pytest.mark.parametrize("name", TWO_SYMBOLS)
def test_two_symbols_are_told_apart(save, name):
    closes = read_prices(save(table(*TWO_SYMBOLS[name])))
    assert closes.to_dict("list") == {"A": CLOSES, "B": OTHER}
    assert list(closes.index) == list(DAYS)


@pytest.mark.parametrize(
    "symbols",
    [
        "HD,LOW",
        "hd,low",
        "OPEN,Z",
        "NAV,BID",
        "7203,6758",
        "NAS100,GER30",
        "stock,index",
        "NA,TRUE",
        "TIME,DAY",
        "C,V",
        "BRK.B,BF.B",
    ],
)
def test_tickers_that_look_like_something_else_stay_tickers(save, symbols):
    closes = read_prices(save(table(f"Date,{symbols}", "{d:%F},{c},{y}")))
    assert closes.to_dict("list") == dict(zip(symbols.split(","), (CLOSES, OTHER), strict=True))


def test_tickers_named_like_fields_stay_tickers_under_a_row_of_fields(save):
    text = table("Price,Close,Close,Low,Low\nTicker,HD,LOW,HD,LOW\nDate,,,,", "{d:%F},{c},{y},1,1")
    assert read_prices(save(text)).to_dict("list") == {"HD": CLOSES, "LOW": OTHER}


@pytest.mark.parametrize(
    "header",
    [
        *("close,adjClose", "Close*,Adj Close**", "Close,Close (adjusted)", "A.Close,A.Adjusted"),
        *("Schluss,Schluss bereinigt", "Cierre,Cierre ajus.", "Clôture,Cours de clôture ajusté"),
        "Close Close price adjusted for splits.,Adj Close Adjusted close price adjusted for all.",
    ],
)
def test_the_adjusted_close_is_preferred_under_any_name(save, header):
    assert (
        read_prices(save(table(f"Date,{header}", "{d:%F},{y},{c}"))).iloc[:, 0].tolist() == CLOSES
    )


def test_symbols_that_differ_only_in_spelling_are_pointed_out(save):
    with pytest.warns(DataWarning, match="'KO', 'ko' were read as different symbols"):
        read_prices(save(table("date,symbol,close", "{d:%F},KO,{c}\n{d:%F},ko,{y}")))


def test_tables_side_by_side_keep_their_own_dates(save):
    text = (
        "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n"
        "2024-01-29,10,,2024-01-30,20\n2024-01-30,11,,2024-01-31,21\n2024-01-31,12,,,\n"
    )
    closes = read_prices(save(text)).fillna(0)
    assert closes.to_dict("list") == {"A": [10, 11, 12], "B": [0, 20, 21]}


def test_footers_empty_rows_and_repeated_headers_go_quietly(save):
    text = (
        "Date,Close\n2024-01-29,10\n\n,\nDate,Close\n2024-01-30,11\n\nSource: us, them, and, more\n"
    )
    assert read_prices(save(text))["prices"].tolist() == [10, 11]


def test_a_total_is_left_out_with_a_warning(save):
    with pytest.warns(DataWarning, match="Row 5 has no readable date"):
        assert (
            read_prices(save(table("Date,A", "{d:%F},{c}", "Total,32.75")))["A"].tolist() == CLOSES
        )


def test_the_adjusted_close_is_used_and_scales_the_open(save):
    text = "Date,Open,Close,Adj Close\n2024-01-29,98,100,50\n2024-01-30,52,51,51\n"
    pair = load_pair(save(text, "a.csv"), save(text, "b.csv"))
    assert pair.close[:, 0].tolist() == [50, 51]
    assert pair.open[:, 0].tolist() == [49, 52]
    raw = read_prices(save("Date,Close,Adj Close\n2024-01-29,100,50\n"), close_column="close")
    assert raw.iloc[0, 0] == 100


@pytest.mark.parametrize("header", ["Bid,Ask", "Close,Close", "Last,Settle", "BidClose,AskClose"])
def test_two_columns_that_could_be_the_close_ask_which(save, header):
    path = save(table(f"Date,{header}", "{d:%F},{c},{y}"))
    with pytest.raises(DataError, match=r"close could be.*--close-column"):
        read_prices(path)
    assert read_prices(path, close_column="3").iloc[:, 0].tolist() == OTHER


def test_bars_without_a_close_are_not_taken_for_symbols(save):
    with pytest.raises(DataError, match="No column is named as the close"):
        read_prices(save(table("Date,Open,High,Low,Volume", "{d:%F},{o},{h},{l},5")))


def test_columns_with_no_header_that_are_not_bars_are_symbols_with_a_warning(save):
    with pytest.warns(DataWarning, match="no header"):
        assert load_pair(save(table("", "{d:%F},{c},{y}"))).close[:, 1].tolist() == OTHER


def test_an_unquoted_thousands_mark_is_refused(save):
    with pytest.raises(DataError, match="Row 3 has more cells"):
        read_prices(save("Date,Close\n2024-01-29,999.5\n2024-01-30,1,002.5\n2024-01-31,998.5\n"))
    with pytest.raises(DataError, match="Row 2 has more cells"):
        read_prices(save("Date,Close\n2024-01-29,1,999.5\n2024-01-30,1,002.5\n"))


def test_a_row_cut_short_is_pointed_out(save):
    with pytest.warns(DataWarning, match="Row 5 has fewer cells"):
        read_prices(save(table("Date,Close,Volume", "{d:%F},{c},5", "2024-02-01,9")))


def test_a_mistyped_column_gets_a_suggestion(save):
    with pytest.raises(DataError, match="Did you mean 'Close'"):
        read_prices(save(table("Date,Close", "{d:%F},{c}")), close_column="Clsoe")


@pytest.mark.parametrize("order", ["ohlc", "lhoc", "ochl", "cohl", "chlo"])
@pytest.mark.parametrize("step", [1, -1])
def test_unnamed_bars_are_told_by_their_shape(save, bars, order, step):
    text = bars.rename(columns=lambda name: name[0])[list(order)][::step].to_csv(header=False)
    assert read_prices(save(text)).iloc[:, 0].tolist() == bars["close"].tolist()


def test_an_unnamed_adjusted_close_is_used(save, bars):
    bars["adjusted"] = bars["close"] * 0.9
    closes = read_prices(save(bars.to_csv(header=False)))
    assert closes.iloc[:, 0].tolist() == bars["adjusted"].tolist()


def test_bars_in_an_unknown_language_are_not_taken_for_symbols(save, bars):
    text = bars.set_axis(["ufunguzi", "juu", "chini", "kufunga"], axis=1).to_csv()
    with pytest.warns(DataWarning, match="bars of one symbol"):
        assert read_prices(save(text)).iloc[:, 0].tolist() == bars["close"].tolist()


def test_four_shares_at_different_levels_are_not_taken_for_bars(save, bars):
    wide = pd.DataFrame(
        {name: bars["close"] * k for name, k in zip("WXYZ", (2, 4, 1, 3), strict=True)}
    )
    assert list(read_prices(save(wide.to_csv()))) == list("WXYZ")
