import numpy as np
import pytest

from cointel_bt import Cointelation
from cointel_bt.feeds import read_prices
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
