"""Everyday commands against an earlier release, and one strategy against backtesting.py.

Every contender is a new process, timed from start to exit. They take turns, and each figure is the
median of its turns. CPU time includes child processes. Both versions of the package are copied and
compiled first, as an installation would be. It needs Linux or macOS and a git checkout. The peer
is left out unless it is installed: pip install backtesting
"""

import argparse
import compileall
import importlib.metadata
import importlib.util
import io
import json
import math
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMMANDS = {
    "compare": ["compare"],
    "batch": ["compare", "--engine", "batch"],
    "backtest": ["backtest"],
}
# The peer trades one series, so it is given the ratio of the legs, and the rule of `zscore`.
PEER = """
import sys
import numpy as np
import pandas as pd
from backtesting import Backtest, Strategy

class ZScore(Strategy):
    def init(self):
        spread = np.log(self.data.Close.s)
        past = spread.rolling(252)
        self.score = self.I(lambda: (spread - past.mean()) / past.std())

    def next(self):
        score, side = self.score[-1], np.sign(self.position.size)
        if side and side * score >= 0:
            self.position.close()
        if abs(score) > 2 and side != -np.sign(score) and len(self.data) > 504:
            (self.sell if score > 0 else self.buy)(size=0.5)

ratio = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True).iloc[:, 0]
bars = pd.DataFrame(dict.fromkeys(["Open", "High", "Low", "Close"], ratio))
found = Backtest(bars, ZScore, cash=100_000, commission=0.001, finalize_trades=True).run()
assert found["# Trades"] > 0
"""


def install(release, folder):
    """Folders that hold the release's package and the present one."""
    old, new = folder / "release", folder / "present"
    archive = subprocess.check_output(["git", "archive", release, "cointel_bt"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(old, filter="data")
    shutil.copytree(ROOT / "cointel_bt", new / "cointel_bt")
    compileall.compile_dir(folder, quiet=1)
    return old, new


def timed(arguments, folder, **settings):
    """Seconds by the clock and of CPU time that Python takes on these arguments, and its output."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = os.environ | threads | {"PYTHONPATH": str(folder)} | settings
    began, before = time.perf_counter(), _cpu_of_children()
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=folder, env=environment, capture_output=True
    )
    if done.returncode:
        sys.exit(done.stderr.decode())
    return time.perf_counter() - began, _cpu_of_children() - before, done.stdout


def _cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def side_by_side(contenders, turns):
    """For each contender, its median seconds by the clock and of CPU time, and its last output."""
    taken = [
        [timed(arguments, folder, **settings) for arguments, folder, settings in contenders]
        for _ in range(turns)
    ]
    columns = (zip(*runs, strict=True) for runs in zip(*taken, strict=True))
    return [(statistics.median(a), statistics.median(b), out[-1]) for a, b, out in columns]


def largest_gap(old, new):
    """Between the numbers of two summaries, relative to those above 1."""
    if isinstance(old, dict):
        return max((largest_gap(value, new[key]) for key, value in old.items()), default=0.0)
    if isinstance(old, float):
        return abs(old - new) / max(1.0, abs(old))
    return 0.0 if old == new or isinstance(old, str | list) else math.inf


def against_release(names, prices, old, new, turns):
    print("| Command | Clock before | now | Times faster | CPU before | now | Times faster |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    gap = 0.0
    for name in names:
        arguments = ["-m", "cointel_bt", *COMMANDS[name], prices, "--json"]
        title = f"`{' '.join(COMMANDS[name])}`"
        rows = {title: (arguments, new, {})}
        if name == "compare":
            rows[f"{title}, kept to one core"] = arguments, new, {"LOKY_MAX_CPU_COUNT": "1"}
        before, *afters = side_by_side([(arguments, old, {}), *rows.values()], turns)
        for row, after in zip(rows, afters, strict=True):
            seconds = zip(before[:2], after[:2], strict=True)
            cells = (f"{a:.1f} s | {b:.1f} s | {a / b:.2f}" for a, b in seconds)
            print(f"| {row} | {' | '.join(cells)} |", flush=True)
            gap = max(gap, largest_gap(json.loads(before[2]), json.loads(after[2])))
    print(f"\nThe figures differ from the release's by at most {gap:.0e}.")


def against_peer(prices, new, turns):
    from cointel_bt.feeds import load_pair

    closes, ratio = load_pair(prices).to_frame(), new / "ratio.csv"
    (closes.iloc[:, 0] / closes.iloc[:, 1]).to_csv(ratio)
    ours = ["-m", "cointel_bt", "backtest", prices, "--strategy", "zscore", "--json"]
    rows = {
        f"backtesting.py {importlib.metadata.version('backtesting')}": ["-c", PEER, ratio],
        "`cointel backtest`": ours,
        "`cointel backtest --engine batch`": [*ours, "--engine", "batch"],
    }
    found = side_by_side([(arguments, new, {}) for arguments in rows.values()], turns)
    print("\n| The z-score rule | Clock | CPU | Times as long |\n|---|--:|--:|--:|")
    for row, (clock, cpu, _) in zip(rows, found, strict=True):
        print(f"| {row} | {clock:.1f} s | {cpu:.1f} s | {clock / found[0][0]:.2f} |")


def main():
    parts = [*COMMANDS, "peer"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", type=Path, help="A file with both legs.")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--release", default="a8a2256", help="A commit. By default, that of 0.1.0.")
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    prices = options.prices.resolve()
    with tempfile.TemporaryDirectory() as folder:
        old, new = install(options.release, Path(folder))
        if names := [name for name in options.only if name in COMMANDS]:
            against_release(names, prices, old, new, options.turns)
        if "peer" in options.only and importlib.util.find_spec("backtesting"):
            against_peer(prices, new, options.turns)


if __name__ == "__main__":
    main()
