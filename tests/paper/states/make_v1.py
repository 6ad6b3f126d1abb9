"""Make the version 1 states in this folder, and record how the release carried each on.

Run it with a checkout of commit a8a2256, and no other, on PYTHONPATH.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.brokers.fakes import running
from tests.support import gappy_pair

HERE = Path(__file__).resolve().parent
REPLAY = ["prices.csv", "--strategy", "zscore", "--set", "lookback=10", "--set", "entry=1"]
REPLAY += ["--window", "10"]
AT_ALPACA = ["KO", "PEP", "--broker", "alpaca", "--strategy", "hold", "--window", "2", "--once"]


def start(*arguments):
    command = [sys.executable, "-m", "cointel_bt", "paper", *arguments, "--state", "s.db", "--json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


def finish(*arguments):
    return json.loads(start(*arguments).communicate()[0])


def split_and_flattened():
    prices = gappy_pair(60).to_frame()[["X", "Y"]].round(4)
    prices[:30].to_csv("prices.csv")
    finish("run", *REPLAY, "--max-exposure", "60000")
    prices["X"] /= 2
    prices[:40].to_csv("prices.csv")
    finish("run", *REPLAY)
    finish("flatten")
    shutil.copy("s.db", HERE / "v1_split_and_flattened.db")
    for folder in (Path(), HERE):
        prices.to_csv(folder / "prices.csv")
    return {"status": finish("status"), "command": [*REPLAY, "--resume"]} | {
        "end": finish("run", *REPLAY, "--resume")
    }


def killed_with_an_order_open():
    with running("alpaca") as fake:
        fake.positions["KO"] = 5.0
        runner, accept = start("run", *AT_ALPACA, "--difference", "theirs"), fake.accept

        def accept_and_kill(*order):
            if fake.orders:
                runner.send_signal(signal.SIGKILL)
            return accept(*order)

        fake.accept = accept_and_kill
        runner.wait()
        shutil.copy("s.db", HERE / "v1_order_open.db")
        return {"status": finish("status"), "command": AT_ALPACA, "end": finish("run", *AT_ALPACA)}


if __name__ == "__main__":
    results = {}
    for make in (split_and_flattened, killed_with_an_order_open):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            results[make.__name__] = make()
    (HERE / "v1_results.json").write_text(json.dumps(results, indent=1) + "\n")
