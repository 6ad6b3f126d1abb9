"""What each command prints and writes for the same synthetic prices, and the tables in Python."""

import contextlib
import io
import json
import math
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from cointel_bt import research
from cointel_bt.cli import main
from tests.feeds.fake_yahoo import FakeYahoo

_PAIR = "prices.csv --symbols A B --window 120"
_REPLAY = f"paper run {_PAIR} --strategy control --state run.db"
_MANY = "universe.csv --window 120"
_LISTS = "--members members.csv --groups groups.csv"
_STOPS = "--hedge beta --stop-loss 0.01 --max-holding 15 --cooldown 3 --interest 0.03"
_LIMITS = "--lot 1 --max-gross 2 --max-net 0.02 --max-weight 0.2 --min-order 50"
REPLAY_MANY = f"paper run {_MANY} --portfolio --state run.db"
#: The commands of each case run in order, in an empty folder. The last one's output counts.
CASES = {
    "compare": [f"compare {_PAIR} --out out"],
    "compare in batch": [f"compare {_PAIR} --engine batch"],
    "compare in lots": [f"compare {_PAIR} --lot 100 --cost-bps 20 --max-gross 2 --engine batch"],
    "compare at the close": [f"compare {_PAIR} --fill close --engine batch"],
    "backtest": [f"backtest {_PAIR} --strategy switching --lot 10 --fill close --out out"],
    "fit": ["fit prices.csv --symbols A B"],
    "scan": ["scan prices.csv --out out/pairs.csv"],
    "study": ["study --paths 4 --bars 40 --window 60 --stress jumps --out out"],
    "study preset": ["study --preset paper --paths 4 --bars 40"],
    "sweep": [f"sweep {_PAIR} --grid gamma=-8,-1 --grid cost_bps=0,9 --train 30 --out out"],
    "simulate": ["simulate --bars 50 --seed 3 --out out/simulated.csv"],
    "prices": ["prices gappy.csv"],
    "solve": ["solve --out out"],
    "paper run": [_REPLAY],
    "paper status": [_REPLAY, "paper status --state run.db"],
    "paper report": [_REPLAY, "paper report --state run.db --out out"],
    "paper flatten": [_REPLAY, "paper flatten --state run.db"],
    "paper check": ["paper check A B --window 2"],
    "train": ["train --steps 2 --batch 4 --width 2 --layers 1"],
    "demo": ["demo"],
    "compare with stops": [f"compare {_PAIR} {_STOPS} --engine batch --out out"],
    "portfolio": [f"portfolio {_MANY} {_LISTS} --delisting-loss 0.3 --out out"],
    "portfolio in backtrader": [f"portfolio {_MANY} --engine backtrader --out out"],
    "portfolio with limits": [f"portfolio {_MANY} {_LIMITS} --strategies peers,peers-basic"],
    "portfolio of pair policies": [f"portfolio {_MANY} --strategies zscore,adaptive --out out"],
    "sweep a portfolio": [f"sweep {_MANY} --portfolio --grid half_life=8,32 --train 30 --out out"],
    "paper run a portfolio": [REPLAY_MANY],
    "paper report a portfolio": [REPLAY_MANY, "paper report --state run.db --out out"],
    "paper resume": [_REPLAY, "paper flatten --state run.db", "paper resume --state run.db"],
    "paper reconcile": [_REPLAY, "paper reconcile --state run.db"],
}
# Their numbers depend on torch's version, or on prices that are not ours.
_KEYS_ONLY = ("train", "demo")
_ITEMS_KEPT = 3


def run_case(name):
    """In the current folder: the JSON, and the absolute sum of each column of each CSV file."""
    _write_prices()
    setting = {"paper check": _yahoo, "demo": _short_demo}.get(name, contextlib.nullcontext)
    with setting():
        for command in CASES[name]:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                assert main([*command.split(), "--json"]) == 0
    found = {"json": json.loads(printed.getvalue())}
    for path in sorted(Path("out").glob("*")):
        if path.suffix == ".csv":
            table = pd.read_csv(path)
            sums = table.select_dtypes(["number", "bool"]).astype(float).abs().sum()
            found[path.name] = {"rows": len(table), **dict.fromkeys(table), **sums.to_dict()}
            found[path.name]["header"] = list(table)
        else:
            found[path.name] = None
    return found


def table_columns():
    """The columns of every table that a result offers in Python."""
    _write_prices()
    pair, few = {"symbols": ["A", "B"], "window": 120}, {"paths": 2, "bars": 5}
    compared = research.compare("prices.csv", engine="batch", **pair)
    results = [
        *(compared, compared.fit, research.scan("prices.csv")),
        research.study(preset="paper", strategies="mvc,hold", **few),
        research.sweep("prices.csv", "mvc", {"tau": [0.5]}, train=30, **pair),
        research.portfolio("universe.csv", groups="groups.csv", window=120),
    ]
    return {
        f"{type(result).__name__}.{name}": dict.fromkeys(table.columns)
        for result in results
        for name in dir(result)
        if not name.startswith("_") and isinstance(table := getattr(result, name), pd.DataFrame)
    }


def abridged(value, case=""):
    """What is kept of an output. ``None`` stands for any value: sentences may be reworded."""
    if isinstance(value, dict):
        return {
            key: item if key == "header" else None if key == "version" else abridged(item, case)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [abridged(item, case) for item in value[:_ITEMS_KEPT]]
    if case in _KEYS_ONLY or (isinstance(value, str) and " " in value):
        return None
    if isinstance(value, float):
        return float(f"{value:.12g}") if math.isfinite(value) else None
    return value


def differences(old, new, path=""):
    """Where ``new`` lacks or changes something of ``old``. It may add to the end."""
    if isinstance(old, dict | list):
        if type(new) is not type(old):
            return [f"{path} is now {new!r}"]
        old, new = (dict(enumerate(one)) if isinstance(one, list) else one for one in (old, new))
        return [f"{path}/{key} is gone" for key in old if key not in new] + [
            line
            for key in old
            if key in new
            for line in differences(old[key], new[key], f"{path}/{key}")
        ]
    if isinstance(old, float) and isinstance(new, int | float):
        same = math.isclose(old, new, rel_tol=1e-9, abs_tol=1e-9)
    else:
        same = old is None or old == new
    return [] if same else [f"{path} was {old!r}, and is {new!r}"]


def _write_prices():
    """B follows A, and C goes its own way. NumPy has frozen this generator's stream."""
    noise = np.random.RandomState(7).normal(0, 0.01, (6, 230))
    a, c = np.cumsum(noise[:2], axis=1)
    gap = np.convolve(noise[2], 0.85 ** np.arange(40))[: len(a)]
    close = np.array([[100], [40], [70]]) * np.exp([a, a + gap, c])
    opens = np.hstack([close[:, :1], close[:, :-1]]) * np.exp(noise[3:] / 4)
    index = pd.MultiIndex.from_product(
        [list("ABC"), pd.bdate_range("2021-06-01", periods=len(a))], names=["symbol", "date"]
    )
    table = pd.DataFrame({"open": opens.ravel(), "close": close.ravel()}, index).round(4)
    table.to_csv("prices.csv")
    gappy = table["close"].unstack(0)[["A", "B"]]
    gappy.iloc[5, 0] = np.nan
    gappy.to_csv("gappy.csv")
    write_universe()


def write_universe():
    """Three sectors of four. S11 is listed late, S05 is delisted and S02 leaves the members."""
    random, days = np.random.RandomState(11), pd.bdate_range("2021-06-01", periods=260)
    sectors = np.repeat(np.cumsum(random.normal(0, 0.012, (3, 260)), axis=1), 4, axis=0)
    own = [
        np.convolve(one, 0.9 ** np.arange(60))[:260] for one in random.normal(0, 0.007, (12, 260))
    ]
    close = random.uniform(20, 200, (12, 1)) * np.exp(sectors + own)
    opens = np.hstack([close[:, :1], close[:, :-1]]) * np.exp(random.normal(0, 0.003, close.shape))
    close[11, :30] = close[5, 190:] = np.nan
    names = [f"S{number:02}" for number in range(12)]
    index = pd.MultiIndex.from_product([names, days], names=["symbol", "date"])
    table = pd.DataFrame({"open": opens.ravel(), "close": close.ravel()}, index)
    table.dropna().round(4).to_csv("universe.csv")
    ends = ["2022-03-15" if name == "S02" else "" for name in names]
    members = pd.DataFrame({"symbol": names, "start": "2021-01-04", "end": ends})
    members.to_csv("members.csv", index=False)
    groups = pd.DataFrame({"symbol": names, "group": np.repeat(["Banks", "Cars", "Oil"], 4)})
    groups.to_csv("groups.csv", index=False)


def _short_demo():
    return mock.patch.multiple("cointel_bt.cli._demo", _SIMULATED_BARS=520, _REAL_FROM="2016-12")


@contextlib.contextmanager
def _yahoo():
    with FakeYahoo(Path.cwd()) as yahoo:
        for symbol in "AB":
            yahoo.add(symbol, ["2024-03-04", "2024-03-05", "2024-03-06"], [50, 51, 52])
        yahoo.now = "2024-03-06 23:00Z"
        yield
