"""Old workbooks, Feather and JSON, and their limits."""

import gzip
import io
import json
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.errors import DataError, DataWarning
from cointel_bt.feeds import load_pair, load_universe, read_prices
from cointel_bt.feeds._files import hints
from cointel_bt.feeds._files.formats import json_tables

pytestmark = pytest.mark.filterwarnings("error")

XLS = Path(__file__).with_name("old_excel.xls")
DAYS = pd.to_datetime(["2024-01-29", "2024-01-30", "2024-01-31"]).rename("date")
BARS = pd.DataFrame({"open": [10.25, 10.5, 11.5], "close": [10.5, 11.234, 11.0]}, DAYS)
ROWS = [(f"{day:%F}", int(day.timestamp()), o, c) for day, o, c in BARS.itertuples()]
RECORDS = [{"date": day, "open": o, "close": c} for day, _, o, c in ROWS]


def assert_is_bars(source, symbol):
    pair = load_pair(source, BARS)
    assert pair.symbols[0] == symbol and list(pair.times) == list(DAYS)
    assert [pair.open[:, 0].tolist(), pair.close[:, 0].tolist()] == BARS.T.to_numpy().tolist()


def test_an_old_workbook_is_read_packed_or_not(save):
    for path in (XLS, save(gzip.compress(XLS.read_bytes()), "old_excel.xls.gz")):
        assert read_prices(path)["old_excel"].to_dict() == dict(
            zip(DAYS, [5.25, 5.625, 5.5], strict=True)
        )
    with pytest.raises(DataError, match="damaged"):
        read_prices(save(XLS.read_bytes()[:2000]))


def test_the_sheet_of_prices_is_found_though_they_start_late(tmp_path):
    late = pd.DataFrame(
        {"A": "NA", "B": "NA"}, pd.bdate_range(end="2024-01-31", periods=500), dtype=object
    )
    late.iloc[-3:] = BARS.to_numpy()
    facts = pd.DataFrame({"Code": [*"ABC"], "Issued": DAYS, "Size": [4.5, 3.5, 2.5]})
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        facts.to_excel(book, sheet_name="Info", index=False)
        late.to_excel(book, sheet_name="Price")
    with pytest.warns(DataWarning, match="no close"):
        assert read_prices(tmp_path / "book.xlsx")["B"].tolist() == BARS["close"].tolist()
    with pytest.warns(DataWarning, match="sheet 'Info': It seems to describe"):
        assert load_universe(tmp_path / "book.xlsx").symbols == ("A", "B")


def test_a_stray_cell_far_from_the_table_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZZ3000"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(DataError, match="spans 3,000 rows and 18,278 columns"):
        read_prices(tmp_path / "book.xlsx")


def feather(frame, **options):
    sink = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        pyarrow.feather.write_feather(frame, sink, **options)
    return sink.getvalue()


@pytest.mark.parametrize("options", [{}, {"compression": "zstd"}, {"version": 1}])
def test_feather_is_read_whole_or_refused(save, options):
    data = feather(BARS.tz_localize("UTC").reset_index(), **options)
    assert_is_bars(save(data, "BTC_USDT-1d.feather"), "BTC_USDT-1d")
    with pytest.raises(DataError, match="damaged"):
        read_prices(save(data[:-40]))
    if not options:
        with pytest.raises(DataError, match="damaged"):
            read_prices(save(data.replace(b'"columns"', b'"columns ')))


def test_feather_keeps_the_limits_on_rows_and_on_unpacking(save, monkeypatch):
    with pytest.raises(DataError, match="limit for unpacking"):
        read_prices(save(feather(pa.table({"a": np.zeros(5_000_000)}), compression="zstd")))
    monkeypatch.setattr(hints, "MAX_ROWS", 2)
    with pytest.raises(DataError, match="too large"):
        read_prices(save(feather(BARS)))


def test_zstandard_is_unpacked(save):
    assert_is_bars(save(pa.compress(BARS.to_csv().encode(), "zstd", True), "KO.csv.zst"), "KO")


DOCUMENTS = {
    "freqtrade": [[t * 1000, o, max(o, c), min(o, c), c, 12.5] for _, t, o, c in ROWS],
    "records": RECORDS,
    "records below facts": {"symbol": "KO", "count": 3, "historical": RECORDS[::-1]},
    "records by symbol": {"bars": {"KO": RECORDS}, "next": None},
    "Alpha Vantage": {
        "Meta Data": {"2. Symbol": "KO", "3. Last Refreshed": "2024-01-31"},
        "Time Series (Daily)": {
            day: {"1. open": str(o), "4. close": str(c)} for day, _, o, c in ROWS[::-1]
        },
    },
    "Yahoo": {
        "chart": {
            "result": [
                {
                    "meta": {"symbol": "KO", "validRanges": ["1d", "5d"]},
                    "timestamp": [t + 52200 for _, t, _, _ in ROWS],
                    "indicators": {"quote": [BARS.to_dict("list")]},
                }
            ]
        }
    },
}
TEXTS = {name: json.dumps(document, indent=1) for name, document in DOCUMENTS.items()}
TEXTS |= {
    f"pandas {orient}": BARS.to_json(orient=orient, date_format="iso")
    for orient in ("columns", "index", "split", "table")
}
TEXTS["Databento lines"] = "\n".join(
    json.dumps(
        {
            "hd": {"ts_event": f"{t}000000000", "rtype": 35},
            "open": f"{o * 1e9:.0f}",
            "close": f"{c * 1e9:.0f}",
        }
    )
    for _, t, o, c in ROWS
)


@pytest.mark.parametrize("name", TEXTS)
def test_json_is_read_in_each_usual_shape(save, name):
    is_named = '"KO"' in TEXTS[name] and name != "records by symbol"
    assert_is_bars(save(TEXTS[name], "file.json"), "KO" if is_named else "file")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_json_in_any_unicode_and_packed(save, encoding):
    assert_is_bars(save(gzip.compress(TEXTS["Alpha Vantage"].encode(encoding))), "KO")


def test_json_with_records_under_each_symbol_is_a_universe(save):
    universe = load_universe(save(json.dumps({"NA": RECORDS, "7203": RECORDS[1:]})))
    assert universe.to_frame().count().to_dict() == {"NA": 3, "7203": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100_000, "nested more deeply"),
        ('{"a":' * 30 + "1" + "}" * 30, "nested more deeply"),
        (TEXTS["records"][:-9], "cut short"),
        ('{"Information": "25 requests a day"}', "no table of prices.*25 requests a day"),
        (json.dumps({"a": DOCUMENTS["freqtrade"], "b": DOCUMENTS["freqtrade"]}), "several tables"),
    ],
    ids=range(5),
)
def test_json_without_one_table_is_refused(save, text, message):
    with pytest.raises(DataError, match=message):
        read_prices(save(text))


def test_too_much_json_is_refused(save, monkeypatch):
    monkeypatch.setattr(json_tables, "MAX_JSON_BYTES", 50)
    with pytest.raises(DataError, match="too large"):
        read_prices(save(gzip.compress(TEXTS["records"].encode())))


WORDS = st.sampled_from(["date", "close", "symbol", "data", "columns", "2024-01-29", "0", ""])
VALUES = st.recursive(
    WORDS | st.sampled_from([None, True, 1.5, 1706486400, 10**400]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
)


@pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
@given(st.dictionaries(WORDS, VALUES) | st.lists(st.dictionaries(WORDS, VALUES)))
def test_any_json_is_read_or_refused_but_never_crashes(save, document):
    try:
        closes = read_prices(save(json.dumps(document)))
    except DataError as error:
        assert "prices.csv" in str(error)
    else:
        assert closes.index.is_monotonic_increasing and closes.notna().any(axis=None)
