"""Tables of members and of groups."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.errors import DataError, DataWarning, MissingFileError, SettingError
from cointel_bt.feeds import load_universe, read_groups, read_members

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2024-01-15", periods=5)
SYMBOLS = ("000001", "NA", "BRK.B")
PRICES = pd.DataFrame(np.arange(50.5, 65).reshape(5, 3), DAYS, SYMBOLS)
SPELLS = [("000001", 15, 16), ("000001", 19, None), ("NA", 17, 17), ("BRK.B", 16, None)]
HELD = [[1, 0, 0], [1, 0, 1], [0, 1, 1], [0, 0, 1], [1, 0, 1]]


def table(header="symbol,start,end", date="2024-01-{}", still="", row="{},{},{}"):
    rows = (row.format(s, date.format(a), date.format(b) if b else still) for s, a, b in SPELLS)
    return "\n".join([header, *rows]) + "\n"


def mask(members, times=DAYS):
    return members.mask(times.to_numpy().astype("datetime64[s]"), SYMBOLS).astype(int).tolist()


SPELLINGS = {
    "plain": table(),
    "no header": table(""),
    "a title and other names": table("Index members\n\nTicker,From,Thru"),
    "other order": table("end_date,Name,start_date,ticker", row="{2},x,{1},{0}"),
    "semicolons": table("Symbol;Start;End", "{}.01.2024", row="{};{};{}"),
    "month first": table(date="1/{}/2024", still="present"),
    "packed": table(date="202401{}", still="99991231"),
    "named months": table(date="{}-Jan-24", still="NA"),
    "midnights": table(date="2024-01-{} 00:00:00"),
    "no last delimiter": table().replace(",\n", "\n"),
    "utf-16": table().replace(",", "\t").encode("utf-16"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_members_are_read_however_they_are_spelled(save, name):
    assert mask(read_members(save(SPELLINGS[name]))) == HELD


@pytest.mark.parametrize("form", ["frame", "index", "parquet", "xlsx"])
def test_members_with_stored_dates(save, tmp_path, form):
    options = {"dtype": {"symbol": str}, "keep_default_na": False, "parse_dates": [1, 2]}
    source = frame = pd.read_csv(save(table()), **options)
    if form == "index":
        source = frame.set_index("symbol")
    elif form != "frame":
        source = tmp_path / f"members.{form}"
        (frame.to_excel if form == "xlsx" else frame.to_parquet)(source)
    assert mask(read_members(source)) == HELD


def test_an_end_date_covers_its_day_and_an_end_time_does_not(save):
    text = "symbol,start,end\n000001,2024-01-15,2024-01-15\nNA,,2024-01-15 10:00-05:00\n"
    times = pd.to_datetime(["2024-01-15 15:00", "2024-01-15 23:59", "2024-01-16 00:00"])
    assert mask(read_members(save(text)), times) == [[1, 1, 0], [1, 0, 0], [0, 0, 0]]


@given(
    st.lists(
        st.tuples(st.sampled_from(SYMBOLS), st.integers(12, 21), st.integers(0, 5)), min_size=1
    )
)
def test_a_symbol_is_a_member_on_the_days_of_its_spells(spells):
    rows = [(symbol, f"2024-01-{day}", f"{day + more} Jan 2024") for symbol, day, more in spells]
    expected = [
        [int(any(s == symbol and a <= day <= a + n for s, a, n in spells)) for symbol in SYMBOLS]
        for day in DAYS.day
    ]
    assert mask(read_members(pd.DataFrame(rows, columns=["symbol", "start", "end"]))) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("symbol,when\nA,2024-01-15\n", "needs the columns symbol, start, end"),
        ("symbol,start,end\n", "no rows"),
        ("symbol,start,end\nA,soon,\n", "'soon', for A, is no date"),
        ("symbol,start,end\nA,2024-01-15,2024-02-30\n", "'2024-02-30', for A"),
        ("symbol,start,end\nA,2024-01-15,2024-01-14\n", "A starts on 2024-01-15, after its end"),
        ("symbol,start,end\n,2024-01-15,\n", "has no symbol"),
        ("symbol,start,end\nA,01/02/2024,03/04/2024\n", "could be .* --date-order"),
    ],
)
def test_faulty_members_are_refused_by_name(save, text, message):
    with pytest.raises(DataError, match=rf"members\.csv: .*{message}"):
        read_members(save(text, "members.csv"))


def test_what_is_no_table_is_refused():
    with pytest.raises(MissingFileError):
        read_members("no_such.csv")
    with pytest.raises(SettingError, match="from a list"):
        read_groups(["A"])


def test_members_meet_prices_under_near_spellings_and_the_rest_are_counted(save):
    text = "symbol,start,end\n1,1/1/2024,\nbrk-b,1/2/2023,\nKO,1/1/2020,\nOLD,1/1/2001,1/1/2002\n"
    with pytest.warns(DataWarning, match=r"never held: 1 of 3 \(NA\).*no prices: 1 of 3 \(KO\)"):
        universe = load_universe(PRICES, members=save(text), date_order="dmy")
    assert mask(universe.members) == [[1, 0, 1]] * 5


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("KO,2024-01-15,", "no symbol in common"),
        ("NA,2025-01-15,", "No symbol is a member between"),
    ],
)
def test_members_that_never_meet_the_prices_are_refused(save, row, message):
    with pytest.raises(DataError, match=message):
        load_universe(PRICES, members=save(f"symbol,start,end\n{row}\n"))


def test_groups_come_from_a_file_a_frame_or_a_mapping(save):
    expected = {"000001": "Banks, big", "NA": "Énergie"}
    text = '# 2024-01-13\nName;Ticker;Sector\nx;000001;"Banks, big"\ny;NA;Énergie\nz;BRK.B;\n'
    frame = pd.DataFrame({"group": expected})
    for source in (save(text), frame, frame["group"], expected):
        assert read_groups(source) == expected
    with pytest.warns(DataWarning, match="read as cp1252.*Énergie"):
        assert read_groups(save(text.encode("cp1252"))) == expected
    assert read_groups(save("symbol,group\nA,Нефть".encode("cp1251")), encoding="cp1251") == {
        "A": "Нефть"
    }
    with pytest.warns(DataWarning, match=r"no group: 1 \(BRK.B\)"):
        assert load_universe(PRICES, groups=expected | {"KO": "Drinks"}).groups == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("symbol,group\nA,x\nA,y\n", "A is in two groups"),
        ("symbol,group\nA,x\nB,Oil, gas\nC,x\n", "Row 3 has more cells"),
        ("A,x\nB,y\n", "needs the columns symbol, group"),
    ],
)
def test_faulty_groups_are_refused(save, text, message):
    with pytest.raises(DataError, match=message):
        read_groups(save(text))
