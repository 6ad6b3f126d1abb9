"""What used to end in a traceback ends in a message, or in silence."""

import os
import subprocess
import sys
from dataclasses import fields

import pytest

from cointel_bt import Cointelation
from cointel_bt.errors import SettingError
from cointel_bt.paper import Guards
from cointel_bt.policies import Peers, ZScore
from cointel_bt.trading import PortfolioRules, Rules

INTERRUPTED_IMPORT = """
import signal, sys, time

def press():
    signal.raise_signal(signal.SIGINT)

def press_in_an_extension():
    try:
        press()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None

def press_in_a_finaliser():
    type("Doomed", (), {{"__del__": lambda self: press()}})()
    for _ in range(1000):
        time.sleep(0.01)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, of: event == "import" and of[0] == "{module}" and {how}())
from cointel_bt.cli import main
sys.exit(main(["simulate"]))
"""
NO_ROOM_FOR_FILES = """
import resource, sys
from cointel_bt.cli import main
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
sys.exit(main(["simulate", "--out", "pair.csv"]))
"""
on_linux = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *arguments], stderr=subprocess.PIPE, text=True, **options
    )
    return done.returncode, done.stderr


@pytest.mark.parametrize("module", ["typer", "numpy"])
@pytest.mark.parametrize("how", ["press", "press_in_an_extension", "press_in_a_finaliser"])
def test_ctrl_c_during_an_import_ends_quietly(tmp_path, module, how):
    assert python("-c", INTERRUPTED_IMPORT.format(module=module, how=how), cwd=tmp_path) == (
        130,
        "",
    )


@on_linux
@pytest.mark.parametrize("arguments", ["--help", "--version", "simulate --bars 5"])
def test_standard_output_on_a_full_disk_is_one_error(tmp_path, arguments):
    with open("/dev/full", "w") as full:
        status, said = python("-m", "cointel_bt", *arguments.split(), stdout=full, cwd=tmp_path)
    assert (status, said.count("\n")) == (2, 1)
    assert "No space left on device. Free some space" in said


@on_linux
def test_a_file_that_does_not_fit_leaves_the_old_one(tmp_path):
    (tmp_path / "pair.csv").write_text("old")
    status, said = python("-c", NO_ROOM_FOR_FILES, cwd=tmp_path)
    assert (status, said.count("\n")) == (2, 1)
    assert "Cannot write pair.csv" in said
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("compare pair.csv --lot 1e-320", "lot is 1e-320, too small"),
        ("compare pair.csv --cash 1e-320", "cash is 1e-320, too small"),
        ("compare pair.csv --max-gross 1e308", "Give inf for no cap"),
        ("compare pair.csv --gamma -1e308", "gamma is -1e+308, too large"),
        ("simulate --sigma 1e200", "sigma is 1e+200, too large"),
    ],
)
def test_an_absurd_value_is_refused(cointel, arguments, said):
    outcome = cointel(*arguments.split())
    assert outcome.status == 2
    assert said in outcome.err


@pytest.mark.parametrize("kind", [PortfolioRules, Guards, Peers])
@pytest.mark.parametrize("several", [[0.1, 0.2], [[1], [1, 2]], []])
def test_a_list_is_refused_where_one_value_is_meant(kind, several):
    for name in {field.name for field in fields(kind)} - {"cost_bps", "borrow_bps"}:
        with pytest.raises(SettingError, match=name):
            kind(**{name: several})


def test_a_model_takes_one_number_each_and_lanes_take_many():
    with pytest.raises(SettingError, match=r"kappa is \[1, 2\]. Give one number"):
        Cointelation(mu=0.05, sigma=0.2, eta=0.2, kappa=[1, 2], rho=0.5)
    assert Rules(cost_bps=[1, 2]).cost_bps == ZScore(entry=[1, 2]).entry == [1, 2]
