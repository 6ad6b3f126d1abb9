import shlex
import shutil

import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from cointel_bt.errors import DataError
from cointel_bt.feeds import simulate_universe
from cointel_bt.research import fit, scan
from tests.feeds.fake_yahoo import FakeYahoo

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")

CLOSES = simulate_universe(5, 200, sectors=2, reverting=1, half_life=3).to_frame().round(4)
CLOSES = CLOSES.sort_index(axis=1).set_axis(pd.bdate_range("2020-01-02", periods=200, name="date"))
END = "2020-09-01"


@pytest.fixture
def sources(tmp_path):
    (tmp_path / "folder").mkdir()
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for symbol, closes in CLOSES.items():
            closes.rename("close").to_csv(tmp_path / f"folder/{symbol}.csv")
            closes.rename("close").to_excel(book, sheet_name=symbol)
    shutil.make_archive(tmp_path / "all", "zip", tmp_path / "folder")
    (tmp_path / "list.txt").write_text("\n".join(CLOSES))
    with FakeYahoo(tmp_path) as yahoo:
        for symbol, closes in CLOSES.items():
            yahoo.add(symbol, closes.index, closes)
        yield


@pytest.mark.parametrize(
    "source",
    [
        ["folder"],
        ["all.zip"],
        ["book.xlsx"],
        ["list.txt"],
        list(CLOSES),
        [f"folder/{symbol}.csv" for symbol in CLOSES],
    ],
    ids=lambda source: source[0],
)
def test_every_kind_of_universe_scans_as_one_table_does(cointel, sources, source):
    found = pd.DataFrame(cointel("scan", *source, "--end", END, "--json").json["pairs"])
    expected = scan(CLOSES[CLOSES.index < END]).pairs
    columns = ["x", "y", "bars", "p_value"]
    pd.testing.assert_frame_equal(found[columns], expected[columns], check_dtype=False)


@pytest.mark.parametrize(
    "source", [["folder"], ["book.xlsx"], list(CLOSES)], ids=lambda one: one[0]
)
def test_the_commands_that_it_suggests_work_as_printed(cointel, sources, source, tmp_path):
    (tmp_path / "the groups.csv").write_text("symbol,group\nA1,a\nA2,a\nA3,a\nB1,b\nB2,b\n")
    said = cointel(
        "scan", *source, "--groups", "the groups.csv", "--end", "2020-06-01", "--fdr", 0.9
    ).out
    assert "a poor way to choose pairs" in said
    first, *later = (shlex.split(text.splitlines()[0]) for text in said.split("cointel ")[1:])
    assert first[: len(source) + 3] == ["portfolio", *source, "--groups", "the groups.csv"]
    assert cointel(*first).status == 0
    assert [cointel("fit", *command[1:]).status for command in later] == [0] * len(later)
    assert len(later) == (source != ["book.xlsx"])


def test_a_file_among_the_prices_is_not_overwritten_but_an_earlier_scan_is(cointel, sources):
    assert "would overwrite" in cointel("scan", "folder", "--out", "folder/A1.csv").err
    assert [cointel("scan", "folder", "--out", "pairs.csv").status for _ in range(2)] == [0, 0]


def test_prices_count_only_while_a_symbol_is_a_member():
    days = CLOSES.index
    spells = [("A1", days[0], None), ("A2", days[20], days[99]), ("A2", days[150], None)]
    result = scan(CLOSES, members=pd.DataFrame(spells, columns=["symbol", "start", "end"]))
    (pair,) = result.pairs.itertuples()
    alone = fit(CLOSES[["A1", "A2"]].iloc[[*range(20, 100), *range(150, 200)]])
    assert (pair.bars, pair.p_value) == (130, pytest.approx(alone.p_value))


def test_only_pairs_within_a_group_are_tested_and_count_as_tests():
    calls = []
    groups = {"A1": "odd", "A3": "odd", "B1": "odd"}
    pairs = scan(CLOSES, groups=groups, progress=lambda *call: calls.append(call)).pairs
    everything = scan(CLOSES).pairs.set_index(["x", "y"])
    within = everything.loc[[("A1", "A3"), ("A1", "B1"), ("A3", "B1"), ("A2", "B2")]]
    within = within.sort_values("p_value")
    assert list(zip(pairs["x"], pairs["y"], pairs["leader"], strict=True)) == [
        (*names, leader) for names, leader in within["leader"].items()
    ]
    expected = multipletests(within["p_value"], method="fdr_bh")[1]
    assert pairs["q_value"].tolist() == pytest.approx(expected)
    assert calls == [(3, 4), (4, 4)]
    with pytest.raises(DataError, match="No two symbols share a group"):
        scan(CLOSES, groups={symbol: symbol for symbol in CLOSES})
