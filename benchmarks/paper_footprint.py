"""Measure what the paper trader uses, on Linux: CPU while idle, and memory over a long run.

    python benchmarks/paper_footprint.py idle [--seconds 60]
    python benchmarks/paper_footprint.py long [--bars 100000]

`idle` polls the tests' fake Alpaca for one-minute bars, the shortest there are, while none comes.
`long` replays a simulated pair, reads the resident memory on the way, and then times a restart.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from cointel_bt import Cointelation
from cointel_bt.feeds import load_pair, simulate_pair
from cointel_bt.paper import LiveBroker
from cointel_bt.paper._commands import runner
from cointel_bt.paper._commands.status import read_status
from cointel_bt.policies._names import make_policy

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.brokers.fakes import running

MODEL = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=12.0, rho=0.6, level=0.5)


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_megabytes():
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def idle(state, given):
    with running("alpaca") as fake:
        closes = simulate_pair(MODEL, 506, seed=1, bars_per_year=98_280).close
        fake.load(closes[:-1], interval="1m")
        fake.add_bar(closes[-1])
        command = [sys.executable, "-m", "cointel_bt", "paper", "run", *fake.symbols]
        command += ["--broker", "alpaca", "--interval", "1m", "--strategy", "hold"]
        with subprocess.Popen([*command, "--state", state]) as runner:
            try:
                while len(fake.orders) < 2 and runner.poll() is None:
                    time.sleep(0.1)
                time.sleep(5)
                before = cpu_seconds(runner.pid)
                time.sleep(given.seconds)
                used = cpu_seconds(runner.pid) - before
            finally:
                runner.send_signal(signal.SIGINT)
    print(f"Idle for {given.seconds:g} s: {used / given.seconds:.2%} of a core")


def long(state, given):
    pair = simulate_pair(MODEL, given.bars + 1, seed=1, bars_per_year=8_766)
    policy = make_policy(given.strategy, {})[1]

    def report(bars, _):
        if bars % (given.bars // 10) == 0:
            print(f"{bars:>9,} bars: {resident_megabytes():.1f} MB")

    def timed(work):
        began = time.process_time()
        work()
        return f"{time.process_time() - began:.2f} s of CPU"

    def run(source, progress=lambda *_: None):
        return timed(lambda: runner.run(LiveBroker(source, state), policy, progress))

    all_but_one = load_pair(pair, end=pair.times[-2])
    print(f"Replay: {run(all_but_one, report)}; {read_status(state)['orders']:,} orders")
    print(f"State file: {state.stat().st_size / 1e6:.1f} MB")
    print(f"Status: {timed(lambda: read_status(state))}")
    print(f"Restart with no new bar: {run(all_but_one)}")
    print(f"Restart with one new bar: {run(pair)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["idle", "long"])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--bars", type=int, default=100_000)
    parser.add_argument("--strategy", default="control")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        {"idle": idle, "long": long}[given.what](Path(folder) / "state.db", given)
