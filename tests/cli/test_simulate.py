import numpy as np
import pytest

from cointel_bt import Cointelation
from cointel_bt.feeds import load_universe, read_prices, simulate_universe
from cointel_bt.model import simulate


@pytest.mark.parametrize("name", ["pair.csv", "deep/pair.parquet"])
def test_the_file_reads_back_as_the_simulated_path(cointel, name):
    said = cointel(
        "simulate", "--out", name, "--bars", 50, "--seed", 4, "--kappa", 3, "--json"
    ).json
    expected = simulate(Cointelation(0.05, 0.2, 0.18, 3, 0.7), 50, seed=4)[0]
    np.testing.assert_array_equal(read_prices(said["file"]), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--rho", 2], "rho is 2"),
        (["--out", "a.txt"], ".csv or .parquet"),
        (["--bars", 0], "bars is 0"),
        (["--universe", 1], "--universe is 1"),
        (["--universe", 9, "--kappa", 10], "--kappa is only for a pair"),
        (["--groups", "g.csv"], "--groups is only for a universe"),
        (["--universe", 9, "--groups", "simulated.csv"], "other than that of --out"),
    ],
)
def test_a_mistake_exits_2_and_writes_nothing(cointel, tmp_path, arguments, message):
    outcome = cointel("simulate", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
@pytest.mark.parametrize("name", ["market.csv", "market.parquet"])
def test_volumes_read_back_and_serve_to_choose_the_most_traded(cointel, name):
    cointel("simulate", "--universe", 12, "--bars", 200, "--out", name, "--volumes")
    expected = simulate_universe(12, 200)
    found = load_universe(name, symbols=expected.symbols)
    np.testing.assert_array_equal(found.close, expected.close)
    np.testing.assert_array_equal(found.volume, expected.volume)
    chosen = set(load_universe(expected, top=4).symbols)
    pairs = cointel("scan", name, "--top", 4, "--json").json["pairs"]
    assert len(chosen) < 12 and {pair[leg] for pair in pairs for leg in "xy"} == chosen
    traded = cointel("portfolio", name, "--top", 4, "--window", 100, "--json")
    assert "4 most traded of 12 symbols" in traded.out


def test_without_volumes_top_is_refused_but_for_its_old_meaning_in_a_scan(cointel):
    cointel("simulate", "--universe", 6, "--bars", 200)
    for command in (["portfolio"], ["sweep", "--portfolio", "--grid", "pairs=2,3"]):
        outcome = cointel(*command, "simulated.csv", "--top", 4)
        assert outcome.status == 2 and "no volumes" in outcome.err
    old, new = (cointel("scan", "simulated.csv", flag, 4) for flag in ("--top", "--rows"))
    assert old.out == new.out != cointel("scan", "simulated.csv").out
    assert "read as --rows 4" in old.err and not new.err
