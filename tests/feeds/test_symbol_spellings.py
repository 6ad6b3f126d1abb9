"""Members, groups and wanted symbols match prices that spell their market otherwise."""

from itertools import permutations

import pandas as pd
import pytest

from cointel_bt.feeds import load_universe
from cointel_bt.feeds._alignment.spellings import match_spellings

ALIKE = [
    [
        "SH600000",
        "sh.600000",
        "600000.SH",
        "600000.SS",
        "600000.XSHG",
        "600000 CH Equity",
        "600000",
    ],
    ["SZ000001", "sz.000001", "000001.SZ", "000001.XSHE", "000001", "1"],
    ["AAPL", "aapl.us", "AAPL US Equity", "AAPL UW Equity", "AAPL US", "NASDAQ:AAPL", "AAPL.O"],
    ["BRK.B", "brk-b.us", "BRK/B US Equity", "NYSE:BRK.B"],
    ["0700.HK", "700 HK Equity", "HK.00700"],
    ["7203", "7203.T", "7203 JP Equity"],
]


@pytest.mark.parametrize("spellings", ALIKE, ids=lambda one: one[0])
def test_every_spelling_finds_every_other(spellings):
    others = [one[0] for one in ALIKE if one is not spellings]
    for name, symbol in permutations(spellings, 2):
        assert match_spellings([name], [*others, symbol]) == {name: symbol}


@pytest.mark.parametrize(
    ("names", "symbols", "matches"),
    [
        (["000001"], ["000001.SH", "000001.SZ"], {}),
        (["SH000001", "SZ000001"], ["000001"], {}),
        (["SH000001"], ["000001.SZ"], {}),
        (["SZ000001"], ["000001.SH", "000001.SZ"], {"SZ000001": "000001.SZ"}),
        (["RIO.AX"], ["RIO.L"], {}),
        (["RIO SJ Equity"], ["RIO.L"], {}),
        (["RIO", "RIO.L"], ["RIO.L"], {"RIO.L": "RIO.L"}),
        (["BRK"], ["BRK.B"], {}),
        (["BRK.A"], ["BRK.B.US"], {}),
        (["T.TO"], ["T", "TO", "T CN Equity"], {"T.TO": "T CN Equity"}),
    ],
)
def test_nothing_is_guessed(names, symbols, matches):
    assert match_spellings(names, symbols) == matches


@pytest.mark.filterwarnings("error")
def test_members_groups_and_symbols_take_the_spelling_of_the_prices():
    days = pd.bdate_range("2024-01-01", periods=3)
    found = load_universe(
        pd.DataFrame({"sh.600000": [7, 7.1, 7.2], "sz.000001": [9, 9.1, 9.2]}, days),
        members=pd.DataFrame({"symbol": ["SH600000", "SZ000001"], "start": days[:2], "end": ""}),
        groups={"600000.SH": "Banks", "000001.SZ": "Insurers"},
        symbols=["000001", "600000"],
    )
    assert found.members.mask(found.times[:1], found.symbols).tolist() == [[False, True]]
    assert found.groups == {"sh.600000": "Banks", "sz.000001": "Insurers"}
