"""``--config``, and the ``run.toml`` that ``--out`` writes."""

import shlex
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.cli._config.writing import _toml
from cointel_bt.policies import Peers
from cointel_bt.trading import PortfolioRules
from tests.feeds.fake_yahoo import FakeYahoo
from tests.support import gappy_pair

PAIR = 'source = "../data/pair.csv"\nwindow = 60\nengine = "batch"\n'
BOOK = (
    "portfolio data/universe.csv --groups data/groups.csv --interest data/rates.csv "
    "--window 60 --cash 50000 --set half_life=20"
)
OWN = """
import sys
from dataclasses import dataclass
from cointel_bt.policies import Policy

print("the code runs", file=sys.stderr)

@dataclass
class Own(Policy):
    size: float = 0.3
    api_key: str = ""
    table: str = ""

    def decide(self, bar):
        return (float(open(self.table).read()) if self.table else self.size), -self.size
"""


@pytest.fixture
def run(cointel):
    """Run a command line in a folder whose data/ has a pair, a universe and rates."""
    cointel("simulate", "--bars", 160, "--out", "data/pair.csv")
    universe = ("--out", "data/universe.csv", "--groups", "data/groups.csv")
    cointel("simulate", "--universe", 10, "--bars", 160, *universe)
    Path("data/rates.csv").write_text("1999-01-01,0.02\n2000-06-01,0.05\n")
    Path("data/broker.toml").write_text("[commission]\nminimum = 2")
    Path("data/own.py").write_text(OWN)
    Path("data/size.txt").write_text("0.1")
    return lambda line: cointel(*shlex.split(line))


def save(text, encoding="utf-8"):
    Path("settings").mkdir(exist_ok=True)
    Path("settings/my.toml").write_bytes(text.encode(encoding))
    return "--config settings/my.toml"


def results(outcome):
    """A summary without what says how the run was asked for."""
    return {
        key: one for key, one in outcome.json.items() if key not in ("command", "source", "data")
    }


@pytest.mark.parametrize(
    "line",
    [
        f"{BOOK} --account data/broker.toml --fill next-close",
        "portfolio data/uni*.csv --window 60 --strategies zscore --set lookback=20 --pairs 3",
        "compare data/pair.csv --window 60 --engine batch --strategies mvc,control --gamma -2 "
        "--symbols Y X --horizon inf --model mu=0,sigma=0.2,eta=0.2,kappa=4,rho=0.5",
        "backtest data/pair.csv --window 60 --strategy data/own.py:Own --set table=data/size.txt",
        "sweep data/pair.csv --window 60 --train 30 --grid gamma=-4,-1 --grid cost_bps=0,9",
        "sweep data/universe.csv --portfolio --window 60 --train 30 --grid half_life=8,16",
        "study --preset paper --paths 4 --bars 30 --kappa 3 --strategies control,mvc",
        "study --paths 4 --bars 30 --window 40 --strategies mvc --stress jumps:rate=4,size=0.1 "
        "--model mu=0,sigma=0.3,eta=0.2,kappa=4,rho=0.5",
    ],
)
def test_run_toml_repeats_a_run_from_another_folder_after_a_move(run, line, monkeypatch):
    first = run(f"{line} --out out --json")
    Path("moved").mkdir()
    for folder in ("data", "out"):
        shutil.move(folder, "moved")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    again = run(f"{line.split()[0]} --config ../moved/out/run.toml --json")
    assert again.status == 0, again.err
    assert str(results(again)).replace("../moved/", "") == str(results(first))


def test_run_toml_repeats_a_run_after_the_defaults_have_moved(run, monkeypatch):
    first = results(run(f"{BOOK} --out out --json"))
    monkeypatch.setitem(Peers.__init__.__kwdefaults__, "reselect", 5)
    monkeypatch.setitem(PortfolioRules.__init__.__kwdefaults__, "cost_bps", 30.0)
    assert results(run(f"{BOOK} --json")) != first
    assert results(run("portfolio --config out/run.toml --json")) == first


def test_run_toml_keeps_the_terms_that_a_preset_had(run, monkeypatch, tmp_path):
    line = f"{BOOK} --strategies peers --account ib-tiered --json"
    first = results(run(f"{line} --out out"))
    (tmp_path / "ib-tiered.toml").write_text("[commission]\nminimum = 9")
    monkeypatch.setattr("cointel_bt.trading._account._PRESET_FOLDER", tmp_path)
    today = results(run(line))
    assert today != first
    assert results(run("portfolio --config out/run.toml --json")) == first
    assert results(run("portfolio --config out/run.toml --account ib-tiered --json")) == today


def test_the_first_format_opens(run):
    Path("old").mkdir()
    shutil.copy(Path(__file__).with_name("run-v1.toml"), "old/run.toml")
    assert results(run("portfolio --config old/run.toml --json")) == results(run(f"{BOOK} --json"))


def test_a_download_is_repeated_to_its_last_bar_and_paper_traded_from_now(run, tmp_path):
    pair, days = gappy_pair(130), pd.bdate_range("2024-01-01", periods=130)
    with FakeYahoo(tmp_path) as yahoo:

        def publish(bars):
            yahoo.now = f"{days[bars - 1]:%F} 23:00Z"
            for leg, symbol in enumerate(("KO", "PEP")):
                yahoo.add(symbol, days[:bars], pair.close[:bars, leg], pair.open[:bars, leg])

        publish(100)
        line = "backtest KO PEP --start 2024-01-08 --window 60 --engine batch --json"
        first = run(f"{line} --out out").json["strategies"]
        publish(130)
        assert run(line).json["strategies"] != first
        assert run("backtest --config out/run.toml --json").json["strategies"] == first
        live = run("paper run --config out/run.toml --state live.db --once --max-age inf --json")
    assert live.json["last_bar"] == f"{days[-1]:%F}"
    assert "left out start and end" in live.err and "left out engine" in live.err


@pytest.mark.parametrize(
    ("line", "chosen", "left_out"),
    [
        (BOOK, "peers", "engine,"),
        (BOOK, "distance", "engine and half_life"),
        ("compare data/pair.csv --window 60 --strategies control,hold --gamma -1", "hold", "gamma"),
    ],
)
def test_paper_trades_the_same_backtest_and_asks_which_strategy(run, line, chosen, left_out):
    tested = run(f"{line} --out out --json").json
    asked = run("paper run --config out/run.toml --state run.db")
    assert asked.status == 2 and ", ".join(tested["strategies"]) in asked.err
    assert not Path("run.db").exists()
    traded = run(f"paper run --config out/run.toml --state run.db --strategy {chosen} --json")
    growth = 1 + tested["strategies"][chosen]["total_return"]
    assert traded.json["equity"] == pytest.approx(tested["rules"]["cash"] * growth, rel=1e-9)
    assert left_out in traded.err


@pytest.mark.parametrize(
    ("text", "typed", "meant"),
    [
        ("cash = 5000\ncost-bps = 9", "--cash 7e3", "--cash 7000 --cost-bps 9"),
        ("[set]\ngamma = -1\nrefit = 5", "--gamma -2", "--gamma -2 --refit 5"),
        ("gamma = -1\n[set]\nrefit = 5", "--set gamma=-2", "--gamma -2 --refit 5"),
        ("[set.control]\ngamma = -1", "--gamma -2", "--gamma -2"),
        ("gamma = -2\n[defaults.control]\ngamma = -1\nrefit = 5", "", "--gamma -2 --refit 5"),
        ("gamma = -2\n[set.control]\ngamma = -1", "", "--gamma -1"),
        ('strategies = "mvc, hold"', "--strategy mvc", "--strategy mvc"),
        ("start = 2000-02-01\nend = 2000\nhorizon = inf", "", "--start 2000-02-01 --horizon inf"),
        ('set = ["refit=5"]\nsymbols = ["Y", "X"]', "", "--refit 5 --symbols Y X"),
    ],
)
def test_flags_override_the_file(run, text, typed, meant):
    expected = run(f"backtest data/pair.csv --window 60 --engine batch {meant} --json")
    assert results(run(f"backtest {save(PAIR + text)} {typed} --json")) == results(expected)


def test_paths_in_a_file_start_at_the_file_and_typed_ones_do_not(run):
    config = save('source = "data/pair.csv"\nwindow = 60\nout = "here"\nstrategy = "hold"')
    assert "settings/data/pair.csv" in run(f"backtest {config}").err
    assert run(f"backtest data/pair.csv {config}").status == 0
    written = tomllib.loads(Path("settings/here/run.toml").read_text())
    assert written["source"] == ["../../data/pair.csv"]


@pytest.mark.parametrize("name", ["broker.toml", "broker"])
def test_accounts_in_a_grid_start_at_the_file_too(run, name):
    text = 'source = "../data/pair.csv"\nwindow = 60\ntrain = 30\njobs = 1\nstrategy = "zscore"\n'
    config = save(f'{text}[grid]\naccount = ["none", "{name}"]')
    if name.endswith(".toml"):
        assert f"Cannot read settings/{name}" in run(f"sweep {config}").err
    shutil.move("data/broker.toml", f"settings/{name}")
    assert run(f"sweep {config} --out swept").status == 0
    written = tomllib.loads(Path("swept/run.toml").read_text())
    assert written["grid"]["account"] == ["none", f"../settings/{name}"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(run, encoding):
    config = save(f"# €\n{PAIR}cash = 123".replace("\n", "\r\n"), encoding)
    assert run(f"backtest {config} --strategy hold --json").json["rules"]["cash"] == 123


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("cost_bsp = 1", "my.toml: 'cost_bsp' is no setting of cointel backtest. Did you mean 'co"),
        ("[set]\ngama = 1", "Did you mean 'gamma'?"),
        ("[set.contrl]\ngamma = 0", "Did you mean 'control.gamma'?"),
        ("max_drawdown = 0.1", "'max_drawdown' is no setting"),
        ("[grid]\ngamma = [0, -1]", "'grid' is no setting"),
        ("portfolio = true", "Run it with cointel portfolio"),
        ('cash = "lots"', "cash is 'lots'. Give a number"),
        ("cash = true", "cash is True. Give a number"),
        ("refit = 2.5", "Give a whole number"),
        ('offline = "no"', "Give true or false"),
        ('symbols = ["X"]', "Give a list of 2"),
        ("hedge = [1]", "Give it one value"),
        ("cost_bps = 1\ncost-bps = 2", "set twice"),
        ("hedge = beta", "Invalid value (at line 4"),
        ('interest = "C:\\Users"', "'single quotes'"),
        ('interest = "data\\new.csv"', "'single quotes'"),
        ("format_version = 2", "upgrade"),
        ('[set]\n"gamma=0" = 1', "cannot name a setting"),
        ("strategies = []", "is empty"),
        ('config = "other.toml"', "cannot name another"),
        pytest.param("#" * 2**20, "is over", id="huge"),
    ],
)
def test_a_wrong_file_is_refused_by_name(run, text, complaint):
    outcome = run(f"backtest {save(PAIR + text)}")
    assert outcome.status == 2 and complaint in outcome.err


def test_a_mistyped_setting_is_refused_when_one_strategy_is_chosen(run):
    config = save(PAIR + 'strategies = ["control", "hold"]\n[set]\ngama = 0')
    assert "Did you mean 'gamma'?" in run(f"backtest {config} --strategy control").err


@pytest.mark.parametrize("text", ["real-money = true", 'notify = "json://me:hunter2@127.0.0.1"'])
def test_a_file_holds_no_secret_and_allows_no_real_money(run, text):
    outcome = run(f"paper run {save(PAIR + text)} --state run.db")
    assert outcome.status == 2 and "does not belong in a file" in outcome.err
    assert "hunter2" not in outcome.err and not Path("run.db").exists()


@pytest.mark.parametrize("text", ["resume = true", 'difference = "ours"'])
def test_a_file_cannot_lift_a_stop_or_settle_a_difference_at_every_restart(run, text):
    outcome = run(f"paper run {save(PAIR + text)} --state run.db")
    assert outcome.status == 2 and "Every restart" in outcome.err


def test_a_policys_key_is_not_written_and_its_code_is_announced_before_it_runs(run):
    own = "data/pair.csv --window 60 --strategies data/own.py:Own,hold --set api_key=hunter2"
    assert "omits it" in run(f"compare {own} --out out").err
    assert "hunter2" not in Path("out/run.toml").read_text()
    said = run("compare --config out/run.toml").err
    assert said.index("Python code, which will now run: data/own.py") < said.index("the code runs")
    chosen = run("backtest --config out/run.toml --strategy Own --json")
    assert "Own" in chosen.json["strategies"] and chosen.err.startswith("out/run.toml names Python")
    assert "code" not in run("backtest --config out/run.toml --strategy hold").err


def test_a_users_own_run_toml_is_not_replaced(run):
    Path("run.toml").write_text(text := '# Mine\nsource = "data/pair.csv"\nwindow = 60\n')
    assert "left as it is" in run("backtest --config run.toml --strategy hold --out .").err
    assert Path("run.toml").read_text() == text


plain = st.text() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats(allow_nan=False)
table = st.dictionaries(st.text(), plain | st.lists(plain, max_size=3), min_size=1, max_size=4)


@given(table, table)
def test_what_is_written_reads_back(outer, inner):
    document = {**outer, "set": {"a.b": inner}}
    assert tomllib.loads("\n".join(_toml(document))) == document
