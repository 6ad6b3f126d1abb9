"""Universes from each kind of source, whole, ragged and partly broken."""

import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.cli._source import UniverseOptions
from cointel_bt.errors import DataError, DataWarning, MissingFileError, SettingError
from cointel_bt.feeds import load_pair, load_universe, read_prices
from cointel_bt.feeds._alignment import universe as limits

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2024-01-15", periods=6, name="date")
NAN = np.nan
#: A gap, a late listing and an early end, under symbols that pass for numbers or for nothing.
RAGGED = pd.DataFrame(
    {
        "000001": [50.1, 50.4, NAN, 50.9, 51.3, 51.0],
        "7203": [NAN, NAN, 81.2, 81.0, 80.7, 81.6],
        "NA": [20.1, 20.4, 20.2, 20.9, NAN, NAN],
    },
    DAYS,
)
LONG = RAGGED.rename_axis(columns="symbol").stack().dropna().rename("close").reset_index()


def assert_holds(universe, expected):
    assert sorted(universe.symbols) == sorted(expected.columns)
    assert list(universe.times) == list(expected.index)
    np.testing.assert_array_equal(universe.to_frame()[expected.columns], expected)


def walks(symbols, bars, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.01, (bars, symbols))
    days = pd.bdate_range("2015-01-01", periods=bars, name="date")
    return pd.DataFrame(50 * np.exp(steps.cumsum(axis=0)), days).add_prefix("S")


def one_each(folder, closes=RAGGED, name="{}.csv"):
    for symbol in closes:
        path = folder / name.format(symbol)
        path.parent.mkdir(parents=True, exist_ok=True)
        closes[symbol].dropna().rename("Close").to_csv(path)
    return folder


def written(path, write):
    write(path)
    return path


def as_zip(folder):
    files = list(one_each(folder / "in", name="daily/{}.csv").rglob("*.csv"))
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        archive.writestr("__MACOSX/._7203.csv", "junk")
        for file in files:
            archive.write(file, file.relative_to(folder))
    return folder / "all.zip"


def as_workbook(folder):
    with pd.ExcelWriter(folder / "book.xlsx") as book:
        for symbol in RAGGED:
            RAGGED[symbol].dropna().rename("Close").to_excel(book, sheet_name=symbol)
    return folder / "book.xlsx"


def as_list(folder):
    one_each(folder / "my prices")
    lines = ["# mine", *(f"my prices/{symbol}.csv" for symbol in RAGGED)]
    return written(folder / "list.txt", lambda path: path.write_text("\n".join(lines), "utf-16"))


def by_day(folder):
    for day, rows in LONG.groupby("date"):
        rows.to_csv(folder / f"quotes {day:%a %d}.csv", index=False)
    return folder


def by_period(folder, names):
    one_each(folder, RAGGED[:3], names[0])
    return one_each(folder, RAGGED[3:], names[1])


SOURCES = {
    "wide": lambda folder: written(folder / "index.csv", RAGGED.to_csv),
    "long": lambda folder: written(folder / "a.csv", LONG.to_csv),
    "parquet": lambda folder: written(folder / "a.parquet", RAGGED.to_parquet),
    "folder": one_each,
    "folder by symbol": lambda folder: one_each(folder, name="{}/prices.csv"),
    "files": lambda folder: sorted(one_each(folder).iterdir()),
    "pattern": lambda folder: f"{one_each(folder)}/*.csv",
    "zip": as_zip,
    "workbook": as_workbook,
    "list": as_list,
    "a file a day": by_day,
    "a folder a period": lambda folder: by_period(folder, ["old/{}.csv", "new/{}.csv"]),
    "a file a period": lambda folder: by_period(folder, ["{}_2024-01.csv", "{}_2024-02.csv"]),
    "wide files that overlap": lambda folder: [RAGGED[:4], RAGGED[2:]],
    "frame": lambda _: RAGGED,
    "series": lambda _: {symbol: RAGGED[symbol].dropna().rename("x") for symbol in RAGGED},
    "frames": lambda _: {symbol: RAGGED[symbol].to_frame("Close") for symbol in RAGGED},
    "universe": lambda _: load_universe(RAGGED),
}


@pytest.mark.parametrize("name", SOURCES)
def test_every_kind_of_source_gives_the_same_universe(tmp_path, name):
    universe = load_universe(SOURCES[name](tmp_path))
    assert_holds(universe, RAGGED)
    assert universe.open is universe.close and universe.notes == ()
    assert universe.close.flags.c_contiguous and universe.close.dtype == np.float64


@pytest.mark.parametrize("name", ["folder", "zip"])
def test_a_folder_or_zip_is_a_table_of_closes_too(tmp_path, cointel, name):
    source = SOURCES[name](tmp_path)
    np.testing.assert_array_equal(read_prices(source), RAGGED)
    (shown,) = cointel("prices", source, "--json").json["files"]
    assert {one["symbol"]: one["bars"] for one in shown["symbols"]} == RAGGED.count().to_dict()
    with pytest.warns(DataWarning, match="no close"):
        assert load_pair(source, symbols=["NA", "7203"]).close.tolist() == [
            [20.2, 81.2],
            [20.9, 81],
        ]


def test_bad_files_are_named_in_one_warning_and_left_out(tmp_path):
    one_each(tmp_path)
    one_each(tmp_path / "z", 2 * RAGGED[["NA"]])
    hourly = pd.DataFrame({"HOURLY": 5.0}, pd.date_range("2024-01-15", periods=9, freq="h"))
    one_each(tmp_path, hourly)
    one_each(tmp_path, hourly.set_axis(pd.date_range("2024", periods=9, freq="W")).add_prefix("W"))
    (tmp_path / "empty.csv").touch()
    (tmp_path / "page.csv").write_text("<html>")
    (tmp_path / "spells.csv").write_text("symbol,start,end\n7203,20240115,20240119\n")
    (tmp_path / "README.txt").write_text("Prices of mine")
    with pytest.warns(DataWarning) as caught:
        assert_holds(load_universe(tmp_path, tmp_path / "gone.csv"), RAGGED)
    (message,) = (str(one.message) for one in caught)
    for part in (
        "Left out 7 ",
        "empty.csv: It is empty",
        "page.csv: It is a web page",
        "spells.csv: It lists members",
        "gone.csv does not exist",
        "NA.csv, with other prices",
        "HOURLY: Its bars are of 1 hour",
        "WHOURLY: Its bars are of 1 week",
    ):
        assert part in message


def test_a_bad_column_of_a_wide_file_is_left_out(save):
    text = 'date,A,B,C,A\n2024-01-15,1.5,2.5,"3,5",9\n2024-01-16,1.6,2.6,3.6,8\n'
    with pytest.warns(DataWarning, match=r"(?s)C in .*mixes decimal marks.*A in .*repeated"):
        assert load_universe(save(text)).close.tolist() == [[1.5, 2.5], [1.6, 2.6]]


def test_a_sheet_for_each_field_gives_the_closes(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        (RAGGED - 1).to_excel(book, sheet_name="Open")
        RAGGED.to_excel(book, sheet_name="Close")
    with pytest.warns(DataWarning, match="sheet 'Open'"):
        assert_holds(load_universe(tmp_path / "book.xlsx"), RAGGED)


def test_a_thinly_traded_symbol_has_the_bar_size_of_the_others(tmp_path):
    closes = walks(3, 60)
    closes.loc[~np.isin(range(60), [0, 7, 8, 20, 26, 41, 59]), "S2"] = NAN
    assert_holds(load_universe(one_each(tmp_path, closes)), closes)


def test_files_that_name_their_market_go_by_their_own_names(tmp_path):
    closes = walks(6, 6)
    for n, symbol in enumerate(closes):
        table = closes[symbol].to_frame("Close").assign(Market=("NYSE", "Nasdaq")[n % 2])
        table.to_csv(tmp_path / f"{symbol}.csv")
    assert_holds(load_universe(tmp_path), closes)


def test_a_folder_with_the_years_of_one_symbol_is_that_symbol(tmp_path):
    RAGGED["NA"][:2].to_csv(tmp_path / "2023.csv")
    RAGGED["NA"][2:4].to_csv(tmp_path / "2024.csv")
    assert read_prices(tmp_path).to_dict("list") == {"NA": [20.1, 20.4, 20.2, 20.9]}


def test_contracts_that_overlap_stay_apart(tmp_path):
    closes = walks(2, 6).set_axis(["CL_2024", "CL_2025"], axis=1)
    assert_holds(load_universe(one_each(tmp_path, closes)), closes)


def test_a_seam_between_adjusted_exports_is_pointed_out():
    parts = [
        LONG[LONG.symbol == "NA"][:2],
        LONG[LONG.symbol == "NA"][2:],
        LONG[LONG.symbol == "7203"],
    ]
    with pytest.warns(DataWarning, match="NA: its adjusted closes were joined"):
        load_universe([part.rename(columns={"close": "adj close"}) for part in parts])


def test_unusable_closes_are_nan_and_unusable_opens_are_the_close():
    first = pd.DataFrame({"open": [9, 0, 11, 12], "close": [10, 10.5, 0, -1]}, DAYS[:4])
    second = pd.DataFrame({"close": [20, 21, 22, NAN]}, DAYS[:4])
    with pytest.warns(DataWarning, match="A: zero or negative close on 2024-01-17, 2024-01-18"):
        universe = load_universe({"A": first, "B": second})
    np.testing.assert_array_equal(universe.close, [[10, 20], [10.5, 21], [NAN, 22]])
    np.testing.assert_array_equal(universe.open, [[9, 20], [10.5, 21], [NAN, 22]])


@given(st.integers(0, 999), st.integers(5, 38), st.booleans())
def test_cutting_off_later_bars_changes_no_earlier_one(seed, bars, is_long):
    closes = walks(5, 40, seed)
    random = np.random.default_rng(seed)
    closes.iloc[:, 2:] = closes.iloc[:, 2:].mask(random.random((40, 3)) < 0.3)
    closes.iloc[: random.integers(35), 3] = closes.iloc[random.integers(5, 40) :, 4] = NAN

    def source(frame):
        return frame.rename_axis(columns="symbol").stack().dropna() if is_long else frame

    expected, end = closes[:bars].dropna(axis=1, how="all"), closes.index[bars - 1]
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        assert_holds(load_universe(source(closes[:bars])), expected)
        assert_holds(load_universe(source(closes), end=end), expected)
        assert_holds(load_universe(load_universe(source(closes)), end=end), expected)


@pytest.mark.parametrize("is_loaded", [False, True])
def test_symbols_are_picked_in_the_order_given(is_loaded):
    source = load_universe(RAGGED) if is_loaded else RAGGED
    with pytest.warns(DataWarning, match="Left out KO: The prices have no such symbol"):
        universe = load_universe(source, symbols=["na", 7203, "KO"], start="2024-01-16")
    assert universe.symbols == ("NA", "7203") and universe.open is universe.close
    assert_holds(universe, RAGGED[["NA", "7203"]][1:])


def test_many_faulty_symbols_give_few_warnings_and_only_once():
    closes = walks(60, 800)
    closes.iloc[400:, :20] /= 2
    closes.iloc[100:130, 20:40] = 50.0
    closes.iloc[7, 40:] = 0
    with pytest.warns(DataWarning) as caught:
        universe = load_universe(closes)
    survivors, splits, zeros, stale = (str(one.message) for one in caught)
    assert "None of the 60 symbols ends in 3 years" in survivors
    assert splits.startswith("S0: ") and "2016-07-14" in splits and "unadjusted split" in splits
    assert "S41" in zeros and "S21" in stale
    assert caught[0].filename == __file__
    assert load_universe(universe, start="2015-06").notes == universe.notes


def test_a_long_universe_in_which_a_symbol_ends_is_not_called_survivors():
    closes = walks(6, 800)
    closes.iloc[700:, 0] = NAN
    assert load_universe(closes).notes == ()


def test_a_symbol_that_trades_on_weekends_is_pointed_out():
    coin = pd.Series(np.linspace(90, 99, 40), pd.date_range("2015-01-01", periods=40))
    with pytest.warns(DataWarning, match=r"On 12 of 40 bars, first on 2015-01-03.*\(BTC\)"):
        load_universe(walks(4, 28), {"BTC": coin})


@pytest.mark.parametrize(
    ("source", "options", "error", "message"),
    [
        ((), {}, SettingError, "no source"),
        ((5,), {}, SettingError, "from a int"),
        (({"A": [1, 2]},), {}, SettingError, "A are a list"),
        (("KO",), {}, MissingFileError, "two symbols or more"),
        (("no/such/*.csv",), {}, DataError, "No file matches"),
        ((RAGGED[["NA"]],), {}, DataError, "gives one symbol, NA"),
        ((RAGGED,), {"start": "2025"}, DataError, "run from 2024-01-15 to 2024-01-22"),
        ((RAGGED,), {"symbols": "NA"}, SettingError, "Give a list"),
        ((RAGGED,), {"offline": True}, SettingError, "--offline is only for Yahoo"),
        (("KO", "PEP"), {"sheet": "A"}, SettingError, "--sheet is for files"),
        ((RAGGED[["NA"]][:2], RAGGED[["7203"]]), {}, DataError, "a bar in common"),
    ],
)
def test_mistakes_are_refused_with_a_remedy(source, options, error, message):
    with pytest.raises(error, match=message):
        load_universe(*source, **options)


@pytest.mark.parametrize(("limit", "value"), [("MAX_SYMBOLS", 25), ("MAX_SYMBOL_BARS", 250)])
def test_too_many_files_are_refused_before_all_are_read(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    closes, seen = walks(30, 10), []
    with pytest.raises(DataError, match="too large: it has 30 symbols by 10 bars"):
        load_universe(one_each(tmp_path, closes), progress=lambda *step: seen.append(step))
    assert seen == [(done, 30) for done in range(1, 21)]
    with pytest.raises(DataError, match="too large"):
        load_universe(closes)
    assert load_universe(closes, symbols=["S1", "S2"]).close.shape == (10, 2)


def test_an_archive_that_unpacks_far_beyond_its_size_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in "abc":
            archive.writestr(f"{name}.csv", bytes(10 * 2**20))
    with pytest.raises(DataError, match=r"all\.zip: It is too large"):
        load_universe(tmp_path / "all.zip")


def test_the_command_line_group_skips_the_members_and_results_among_the_prices(tmp_path):
    one_each(tmp_path)
    rows = "".join(f"{symbol},2024-01-17,\n" for symbol in RAGGED)
    (tmp_path / "members.csv").write_text(f"symbol,start,end\n{rows}")
    one_each(tmp_path / "run", RAGGED.add_prefix("equity"))
    for name in ("summary.json", "report.html"):
        (tmp_path / "run" / name).touch()
    options = UniverseOptions([str(tmp_path)], str(tmp_path / "members.csv"), end="2024-01-19")
    universe = options.load()
    assert_holds(universe, RAGGED[:5])
    assert universe.members.mask(universe.times, universe.symbols).sum() == 9


@pytest.fixture
def listed(yahoo):
    for symbol, currency in {"KO": "USD", "PEP": "USD", "SAP.DE": "EUR"}.items():
        yahoo.add(symbol, DAYS, np.arange(6) + 10 * len(symbol), currency=currency)
    return yahoo


@pytest.mark.parametrize(
    "text",
    [
        "Ticker\nSAP.DE\nko  # drinks\nNOPE\nPEP\nKO\n",
        "SAP.DE, KO\r\n\r\nNOPE PEP",
        'Name;Symbol\nSAP;SAP.DE\n"Coca; Cola";KO\nNone;NOPE\nPepsi;PEP\n',
    ],
)
def test_yahoo_symbols_that_fail_or_are_foreign_are_left_out(listed, save, text):
    path = save(text, "symbols.txt")
    with pytest.warns(DataWarning, match=r"(?s)NOPE: Yahoo does not know.*SAP\.DE: .* is EUR"):
        universe = load_universe(path)
    assert_holds(universe, pd.DataFrame({"KO": range(20, 26), "PEP": range(30, 36)}, DAYS))


def test_yahoo_is_not_asked_for_every_symbol_during_an_outage(listed):
    load_universe("KO", "PEP")
    listed.fail(429)
    with pytest.warns(DataWarning, match="D: Yahoo was not asked"):
        assert load_universe(*"ABCDEFG", "KO", "PEP").symbols == ("KO", "PEP")
    assert listed.waits == [1, 3, 9] * 3


def test_a_list_among_files_of_prices_starts_no_download(listed, tmp_path):
    folder = one_each(tmp_path / "prices")
    (folder / "symbols.txt").write_text("KO\nPEP\n")
    with pytest.warns(DataWarning, match=r"symbols\.txt"):
        assert_holds(load_universe(*Path(folder).iterdir()), RAGGED)
    assert listed.requests == []


def test_real_universes_of_survivors_are_told_from_one_with_leavers(shared_data):
    for name, are_survivors in (
        ("universe_us70.csv", True),
        ("universes/us_with_leavers.parquet", False),
    ):
        with pytest.warns(DataWarning):
            notes = load_universe(shared_data / name).notes
        assert any("survivorship" in note for note in notes) == are_survivors


def test_months_stamped_on_different_days_share_their_bars():
    ends, business = (pd.date_range("2023-01-01", periods=12, freq=one) for one in ("ME", "BME"))
    prices = {"A": pd.Series(10.0, ends), "B": pd.Series(20.0, business), "C": pd.Series(5.0, ends)}
    closes = load_universe(
        {name: one + np.arange(12) / 10 for name, one in prices.items()}
    ).to_frame()
    assert list(closes.index) == list(ends)
    assert closes.notna().all(axis=None)
