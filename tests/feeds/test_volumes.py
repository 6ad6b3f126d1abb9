"""Volumes, unadjusted closes, and opens on another scale than their closes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt.cli import main
from cointel_bt.feeds._alignment.merging import read_source
from cointel_bt.feeds._files.hints import Hints
from cointel_bt.feeds._files.opens import OFF_SCALE, off_scale

NAN = np.nan
DAYS = ["2024-01-16", "2024-01-17", "2024-01-18"]


def histories(source, **hints):
    return {one.symbol: one for one in read_source(source, Hints(**hints)).histories}


def only(source, **hints):
    (history,) = histories(source, **hints).values()
    return history


def dated(header, *rows):
    """A table with a column of dates before the given ones."""
    mark = ";" if ";" in rows[0] else ","
    lines = [f"{day}{mark}{row}" for day, row in zip(DAYS, rows, strict=False)]
    return "\n".join([f"Date{mark}{header}"] * bool(header) + lines)


@pytest.mark.parametrize(
    ("table", "volumes"),
    [
        (("Close,Volume", "5.1,100", "5.2,0", "5.3,"), [100, 0, NAN]),
        (("Close,Volume", "5.1,oops", "5.2,-1", '5.3,"1,200"'), [NAN, NAN, 1200]),
        (("Price,Vol.", "5.1,62.7M", "5.2,950.5K", "5.3,1.1 B"), [62.7e6, 950_500, 1.1e9]),
        (("Schluss;Stücke;Umsatz", "5,1;1.200;6.120", "5,2;1,5 Mio.;7"), [1200, 1.5e6]),
        (("Close,Volume", '5.1,"1,5"', "5.2,1.5", "5.3,2.5"), [NAN] * 3),
        (("Close,Volume (000s)", "5.1,12", "5.2,13"), [12_000, 13_000]),
        (("收盘,成交量,成交额", "5.1,10,5100", "5.2,20,10400"), [1000, 2000]),
        (("收盘,成交量,成交额", "5.1,10,51", "5.2,20,104"), [10, 20]),
        (("ts_code,close,vol", "1.SZ,5.1,310.5", "1.SZ,5.2,20"), [31_050, 2000]),
        (("Close,Volume BTC,Volume ETH", "0.05,1,20", "0.05,2,40"), [20, 40]),
        (("Close,Volume USD,Volume BTC", "50.5,101,2", "50.5,202,4"), [2, 4]),
        (("close,adjClose,adjVolume,volume", "8,4,20,10", "9,4.5,40,20"), [10, 20]),
        (("adjClose,volume,adjVolume", "4,10,20", "4.5,20,40"), [20, 40]),
        (("o,h,l,c,v", "5,6,4,5.5,70", "5,6,4,5.5,80"), [70, 80]),
        (("KO,Volume", "5.1,100", "5.2,200"), [100, 200]),
        (("", "5,5.3,4.9,5.1,700", "5.1,5.4,5,5.2,900"), [700, 900]),
        (("Close,Turnover", "5.1,510", "5.2,520"), None),
        (("Close,Volume (USD)", "5.1,510", "5.2,520"), None),
        (("Close,Volume $", "5.1,510", "5.2,520"), None),
        (("Close,Dollar Volume,Avg Volume,Volume %", "5.1,510,9,1", "5.2,520,9,2"), None),
        (("Close,TickVol", "5.1,510", "5.2,520"), None),
        (("close,vol", "5.1,0.21", "5.2,0.22"), None),
        (("close,adjClose,adjVolume", "8,4,20", "9,4.5,40"), None),
    ],
)
def test_volumes_are_shares_or_unknown(save, table, volumes):
    np.testing.assert_array_equal(only(save(dated(*table))).volume, volumes)


def test_the_prices_command_names_the_column_of_volumes(save, capsys):
    assert main(["prices", str(save(dated("Close,Turnover,Vol.", "5.1,51,10", "5.2,52,10")))]) == 0
    assert "Volumes   Vol.\n  Not used  Turnover\n" in capsys.readouterr().out


def test_metatrader_counts_ticks_and_not_shares(save):
    rows = dated("", "5,5.3,4.9,5.1,700", "5.1,5.4,5,5.2,900").replace("-", ".")
    assert only(save(rows)).volume is None


@pytest.mark.parametrize(
    ("table", "close", "unadjusted"),
    [
        (("Close,Adj Close", "8,4", "9,4.5"), [4, 4.5], [8, 9]),
        (("close,unadjusted_close", "4,8", "4.5,9"), [4, 4.5], [8, 9]),
        (("PERMNO,PRC,CFACPR,VOL", "1,-8,2,300", "1,4.5,1,300"), [4, 4.5], [8, 4.5]),
        (("Close,Open", "8,7.9", "9,8.1"), [8, 9], None),
    ],
)
def test_the_close_as_quoted_is_kept_beside_an_adjusted_one(save, table, close, unadjusted):
    history = only(save(dated(*table)))
    assert history.close.tolist() == close
    np.testing.assert_array_equal(history.unadjusted, unadjusted)


LONG = pd.DataFrame(
    {
        "date": DAYS * 2,
        "symbol": list("MMMKKK"),
        "close": [8.5, 9.5, 7.5, 20.5, 22.5, 21.5],
        "adj close": [4.25, 4.75, 3.75, 20.5, 22.5, 21.5],
        "volume": [100, 0, 300, 40, NAN, 60],
    }
)
WIDE = LONG.pivot(index="date", columns="symbol")


def parts(column):
    def write(path):
        for name, part in LONG.groupby(column):
            part.to_csv(path / f"{name}.csv", index=False)

    return write


LAYOUTS = {
    "long, newest first": lambda path: LONG[::-1].to_parquet(path / "a.parquet", index=False),
    "by field": lambda path: WIDE.to_csv(path / "a.csv"),
    "by symbol": lambda path: WIDE.swaplevel(axis=1).sort_index(axis=1).to_csv(path / "a.csv"),
    "joined names": lambda path: WIDE.set_axis([f"{s} {f}" for f, s in WIDE], axis=1).to_csv(
        path / "a.csv"
    ),
    "a row a field": lambda path: LONG.melt(["date", "symbol"], var_name="field").to_csv(
        path / "a.csv", index=False
    ),
    "a file a symbol": parts("symbol"),
    "a file a day": parts("date"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_each_symbol_its_own(tmp_path, layout):
    LAYOUTS[layout](tmp_path)
    found = histories(tmp_path)
    for symbol, bars in LONG.groupby("symbol"):
        np.testing.assert_array_equal(found[symbol].close, bars["adj close"])
        np.testing.assert_array_equal(found[symbol].unadjusted, bars["close"])
        np.testing.assert_array_equal(found[symbol].volume, bars["volume"])


def test_volumes_are_unknown_in_the_years_whose_file_has_none(save, tmp_path):
    save("Date,Close\n2023-12-28,5\n2023-12-29,6", "KO_2023.csv")
    save(dated("Close,Volume", "7,70", "8,80"), "KO_2024.csv")
    np.testing.assert_array_equal(only(tmp_path).volume, [NAN, NAN, 70, 80])


@pytest.mark.parametrize("rows", [5, 60])
@pytest.mark.parametrize("factor", [1.2, 0.01])
def test_opens_on_another_scale_are_left_out_with_the_reason(bars, rows, factor):
    history = only(bars.assign(open=bars["open"] * factor)[:rows])
    assert history.open is None
    assert history.notes == (OFF_SCALE,)


@pytest.mark.parametrize("factor", [0.5, 0.97])
@pytest.mark.parametrize("is_adjusted", [True, False])
def test_opens_are_adjusted_once(bars, factor, is_adjusted):
    factors = np.where(np.arange(60) < 40, factor, 1)
    right = bars["open"] * factors
    table = bars.assign(adj_close=bars["close"] * factors, open=right if is_adjusted else bars.open)
    history = only(table)
    np.testing.assert_allclose(history.open, right, rtol=1e-12)
    assert len(history.notes) == is_adjusted


def test_quoted_opens_beside_a_close_that_does_not_say_it_is_adjusted(bars):
    history = only(bars.assign(close=bars["close"] / 2, unadjusted_close=bars["close"]))
    np.testing.assert_allclose(history.open, bars["open"] / 2)


def test_a_short_stretch_of_bad_opens_costs_only_those_around_it():
    close = 50 + np.sin(np.arange(500))
    off = off_scale(np.where(np.arange(500) < 50, 2, 1.001) * close, close)
    assert off[:50].all() and not off[53:].any()


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(10, 600), st.floats(0.001, 0.2))
def test_real_gaps_however_wild_are_kept(seed, count, volatility):
    prices = np.exp(np.cumsum(np.random.default_rng(seed).standard_t(3, 2 * count) * volatility))
    assert not off_scale(prices[::2], prices[1::2]).any()
