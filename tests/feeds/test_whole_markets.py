"""Universes as people really have them: renames, partitions, odd headings and lists of members."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt.errors import DataError, DataWarning
from cointel_bt.feeds import load_universe, read_groups, read_members, read_prices

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2024-01-16", periods=6, name="date")
A, B = [50.1, 50.4, 50.2, 50.9, 51.3, 51.0], [80.5, 80.1, 81.2, 81.0, 80.7, 81.6]
BOTH = {"AAA": A, "BBB": B}
LONG = pd.DataFrame(BOTH, DAYS).melt(var_name="symbol", value_name="close", ignore_index=False)
LONG = LONG.reset_index()


def closes(source, **options):
    return {name: one.dropna().tolist() for name, one in read_prices(source, **options).items()}


@pytest.mark.parametrize("tickers", ["OOOAAA", "OAAAAA", "AAOOAA", "XXOOAA"])
def test_a_file_is_one_company_whatever_its_tickers_were(tmp_path, tickers):
    # Each symbol is suspended for a month between its third bar and its fourth.
    days = DAYS + pd.to_timedelta([0, 0, 0, 28, 28, 28], "D")
    for name, prices in BOTH.items():
        symbols = [name if one == "A" else name + one for one in tickers]
        table = pd.DataFrame({"symbol": symbols, "close": prices}, days.rename("date"))
        table.to_csv(tmp_path / f"{name}.csv")
    with pytest.warns(DataWarning, match="were joined as (AAA|BBB)"):
        assert closes(tmp_path) == BOTH


def test_symbols_side_by_side_stay_apart_in_a_file_named_for_one(save):
    assert closes(save(LONG.to_csv(index=False), "AAA.csv")) == BOTH


def test_a_new_isin_continues_a_security_and_a_later_company_does_not():
    isins = ["INE000A01011"] * 2 + ["INE000A01029"] * 2 + ["INE000A01037"] * 2
    table = LONG.assign(isin=isins + ["INE111B01015"] * 3 + ["INE999Z01010"] * 3)
    table.loc[5, "symbol"] = "NEW"
    assert closes(table) == {"NEW": A, "BBB": B}
    table.loc[9:, "date"] += pd.Timedelta(days=364)
    with pytest.warns(DataWarning, match="More than one security has had the ticker BBB"):
        assert closes(table)["BBB (INE111B01015)"] == B[:3]


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("TotalReturn", lambda level: level.pct_change()),
        ("Total Return (%)", lambda level: 100 * level.pct_change()),
        ("total_return_index", lambda level: 7 * level),
        ("Total Return", lambda level: level / level.iloc[0] - 1),
    ],
)
def test_total_returns_in_any_unit_undo_a_split(name, unit):
    level = pd.Series(A, DAYS)
    table = pd.DataFrame({"Price": level * [2, 2, 2, 1, 1, 1], name: unit(level)})
    np.testing.assert_allclose(closes(table)["close"], np.multiply(A, 2))


def test_total_returns_that_fit_in_no_unit_are_not_used():
    table = pd.DataFrame({"Close": A, "Total Return": [3.0, 9, 4, 7, 2, 8]}, DAYS)
    with pytest.warns(DataWarning, match="do not fit its prices"):
        assert closes(table)["close"] == A


@pytest.mark.parametrize(
    "headings",
    [
        [
            "Fechamento\najust p/ prov\nEm moeda orig\n{}",
            "Fechamento\nnão aj p/ prov\nEm moeda orig\n{}",
        ],
        ["{}\nClose\nadjusted for dividends\nUSD", "{}\nClose\nas traded\nUSD"],
    ],
)
def test_a_heading_of_several_lines_gives_a_field_and_a_symbol(headings):
    table = {headings[1].format(name): np.multiply(prices, 2) for name, prices in BOTH.items()}
    table |= {headings[0].format(name): prices for name, prices in BOTH.items()}
    assert closes(pd.DataFrame(table, DAYS)) == BOTH


@pytest.mark.parametrize(
    ("header", "first", "other"),
    [
        ("", "AAA,{d},{a},,BBB,{d},{b}", ",{d},{a},,,{d},{b}"),
        ("", "AAA,{d},{a},BBB,{d},{b}", "AAA,{d},{a},BBB,{d},{b}"),
        ("Date,Ticker,Close,Date,Ticker,Close\n", "{d},AAA,{a},{d},BBB,{b}", "{d},,{a},{d},,{b}"),
    ],
)
def test_tables_side_by_side_go_by_the_labels_beside_their_dates(save, header, first, other):
    rows = zip([first] + [other] * 5, DAYS.date, A, B, strict=True)
    assert (
        closes(save(header + "\n".join(row.format(d=d, a=a, b=b) for row, d, a, b in rows))) == BOTH
    )


@pytest.mark.parametrize(
    "keys", ["symbol", "date", "year symbol", "symbol year", "year month day", "date symbol"]
)
def test_partitions_are_columns(tmp_path, keys):
    dates = LONG["date"].dt
    table = LONG.assign(date=dates.date, year=dates.year, month=dates.month, day=dates.day)
    table = table[
        list({"symbol", "close", *keys.split()} | ({"date"} if "day" not in keys else set()))
    ]
    table.replace("BBB", "^B B").to_parquet(tmp_path, partition_cols=keys.split(), index=False)
    (tmp_path / "_SUCCESS").touch()
    found = read_prices(tmp_path)
    assert found.to_dict("list") == {"AAA": A, "^B B": B}
    assert list(found.index) == list(DAYS)


def test_a_file_a_day_may_have_its_date_only_in_its_name(tmp_path):
    for day, part in LONG.groupby("date"):
        part[["symbol", "close"]].to_csv(tmp_path / f"quotes_{day:%Y%m%d}.csv", index=False)
    assert closes(tmp_path) == BOTH


def test_a_dated_snapshot_among_other_files_adds_no_bar(tmp_path):
    for symbol, part in LONG.groupby("symbol"):
        part.to_csv(tmp_path / f"{symbol}.csv", index=False)
    (tmp_path / "0_screener_20240124.csv").write_text("symbol,price\nAAA,99.5\nZZZ,1.5\n")
    with pytest.warns(DataWarning, match="Left out .*screener"):
        assert closes(tmp_path) == BOTH


def test_volumes_may_have_a_file_of_their_own(tmp_path):
    pd.DataFrame(BOTH, DAYS).to_csv(tmp_path / "close.csv")
    volumes = pd.DataFrame({"BBB": [1, 2, 3, 4, 5], "AAA": [10, 20, None, 40, 50]}, DAYS[1:])
    volumes[::-1].to_csv(tmp_path / "volume.csv")
    expected = volumes.reindex(DAYS)[["AAA", "BBB"]]
    np.testing.assert_array_equal(load_universe(tmp_path).volume, expected)
    (tmp_path / "close.csv").rename(tmp_path / "volumes.csv")
    with pytest.raises(DataError, match="holds volumes, not closes"):
        load_universe(tmp_path)


@pytest.mark.parametrize(
    "names", [("Name", "Issue Price", "Price"), ("债券简称", "票面利率", "发行价")]
)
def test_a_sheet_of_terms_is_no_rival_to_one_of_prices(tmp_path, names):
    terms = dict(
        zip(names, (["A 4%", "B 3%", "C 2%"], [4.5, 3.5, 2.5], [99.5, 100.2, 98.1]), strict=True)
    )
    issued = pd.to_datetime(["1995-12-07", "1999-03-08", "2003-06-09"])
    with pd.ExcelWriter(path := tmp_path / "bonds.xlsx") as book:
        table = pd.DataFrame(terms | {"a": issued, "b": issued + pd.Timedelta(days=9000)})
        table.to_excel(book, sheet_name="Terms", index=False)
        pd.DataFrame(BOTH, DAYS).to_excel(book, sheet_name="Prices")
    assert closes(path) == BOTH
    with pytest.warns(DataWarning, match="Terms.*describe securities"):
        assert load_universe(path).symbols == ("AAA", "BBB")


def test_headerless_files_with_rows_of_zeros_lose_none(tmp_path, bars):
    bars = bars.assign(volume=np.arange(60) % 7 * 100 + 100)
    files = {
        "LONG": bars,
        "LATE": bars,
        "SHORT": bars[:3],
        # Whole numbers below 60 could also be minutes past midnight.
        "CHEAP": (bars * [0.5, 0.5, 0.5, 0.5, 1]).round().astype(int),
    }
    for name, table in files.items():
        start = table.index[0] - pd.Timedelta(days=500 * (name == "LATE"))
        table = table.reindex(pd.date_range(start, table.index[-1]), fill_value=0)
        table.to_csv(tmp_path / f"{name}.csv", header=False)
    with pytest.warns(DataWarning, match="zero or negative close|CHEAP: the close is unchanged"):
        universe = load_universe(tmp_path)
    for name, table in files.items():
        at = universe.symbols.index(name)
        for field in ("open", "close", "volume"):
            np.testing.assert_array_equal(getattr(universe, field)[: len(table), at], table[field])


def held(members, symbols):
    mask = members.mask(DAYS.to_numpy().astype("datetime64[s]"), symbols)
    return ["".join("01"[one] for one in column.tolist()) for column in mask.T]


MEMBERS = {
    "lists": 'date,tickers\n2024-01-19,"{a},{c}"\n2024-01-16,"{a},{b}"\n',
    "lists as Python writes them": (
        "日期,成分\n2024-01-16,\"['{a}', '{b}']\"\n2024-01-19,\"['{a}', '{c}']\"\n"
    ),
    "a row for each member and date": (
        "index_code,con_code,trade_date,weight\nX.SH,{a},20240116,1.5\nX.SH,{b},20240116,2.5\n"
        "X.SH,{a},20240119,1.6\nX.SH,{c},20240119,2.4\n"
    ),
    "other words": (
        "symbol,name,opt-in,opt-out\n{a},Alpha,2024-01-16,\n{b},Beta,2024-01-16,2024-01-18\n"
        "{c},Gamma,2024-01-19,\n"
    ),
    "Chinese, the end first": (
        "序号,指数,品种名称,品种,剔除日期,纳入日期\n1,000300,甲,{a},,2024-01-16\n"
        "2,000300,乙,{b},2024-01-18,2024-01-16\n3,000300,丙,{c},,2024-01-19\n"
    ),
    "Japanese, with a title": (
        "構成銘柄\nコード,銘柄名,採用日,除外日\n{a},あ,2024/1/16,\n{b},い,2024/1/16,2024/1/18\n"
        "{c},う,2024/1/19,\n"
    ),
    "no header": "{a}\t2024-01-16\t2099-12-31\n{b}\t2024-01-16\t2024-01-18\n{c}\t2024-01-19\t",
}


@pytest.mark.parametrize(
    "symbols", ["AAA BBB CCC", "7203 6758 130A", "sh.600000 sz.000001 sz.000002"]
)
@pytest.mark.parametrize("name", MEMBERS)
def test_members_are_found_by_what_their_columns_hold(save, name, symbols):
    a, b, c = symbols.split()
    members = read_members(save(MEMBERS[name].format(a=a, b=b, c=c)))
    assert held(members, (a, b, c)) == ["111111", "111000", "000111"]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.sets(st.sampled_from("ABCD"), min_size=2), min_size=6, max_size=6))
def test_each_list_holds_until_the_next(lists):
    table = pd.DataFrame({"date": DAYS, "members": [np.array(sorted(one)) for one in lists]})
    expected = ["".join("01"[symbol in one] for one in lists) for symbol in "ABCD"]
    assert held(read_members(table), tuple("ABCD")) == expected


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,action\n2024-01-16,A,add\n2024-01-17,B,add\n2024-01-18,A,remove\n",
        'date,in,out\n2024-01-16,"A,B","C,D"\n2024-01-19,"C,E","A,F"\n',
        "code,x,y,z\nA,2024-01-15,2024-01-16,2024-01-18\nB,2024-01-14,2024-01-17,2024-01-19\n",
    ],
)
def test_tables_of_changes_are_not_taken_for_lists(save, text):
    with pytest.raises(DataError, match="needs the columns symbol, start, end"):
        read_members(save(text))


def test_groups_are_the_column_whose_cells_recur(save):
    rows = "1301,あ,水産,東\n1332,い,水産,東\n7203,う,輸送,西\n7267,え,輸送,西\n8306,お,銀行,西\n"
    expected = {"1301": "水産", "1332": "水産", "7203": "輸送", "7267": "輸送", "8306": "銀行"}
    with pytest.warns(DataWarning, match="taken from '業種', not '市場'"):
        assert read_groups(save("コード,銘柄名,業種,市場\n" + rows)) == expected
    with pytest.raises(DataError, match="needs the columns symbol, group"):
        read_groups(save(rows))
