"""Encodings, archives, workbooks, Parquet and DataFrames, sound and damaged."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import warnings
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.errors import DataError, DataWarning, MissingFileError, SettingError
from cointel_bt.feeds import load_pair, read_prices
from cointel_bt.feeds._files import hints
from cointel_bt.feeds._files.formats import delimited

pytestmark = pytest.mark.filterwarnings("error")

TEXT = "Fecha;Último\n2024-01-29;10,5 €\n2024-01-30;11,25 €\n"
DAYS = pd.to_datetime(["2024-01-29", "2024-01-30"])


def zipped(data, names=("a.csv",)):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return packed.getvalue()


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings(save, encoding, ending):
    closes = read_prices(save(TEXT.replace("\n", ending).encode(encoding)))
    assert closes["prices"].tolist() == [10.5, 11.25]


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Дата;Откр.;Закрытие", "cp1251"),
        ("Data;Otwarcie;Zamknięcie", "cp1250"),
        ("日付;始値;終値", "cp932"),
    ],
)
def test_a_code_page_is_told_by_its_column_names(save, header, encoding):
    text = f"{header}\n2024-01-29;1;2\n"
    assert read_prices(save(text.encode(encoding))).to_numpy().tolist() == [[2]]


def test_a_symbol_in_a_guessed_code_page_is_pointed_out(save):
    path = save("date,Łódź\n2024-01-29,1\n".encode("cp1250"))
    with pytest.warns(DataWarning, match="--encoding"):
        read_prices(path)
    assert list(read_prices(path, encoding="cp1250")) == ["Łódź"]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_files_are_told_by_content(save, pack):
    packed = pack(TEXT.encode())
    assert read_prices(save(packed, "ibex.csv.gz"))["ibex"].tolist() == [10.5, 11.25]
    with pytest.raises(DataError, match="damaged or cut short"):
        read_prices(save(packed[:-20]))


def test_blocks_join_up_whether_or_not_their_rows_are_even(save, bars, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 300)
    lines = bars.to_csv().splitlines()
    text = "\n".join([*lines[:30], "a remark", *lines[30:]])
    assert read_prices(save(text)).iloc[:, 0].tolist() == bars["close"].tolist()


@pytest.mark.parametrize(
    ("limit", "value", "pack"),
    [
        ("MAX_BYTES", 1000, bytes),
        ("MAX_BYTES", 4000, gzip.compress),
        ("MAX_BYTES", 4000, zipped),
        ("MAX_ROWS", 50, bytes),
    ],
)
def test_too_much_is_refused(save, bars, monkeypatch, limit, value, pack):
    monkeypatch.setattr(hints, limit, value)
    with pytest.raises(DataError, match="too large: the limit"):
        read_prices(save(pack(bars.to_csv().encode())))


def test_a_file_that_unpacks_far_beyond_its_size_is_refused_early(save):
    packed = gzip.compress(b"date,A\n") + gzip.compress(b"2024-01-29,1\n" * 100_000) * 3000
    with pytest.raises(DataError, match="too large"):
        read_prices(save(packed))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Date,Close\n", "no rows with a date"),
        ("A,B\n1.5,2.5\n1.6,2.4\n", "no rows with a date"),
        ("Date,Close\n2024-01-29,null\n", "holds no prices"),
        ("Date,Close\n2024-01-29,high\n", "holds text such as 'high'"),
        ("Date,A,A\n2024-01-29,1,2\n", "Two columns are called 'A'"),
        ("<!DOCTYPE html><html>", "web page"),
        ('{"Note": "limit reached"}', "JSON"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Save it as xlsx"),
        (b"PAR1 and no more", "damaged"),
        (zipped("", ["xl/workbook.xml"]), "damaged"),
        (zipped("", ["a.csv", "b.csv"])[:-30], "damaged"),
    ],
    ids=range(14),
)
def test_what_is_not_prices_is_refused_by_name(save, content, message):
    with pytest.raises(DataError, match=rf"prices\.csv: .*{message}"):
        read_prices(save(content))


@given(st.lists(st.tuples(st.integers(0, 90), st.sampled_from([*',;"\n\0-:é9 ', ""])), max_size=6))
def test_a_mangled_file_is_read_or_refused_but_never_crashes(save, edits):
    warnings.simplefilter("ignore", DataWarning)
    text = list(
        "Date,Open,Close\n" + "".join(f"2024-01-2{n} 10:00,1.{n},2.{n}\n" for n in range(3))
    )
    for position, char in edits:
        text[position] = char
    try:
        closes = read_prices(save("".join(text)))
    except DataError as error:
        assert "prices.csv" in str(error)
    else:
        assert closes.index.is_monotonic_increasing and closes.index.is_unique


def test_a_missing_file_suggests_its_neighbour(save):
    path = save(TEXT)
    with pytest.raises(MissingFileError, match=r"Did you mean .*prices\.csv"):
        read_prices(path.with_name("prcies.csv"))
    with pytest.raises(SettingError, match="from a list"):
        read_prices([1, 2])


def test_a_workbook_keeps_stored_numbers_exact_and_finds_its_sheet(tmp_path):
    path = tmp_path / "book.xlsx"
    table = pd.DataFrame({"Schluss": [1.234, 1.235], "Umsatz": ["1,5", "2,5"]}, DAYS)
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["prices"]}).to_excel(book, sheet_name="Notes")
        table.to_excel(book, sheet_name="One", startrow=3, startcol=1)
    assert read_prices(path)["book"].tolist() == [1.234, 1.235]
    with pd.ExcelWriter(path, mode="a") as book:
        table.assign(Schluss=[2, 3]).to_excel(book, sheet_name="Two")
    with pytest.raises(DataError, match=r"Several sheets hold prices: One, Two.*--sheet"):
        read_prices(path)
    assert read_prices(path, sheet="Two")["book"].tolist() == [2, 3]


def yfinance_frame():
    columns = pd.MultiIndex.from_product([["Close", "Open"], ["A", "B"]], names=["Price", "Ticker"])
    return pd.DataFrame(
        [[1.5, 2.5, 1.0, 2.0], [1.75, 2.25, 1.5, 2.5]], DAYS.rename("Date"), columns
    )


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("form", ["frame", "parquet", "csv", "xlsx", "read_csv"])
def test_two_level_columns_are_selected_by_name_in_either_order(tmp_path, swap, form):
    source = frame = yfinance_frame().swaplevel(axis=1) if swap else yfinance_frame()
    if form == "read_csv":
        source = pd.read_csv(io.StringIO(frame.to_csv()))
    elif form != "frame":
        source = tmp_path / f"both.{form}"
        getattr(frame, "to_excel" if form == "xlsx" else f"to_{form}")(source)
    pair = load_pair(source, symbols=["B", "A"])
    assert pair.close.tolist() == [[2.5, 1.5], [2.25, 1.75]]
    assert pair.open.tolist() == [[2, 1], [2.5, 1.5]]


WIDE = pd.DataFrame({"A": [1.5, 1.75], "B": [2.5, 2.25]}, DAYS)
FRAMES = {
    "dates as objects": WIDE.set_axis([dt.date(2024, 1, 29), dt.date(2024, 1, 30)]),
    "dates as text": WIDE.set_axis(["29/01/2024", "30/01/2024"]),
    "dates as numbers": WIDE.set_axis([20240129, 20240130]),
    "epochs": WIDE.set_axis([1706486400, 1706572800]),
    "periods": WIDE.to_period("D"),
    "zoned": WIDE.tz_localize("Asia/Tokyo"),
    "a date column": WIDE.reset_index(),
    "newest first": WIDE[::-1],
    "nullable": WIDE.astype("Float64"),
    "single precision": WIDE.astype("float32"),
    "arrow": WIDE.reset_index().convert_dtypes(dtype_backend="pyarrow"),
    "decimals": WIDE.map(Decimal),
    "text": WIDE.astype(str),
    "long": WIDE.stack().rename("close").to_frame(),
    "long series": WIDE.stack(),
    "categories": WIDE.reset_index().melt("index").astype({"variable": "category"}),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_dataframe_is_read_whatever_its_types_and_left_as_it_was(name):
    before = FRAMES[name].copy()
    closes = read_prices(FRAMES[name])
    assert closes.to_dict("list") == WIDE.to_dict("list")
    assert list(closes.index) == list(DAYS)
    assert FRAMES[name].equals(before)


def test_prices_are_not_taken_for_spreadsheet_dates():
    with pytest.raises(DataError, match="No column holds dates"):
        read_prices(pd.DataFrame({"BTC": 45000 + np.tile([0.0, 9, 4], 9), "ETH": 2500.0}))
