"""Files that share a layout take a shortcut, which must change nothing but the time taken."""

import dataclasses
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt.feeds._alignment.merging import read_source
from cointel_bt.feeds._files import entries
from cointel_bt.feeds._files.hints import Hints

#: In a row, d is the date, s the symbol, z an offset from UTC and n the row's number.
LAYOUTS = {
    "Yahoo": ("Date,Open,High,Low,Close,Adj Close,Volume", "{d:%F},{o},{c},{o},{c},{a},{v}"),
    "with offsets": ("Date,Open,Close,Volume,Dividends", "{d:%F} 00:00:00{z},{o},{c},{v},0.0"),
    "with symbols": (
        "Price,Close,Open,Volume\nTicker,{s},{s},{s}\nDate,,,",
        "{d:%F},{c},{o},{v}",
    ),
    "Stooq": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>",
        "{s}.US,D,{d:%Y%m%d},000000,{o},{c},{v}",
    ),
    "from R": ('"","Date","Close","Volume"', '"{n}","{d:%m/%d/%Y}",{c},{v}'),
    "German": ("\ufeffDatum;Eröffnung;Schluss;Volumen", "{d:%d.%m.%Y};{o};{c};{v}"),
    "with factors": ("datadate\tprccd\tajexdi", "{d:%F}\t{c}\t2"),
}
ODD_CELLS = [
    *("", "null", "NaN", "nAn", "inf", "-", "0", "-1.5", "1e2", " 5.25 ", "+5", "5.", ".5", "oops"),
    *('"1,234.5"', '"5,25"', "1.2M", "$5", "998", "1.002", "é", '"a\nb"', '"', "0x10", "1_0"),
    *("2024-01-17", "2024-02-30", "20240117", "13/01/2024", "17:30", "OTHER", "5,6", "5;6"),
]


def text_of(layout, symbol, seed, digits=4, count=30):
    header, row = LAYOUTS[layout]
    random = np.random.default_rng(seed)
    close = 20 * np.exp(random.normal(0, 0.01, count).cumsum())
    rows = [
        row.format(
            d=day,
            s=symbol,
            n=n + 1,
            z="-05:00" if n < 20 else "-04:00",
            v=random.integers(0, 9999),
            **{k: f"{c * scale:.{digits}f}" for k, scale in {"o": 1.002, "c": 1, "a": 0.9}.items()},
        )
        for n, (day, c) in enumerate(
            zip(pd.bdate_range("2024-01-15", periods=count), close, strict=True)
        )
    ]
    return header.format(s=symbol), rows


def plain(value):
    """Any result, in a form that compares equal only if all of it is."""
    if dataclasses.is_dataclass(value):
        return {name: plain(one) for name, one in vars(value).items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return (value.dtype, list(map(str, value))) if isinstance(value, np.ndarray) else value


def read_both_ways(source):
    """The reading, and how many files took no shortcut."""
    with mock.patch.object(entries, "make_plan", wraps=entries.make_plan) as planned:
        reading = read_source(source, Hints())
    with mock.patch.object(entries, "shortcut_after", return_value=None):
        assert plain(reading) == plain(read_source(source, Hints()))
    return reading, planned.call_count


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_only_the_first_file_of_a_layout_is_examined(save, tmp_path, layout, ending):
    for seed, symbol in enumerate(["AA", "BB", "BRK-B"]):
        header, rows = text_of(layout, symbol, seed)
        save("\n".join([header, *rows, ""]).replace("\n", ending), f"{symbol}.csv")
    reading, examined = read_both_ways(tmp_path)
    assert [one.symbol.removesuffix(".US") for one in reading.histories] == ["AA", "BB", "BRK-B"]
    assert examined == 1


def test_an_archive_of_two_layouts_has_a_shortcut_for_each(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for seed, layout in enumerate(["Yahoo", "Stooq"] * 3):
            header, rows = text_of(layout, f"S{seed}", seed, digits=3)
            archive.writestr(f"S{seed}.csv", "\n".join([header, *rows]))
    reading, examined = read_both_ways(tmp_path / "all.zip")
    assert (len(reading.histories), examined) == (6, 2)


@pytest.mark.parametrize(
    ("spare", "cells", "symbols"),
    [("SecurityId", ["11", "22"], ["AA", "11", "22"]), ("Unit", ["D", "W"], ["AA", "D", "W"])],
)
def test_a_file_of_several_symbols_under_the_same_header_is_split(
    save, tmp_path, spare, cells, symbols
):
    header, rows = text_of("Yahoo", "AA", 0)
    for name, labels in {"AA": cells[:1], "BB": cells}.items():
        lines = [f"{row},{label}" for row in rows for label in labels]
        save("\n".join([f"{header},{spare}", *lines]), f"{name}.csv")
    assert [one.symbol for one in read_both_ways(tmp_path)[0].histories] == symbols


def test_a_later_ticker_in_a_column_that_was_constant_is_seen(save, tmp_path):
    header, rows = text_of("Stooq", "AA", 0)
    save("\n".join([header, *rows]), "AA.csv")
    rows = text_of("Stooq", "OLD", 1)[1][:10] + text_of("Stooq", "BB", 1)[1][10:]
    save("\n".join([header, *rows]), "BB.csv")
    reading, examined = read_both_ways(tmp_path)
    assert ([one.symbol for one in reading.histories], examined) == (["AA.US", "BB.US"], 2)


def test_an_unreadable_date_is_reported_as_without_a_shortcut(save, tmp_path):
    header, rows = text_of("Yahoo", "AA", 0)
    save("\n".join([header, *rows]), "AA.csv")
    save("\n".join([header, *rows[:5], "", "soon" + rows[5][10:], *rows[6:]]), "BB.csv")
    assert "Row 8 has no readable date" in read_both_ways(tmp_path)[0].notes[0]


CHANGES = st.one_of(
    st.tuples(
        st.sampled_from(["cell", "cell", "column", "column but the first"]),
        st.integers(0, 29),
        st.integers(0, 6),
        st.sampled_from(ODD_CELLS),
    ),
    st.tuples(
        st.sampled_from(["repeat", "swap", "reverse", "blank", "cut", "footer", "twice"]),
        st.integers(0, 29),
    ),
)


def changed(rows, delimiter, kind, row, column=0, cell=""):
    row %= len(rows)
    targets = {
        "cell": [row],
        "column": range(len(rows)),
        "column but the first": range(1, len(rows)),
    }
    if kind in targets:
        table = [line.split(delimiter) for line in rows]
        for at in targets[kind]:
            table[at][column % len(table[at])] = cell
        return [delimiter.join(cells) for cells in table]
    return {
        "repeat": [*rows, rows[row]],
        "swap": rows[row:] + rows[:row],
        "reverse": rows[::-1],
        "blank": [*rows[:row], "", *rows[row:]],
        "cut": [*rows[:row], rows[row][:-4]],
        "footer": [*rows, "Source: somewhere"],
        "twice": [line for line in rows for _ in range(2)],
    }[kind]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from(["BB", "LOW", "NA", "7203", "USD", "bb"]),
    st.sampled_from([0, 2, 3, 15]),
    st.lists(CHANGES, max_size=2),
)
def test_a_file_that_differs_is_read_as_it_would_be_without_a_shortcut(
    tmp_path_factory, layout, symbol, digits, changes
):
    folder = tmp_path_factory.mktemp("files")
    header, rows = text_of(layout, "AA", 0)
    (folder / "AA.csv").write_text("\n".join([header, *rows]), "utf-8")
    header, rows = text_of(layout, symbol, 1, digits)
    for change in changes:
        rows = changed(rows, max(",;\t", key=header.count), *change)
    (folder / "BB.csv").write_text("\n".join([header, *rows]), "utf-8")
    assert read_both_ways(folder)[0].histories[0].symbol.startswith("AA")
