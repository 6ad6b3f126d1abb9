"""Research databases' and exchanges' exports: identity, adjustment, units and shape."""

import warnings
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.errors import DataError, DataWarning
from cointel_bt.feeds import load_pair, load_universe, read_prices
from cointel_bt.feeds._files.vendors import VENDORS

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2020-01-13", periods=600)


def walk(seed, bars=600, level=80):
    steps = np.random.default_rng(seed).normal(0, 0.012, bars)
    return (level * np.exp(steps.cumsum())).round(2)


def closes_of(source, **options):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        closes = read_prices(source, **options)
    return {symbol: closes[symbol].dropna().tolist() for symbol in closes}


def dated(header, *rows):
    """A table with a row for each of the first days. A row may be several lines."""
    lines = (row.replace("@", f"{day:%F}") for row, day in zip(rows, DAYS, strict=False))
    return "\n".join([header, *lines]) + "\n"


def company(seed, split=250):
    """Prices as traded, and the wealth of a holder of one share who reinvests its dividends."""
    price, dividend = walk(seed), np.where(np.arange(600) % 63 == 40, 0.4, 0)
    price[split:] = (price[split:] / 2).round(2)
    shares, wealth = 1.0, []
    for day in range(600):
        shares *= (2 if day == split else 1) * (1 + dividend[day] / price[day])
        wealth.append(shares * price[day])
    factor = np.where(np.arange(600) < split, 2.0, 1.0)
    return price, factor, np.array(wealth)


def crsp(seed, permno, ticker):
    price, factor, wealth = company(seed)
    signs = np.where(np.random.default_rng(seed).random(600) < 0.3, -1, 1)
    table = {
        "PERMNO": permno,
        "date": DAYS.strftime("%Y%m%d"),
        "SHRCD": 11,
        "NAMEENDT": "",
        "TICKER": ticker,
        "COMNAM": f"NO {permno}, INC",
        "PERMCO": permno + 5,
        "CUSIP": "00036110",
        "DLRET": "",
        "BIDLO": price - 1,
        "ASKHI": price + 1,
        "PRC": price * signs,
        "VOL": 1000,
        "RET": ["C", *(f"{one:.6f}" for one in wealth[1:] / wealth[:-1] - 1)],
        "BID": price - 0.01,
        "ASK": price + 0.01,
        "SHROUT": 5000,
        "CFACPR": factor,
        "OPENPRC": price * 0.99,
        "vwretd": 0.001,
    }
    return pd.DataFrame(table), wealth


@pytest.mark.parametrize("form", ["csv", "by date", "by year", "frame", "no factor"])
def test_a_whole_crsp_file_gives_each_holders_wealth(tmp_path, form):
    (first, one), (second, two) = crsp(1, 10107, "OLD"), crsp(2, 93436, "BBB")
    first.loc[300:, "TICKER"] = "NEW"
    second.loc[599, ["TICKER", "DLRET"]] = "", "-0.3"
    source = table = pd.concat([first, second], ignore_index=True)
    if form == "by year":
        for year, part in table.groupby(table["date"].str[:4]):
            part.to_csv((source := tmp_path) / f"crsp{year}.csv", index=False)
    elif form != "frame":
        table = table.sort_values("date", kind="stable") if form == "by date" else table
        table = table.drop(columns="CFACPR") if form == "no factor" else table
        table.to_csv(source := tmp_path / "crsp.csv", index=False)
    universe = load_universe(source)
    assert universe.symbols == ("NEW", "BBB") and list(universe.times) == list(DAYS)
    expected = np.column_stack([one, two]) / (1 if form == "no factor" else 2)
    np.testing.assert_allclose(universe.open, expected * 0.99, rtol=1e-5)
    expected[-1, 1] *= 0.7
    np.testing.assert_allclose(universe.close, expected, rtol=1e-5)


@given(st.integers(0, 99), st.integers(2, 599))
def test_an_adjusted_close_does_not_depend_on_later_rows(seed, bars):
    table = crsp(seed, 10107, "A")[0][["PERMNO", "date", "PRC", "RET"]]
    assert closes_of(table[:bars])["10107"] == closes_of(table)["10107"][:bars]


def test_a_chosen_close_is_not_adjusted():
    table = crsp(1, 10107, "A")[0]
    assert closes_of(table, close_column="PRC") == {"A": company(1)[0].tolist()}


CRSP = "PERMNO,date,PRC,RET,DLRET"
CIZ = "PERMNO,DlyCalDt,DlyDelFlg,DlyPrc,DlyRet"
ADJUSTED = {
    "a return spans a day with no price": (
        dated(CRSP, "1,@,100,C,", "1,@,0,-99,", "1,@,51,0.02,"),
        [100, 102],
    ),
    "a missing return": (dated(CRSP, "1,@,100,,", "1,@,101,-66.0,", "1,@,99,B,"), [100, 101, 99]),
    "a delisting with no price": (dated(CRSP, "1,@,10,,", "1,@,,,-0.4"), [10, 6]),
    "a total loss": (dated(CRSP, "1,@,10,,", "1,@,,,-1"), [10, 0.001]),
    "an unknown delisting return": (dated(CRSP, "1,@,10,,", "1,@,11,0.1,S"), [10, 11]),
    "a delisting on every row": (dated(CRSP, "1,@,10,,-0.5", "1,@,11,0.1,-0.5"), [10, 5.5]),
    "a flagged delisting": (dated(CIZ, "1,@,N,10,", "1,@,N,11,0.1", "1,@,Y,0,-0.5"), [10, 11, 5.5]),
    "rows filtered out": (
        dated(CRSP, "1,@,10,,", "1,@,11,0.1,") + "1,2021-01-13,20,0.01,\n",
        [10, 11, 20],
    ),
    "Compustat's factors, with holes": (
        dated("gvkey,datadate,ajexdi,prccd,trfd", "1,@,2,100,", "1,@,1,49,1.1", "1,@,0,48,1.2"),
        [55, 53.9, 57.6],
    ),
    "Compustat's returns in per cent": (
        dated("gvkey,iid,datadate,prccm,trt1m", "1,01,@,100,", "1,01,@,100,2.5"),
        [100, 102.5],
    ),
    "CSMAR's returns": (dated("Stkcd,Trddt,Clsprc,Dretwd", "1,@,10,0", "1,@,5,0.01"), [10, 10.1]),
    "RESSET": (
        dated("股票代码_Stkcd,日期_Date,收盘价(元)_Clpr,复权价2(元)_AdjClpr2", "000001,@,10,8.5"),
        [8.5],
    ),
    "Tushare": (dated("ts_code,trade_date,close,adj_factor", "A,@,10,3", "A,@,5,6.3"), [30, 31.5]),
    "Wind": (
        dated("S_INFO_WINDCODE,TRADE_DT,S_DQ_PRECLOSE,S_DQ_CLOSE,S_DQ_ADJFACTOR", "A,@,9,10,2.5"),
        [25],
    ),
    "Kiwoom's signs": (dated("dt,cur_prc,trde_qty", "@,+5100,7", "@,-5050,8"), [5100, 5050]),
    "oil's real minus": (dated("date,price", "@,18.27", "@,-37.63"), [18.27, -37.63]),
    "fixed point": (
        dated("ts_event,rtype,close", "@,35,4149500000000", f"@,35,{2**63 - 1}", "@,35,-250000000"),
        [4149.5, -0.25],
    ),
    "whole prices that are not": (dated("ts_event,rtype,close", "@,35,97000.000000000"), [97000]),
    "an adjusted close is left alone": (
        dated("PERMNO,date,PRC,adj_prc,CFACPR", "1,@,100,50,2", "1,@,51,51,1"),
        [50, 51],
    ),
}


@pytest.mark.parametrize("name", ADJUSTED)
def test_each_convention_gives_the_close_worked_out_by_hand(save, name):
    text, expected = ADJUSTED[name]
    (closes,) = closes_of(save(text)).values()
    assert closes == pytest.approx(expected, rel=1e-12)


def test_returns_of_another_frequency_are_not_applied():
    table = crsp(1, 10107, "A")[0][:250:5]
    with pytest.warns(DataWarning, match="returns do not fit its prices"):
        assert read_prices(table)["A"].tolist() == (table["PRC"].abs() / 2).tolist()


@pytest.mark.parametrize("name", ["AdjustmentFactor", "split coefficient", "cfacpr", "复权因子"])
def test_a_factor_that_is_not_understood_is_pointed_out_if_it_changes(save, name):
    with pytest.warns(DataWarning, match=f"'{name}' looks like an adjustment factor"):
        closes = read_prices(save(dated(f"Date,Close,{name}", "@,10,1", "@,9,0.9")))
    assert closes["prices"].tolist() == [10, 9]
    assert len(read_prices(save(dated(f"Date,Close,{name}", "@,10,1", "@,9,1")))) == 2


def test_csmars_workbook_has_three_header_rows(tmp_path):
    rows = [
        ["证券代码", "交易日期", "日收盘价", "可比价格", "可比价格"],
        ["没有单位"] * 2 + ["元/股"] * 3,
    ]
    rows += [
        [code, f"{DAYS[n]:%F}", 9.5, 40.5, 50.5 + n]
        for code in ("000001", "600000")
        for n in (0, 1)
    ]
    table = pd.DataFrame(rows, columns=["Stkcd", "Trddt", "Clsprc", "Adjprcnd", "Adjprcwd"])
    table.to_excel(tmp_path / "TRD_Dalyr.xlsx", index=False)
    assert closes_of(tmp_path / "TRD_Dalyr.xlsx") == {
        "000001": [50.5, 51.5],
        "600000": [50.5, 51.5],
    }


IDENTITIES = {
    "a reused ticker": (
        dated("permno,date,ticker,prc", "1,@,A,10", "1,@,A,11", "2,@,A,50", "2,@,A,51"),
        {"A (1)": [10, 11], "A (2)": [50, 51]},
    ),
    "companies that follow one another": (
        dated("permno,date,prc", "1,@,10", "1,@,11", "2,@,50", "2,@,51"),
        {"1": [10, 11], "2": [50, 51]},
    ),
    "a new name": (
        dated("Date,ISIN,Symbol,Close", "@,US1,FB,10\n@,US2,B,5", "@,US1,META,11\n@,,B,6"),
        {"META": [10, 11], "B": [5, 6]},
    ),
    "two listings under one id": (
        dated("Date,ISIN,Symbol,Close", *["@,NL1,A.AS,10\n@,NL1,A.L,9"] * 2),
        {"A.AS": [10, 10], "A.L": [9, 9]},
    ),
    "two issues of one company": (
        dated("gvkey,iid,datadate,prccd", "001690,01,@,10\n001690,02,@,20"),
        {"001690-01": [10], "001690-02": [20]},
    ),
    "series": (
        dated(
            "SYMBOL,SERIES,DATE1,CLOSE",
            "A,BL,@,9\nA,EQ,@,10\nG,N1,@,99\nG,N2,@,98\nT,GS,@,97",
            "A,N1,@,1000",
            "A,BE,@,11",
        ),
        {"A": [10, 11], "T": [97], "G N1": [99], "G N2": [98]},
    ),
    "series and no symbol": (
        dated("Date,series,close", "@,BL,9\n@,EQ,10", "@,BL,9\n@,EQ,11"),
        {"prices": [10, 11]},
    ),
    "series that are symbols": (
        dated("date,series,value", "@,WTI,9\n@,BRENT,10"),
        {"WTI": [9], "BRENT": [10]},
    ),
    "ids written as floats": (dated("permno,date,prc", "10107.0,@,-9"), {"10107": [9]}),
    "a remark that is no field": (
        dated("date,symbol,item,price", "@,A,share,9\n@,B,fund,8"),
        {"A": [9], "B": [8]},
    ),
    "codes kept by a formula": (dated("date,ticker,close", '@,="000001",9'), {"000001": [9]}),
}


@pytest.mark.parametrize("name", IDENTITIES)
def test_each_security_is_one_series(save, name):
    text, expected = IDENTITIES[name]
    assert closes_of(save(text)) == expected


def test_the_symbol_column_can_be_chosen(save, cointel):
    path = save(IDENTITIES["a reused ticker"][0])
    with pytest.warns(DataWarning, match="More than one security has had the ticker A"):
        read_prices(path)
    assert closes_of(path, symbol_column="ticker") == {"A": [10, 11, 50, 51]}
    path = save(dated("day,n1,px", *(f"@,7,{10 + n}.5\n@,8,{20 + n}.5" for n in range(20))))
    assert "--symbol-column" in cointel("prices", path).err
    (shown,) = cointel("prices", path, "--symbol-column", "n1", "--json").json["files"]
    assert [(one["symbol"], one["last_close"]) for one in shown["symbols"]] == [
        ("7", 29.5),
        ("8", 39.5),
    ]


@pytest.mark.parametrize("name", ["code", "wind_cd", "x"])
def test_codes_name_the_symbols_though_the_first_fills_the_sample(save, name):
    parts = [pd.DataFrame({name: f"00000{n}", "date": DAYS, "close": walk(n)}) for n in (1, 2)]
    closes = closes_of(save(pd.concat(parts).to_csv(index=False)))
    assert closes == {"000001": walk(1).tolist(), "000002": walk(2).tolist()}
    assert list(closes_of(save(parts[0].to_csv(index=False)))) == ["prices"]


RANDOM = np.random.default_rng(3)
VOLUMES, RETURNS = RANDOM.lognormal(13, 0.4, (2, 600)).round(), RANDOM.normal(0, 1.5, (2, 600))
NOT_PRICES = {
    "returns in 'KO', 'PEP'": {"KO": RETURNS[0], "PEP": RETURNS[1] / 100},
    "volumes in 'KO', 'PEP'": {"KO": VOLUMES[0], "PEP": VOLUMES[1]},
    "volumes in 'menge'": {"px": walk(1), "menge": VOLUMES[0]},
    "categories in 'regime'": {"px": walk(1), "regime": RANDOM.integers(1, 5, 600)},
    "dates in 'paid'": {"px": walk(1), "paid": DAYS.strftime("%Y%m%d")},
    "coupons in 'Coupon'": {"Coupon": 4.5},
    "returns in 'x'": {"ticker": "KO", "x": RETURNS[0]},
    "holds returns": {"permno": 10107, "RET": RETURNS[0], "VOL": VOLUMES[0]},
    "'hg' as the high and 'lw' as the low": {
        "cl": walk(1),
        "n": VOLUMES[0],
        "hg": walk(1) + RANDOM.random(600),
        "lw": walk(1) - RANDOM.random(600),
    },
}


@pytest.mark.parametrize("message", NOT_PRICES)
def test_columns_that_are_not_prices_are_refused_for_what_they_seem(save, message):
    path = save(pd.DataFrame(NOT_PRICES[message], DAYS.rename("date")).to_csv())
    with pytest.raises(DataError, match=f"{message}.*--close-column"):
        read_prices(path)


def test_a_few_other_columns_among_prices_are_left_out():
    table = pd.DataFrame({"KO": walk(1), "PEP": walk(2), "z": RETURNS[0]}, DAYS)
    with pytest.warns(DataWarning, match="left out: returns in 'z'"):
        assert load_pair(table).symbols == ("KO", "PEP")


def test_no_vendors_name_turns_a_wide_table_of_tickers_into_one_symbol():
    names = (getattr(vendor, one.name) for vendor in VENDORS for one in fields(vendor)[1:])
    words = {word for text in names if isinstance(text, str) for word in text.upper().split()}
    tickers = [*sorted(word for word in words if len(word) <= 4), *"ABCDEFGHIJ"]
    table = pd.DataFrame({ticker: walk(n)[:30] for n, ticker in enumerate(tickers)}, DAYS[:30])
    assert {"PRC", "RET", "CLPR"} < set(tickers) and list(read_prices(table)) == tickers


def test_unusual_prices_are_still_prices():
    table = pd.DataFrame(
        {
            "spread": walk(1) - walk(1).mean(),
            "won": 100 * walk(2, level=500).round(),
            "penny": RANDOM.choice([0.01, 0.02], 600),
            "wild": 5000 * np.exp(RANDOM.normal(0, 0.2, 600).cumsum()),
            "pegged": 1.0,
        },
        DAYS,
    )
    assert list(closes_of(table)) == list(table)


FIELDS = pd.concat(
    {
        field: pd.DataFrame({"LOW": walk(1) * scale, "7203": walk(2) * scale}, DAYS.rename("Date"))
        for field, scale in {"Open": 1.98, "Volume": 1000, "Close": 2, "Adj Close": 1}.items()
    },
    axis=1,
    names=["Field", "Ticker"],
)
MELTED = FIELDS.melt(ignore_index=False).reset_index()
SHAPES = {
    "melted by field": lambda: MELTED,
    "melted by date": lambda: MELTED.sort_values("Date", kind="stable"),
    "melted, as yfinance names it": lambda: MELTED.rename(columns={"Field": "Price", "value": "0"}),
    "a row for each field and date": lambda: FIELDS.stack("Field", future_stack=True).reset_index(),
    "dates across": lambda: FIELDS.T.reset_index(),
}


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("name", SHAPES)
def test_fields_that_run_down_give_the_adjusted_close_and_open(save, name, as_file):
    table = SHAPES[name]()
    pair = load_pair(save(table.to_csv(index=False)) if as_file else table, symbols=["LOW", "7203"])
    assert list(pair.times) == list(DAYS)
    assert pair.close.T.tolist() == [walk(1).tolist(), walk(2).tolist()]
    np.testing.assert_allclose(pair.open, 0.99 * pair.close)


def test_melted_fields_with_unknown_names_ask_for_the_close():
    table = MELTED.replace({"Open": "PO", "Volume": "VO", "Close": "P", "Adj Close": "RI"})
    with pytest.raises(DataError, match=r"'RI'.*--close-column"):
        read_prices(table)
    assert closes_of(table, close_column="RI")["LOW"] == walk(1).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "Closes\n\nName;Code;29.01.2024;30.01.2024\nx;000001;1,5;1,6\ny;NA;;2,6\n",
        ",20240129,20240130\n000001,1.5,1.6\nNA,,2.6\nSource: us\n",
        '"","Ticker","X2024.01.30","X2024.01.29"\n"1","000001",1.6,1.5\n"2","NA",2.6,NA\n',
    ],
)
def test_dates_may_run_across(save, text):
    options = {"symbol_column": "Code"} if "Code" in text else {}
    assert closes_of(save(text), **options) == {"000001": [1.5, 1.6], "NA": [2.6]}
