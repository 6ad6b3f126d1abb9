import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from cointel_bt import Cointelation, portfolio
from cointel_bt.feeds import simulate_pair, simulate_universe

SCRIPTS = Path(__file__).parents[2] / "feeds"


@pytest.fixture
def run(monkeypatch, capsys):
    def script(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(SCRIPTS / name), run_name="__main__")
        return float(capsys.readouterr().out.removeprefix("Final equity: ").replace(",", ""))

    return script


def test_the_same_prices_give_the_same_equity_from_a_file_and_from_yahoo(run, save, yahoo):
    model = Cointelation(mu=0.05, sigma=0.17, eta=0.16, kappa=5.0, rho=0.3)
    closes = simulate_pair(model, bars=560, seed=1).to_frame().set_axis(["KO", "PEP"], axis=1)
    closes.index = pd.bdate_range("2020-01-02", periods=len(closes))
    for symbol in closes:
        yahoo.add(symbol, closes.index, closes[symbol])
    equity = run("from_file.py", save(closes.to_csv()))
    assert equity != 100_000
    assert run("from_yahoo.py") == pytest.approx(equity, abs=0.01)


def test_the_universe_script_ends_with_the_equity_of_the_batch_engine(run, save):
    path = save(simulate_universe(6, 540, sectors=2).to_frame().to_csv())
    equity = portfolio(path, "peers").equity["peers"].iloc[-1]
    assert run("universe.py", path) == pytest.approx(equity, abs=0.01)
    assert equity != 100_000


def test_a_mistake_ends_a_script_with_its_message(run, tmp_path):
    with pytest.raises(SystemExit, match="does not exist"):
        run("from_file.py", tmp_path / "none.csv")
