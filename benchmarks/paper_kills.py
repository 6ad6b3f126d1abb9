"""Kill `cointel paper run` at random moments, and compare its end with an unbroken run's.

    python benchmarks/paper_kills.py [--kills 100] [--broker local|alpaca|ib|binanceusdm|bybit]
                                     [--portfolio]

`local` replays a simulated file. The others trade bar by bar, with --once, against the tests' fake
of that broker. Runners are forked with their imports done, so that the kills fall on the work.
--portfolio trades eight symbols, with gaps in their prices, in place of a pair.
"""

import argparse
import collections
import contextlib
import multiprocessing
import os
import random
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np

from cointel_bt import Cointelation
from cointel_bt.brokers._alpaca.venue import AlpacaVenue
from cointel_bt.brokers._ccxt.venue import CcxtVenue
from cointel_bt.brokers._ib.venue import IBVenue
from cointel_bt.cli import main
from cointel_bt.errors import StateError
from cointel_bt.feeds import simulate_pair, simulate_universe
from cointel_bt.paper._commands.status import read_status

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.brokers.fakes import running

MODEL = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=12.0, rho=0.6, level=0.5)
WINDOW = 60
PAIR, PORTFOLIO = ["--strategy", "bands-ls"], ["--portfolio", "--set", "band=0.05"]
KILLS_A_STATE = 10
PROCESSES = multiprocessing.get_context("forkserver")


def runner(arguments, environment, started):
    os.environ.update(environment)
    # A fake shows an order at once, so there is no need to wait half a minute for one in doubt.
    for venue in (AlpacaVenue, IBVenue, CcxtVenue):
        venue.doubt_seconds = 1.0
    started.send(None)
    with open(os.devnull, "w") as sys.stdout, open(f"{arguments[-1]}.log", "w") as sys.stderr:
        code = main(["paper", "run", *arguments])
    os._exit(code)


def run(arguments, state, kill_after=None):
    """The seconds that it ran for, or None if it was killed."""
    waiting, started = PROCESSES.Pipe(duplex=False)
    arguments = [*arguments, "--window", str(WINDOW), "--state", str(state)]
    process = PROCESSES.Process(target=runner, args=(arguments, dict(os.environ), started))
    process.start()
    waiting.recv()
    began = time.monotonic()
    process.join(kill_after)
    process.kill()
    process.join()
    if process.exitcode > 0:
        sys.exit(f"The runner failed:\n{Path(f'{state}.log').read_text()}")
    return None if process.exitcode else time.monotonic() - began


def caught(state):
    """What a killed runner was doing."""
    writing = Path(f"{state}-journal").exists()
    try:
        found = read_status(state)
    except StateError:
        return "before the first bar was stored"
    if found["open_order"]:
        return "with an order open"
    return "inside a transaction" if writing else "between transactions"


def outcome(state):
    found = read_status(state)
    return {key: found[key] for key in ("equity", "positions", "orders", "last_bar")}


def prices(portfolio, bars):
    if not portfolio:
        return simulate_pair(MODEL, bars, seed=1).to_frame()
    closes = simulate_universe(8, bars, seed=1, sectors=2).to_frame()
    gaps = np.random.default_rng(1).random(closes.shape) < 0.03
    gaps[: WINDOW + 1] = False
    return closes.mask(gaps)


def replay(folder, kills, moments, portfolio):
    prices(portfolio, 500 if portfolio else 3_000).to_csv(folder / "prices.csv")
    source = [str(folder / "prices.csv"), *(PORTFOLIO if portfolio else PAIR)]
    seconds = run(source, folder / "unbroken.db")
    while moments.total() < kills:
        state = folder / f"{moments.total()}.db"
        for _ in range(min(KILLS_A_STATE, kills - moments.total())):
            if run(source, state, random.uniform(0, seconds / 4)):
                break
            moments[caught(state)] += 1
        run(source, state)
        yield outcome(folder / "unbroken.db"), outcome(state)


def at_broker(name, state, bars, portfolio, kill):
    """Trade so many bars, calling ``kill(arguments)`` before each run that is left to finish."""
    closes = prices(portfolio, WINDOW + 1 + bars).to_numpy()
    closes, seconds = (100 * closes / closes[0, 0]).round(2), []
    with running(name) as fake:
        if portfolio:
            fake.list_symbols(closes.shape[1])
        fake.load(closes[: WINDOW + 1])
        arguments = [*fake.symbols, "--broker", fake.broker, "--once", "--cash", "20000"]
        arguments += ["--exchange", fake.exchange] if fake.exchange else []
        arguments += PORTFOLIO if portfolio else PAIR
        for close in closes[WINDOW + 1 :]:
            kill(arguments)
            seconds.append(run(arguments, state))
            fake.add_bar(close)
            fake.now += timedelta(minutes=6)  # Past the wait for a symbol's late price.
        theirs = {"broker_orders": len(fake.orders), "broker_positions": fake.positions}
        return outcome(state) | theirs, sorted(seconds)[bars // 2]


def live(name, folder, kills, moments, portfolio):
    bars, state = max(2, kills // (4 if portfolio else 3)), folder / "killed.db"
    unbroken, seconds = at_broker(name, folder / "unbroken.db", bars, portfolio, lambda _: None)
    dues = iter(round(kills * bar / bars) for bar in range(1, bars + 1))

    def kill(arguments):
        due, longest = next(dues), seconds
        while moments.total() < due:
            if took := run(arguments, state, random.uniform(0, longest)):
                longest = took
            else:
                moments[caught(state)] += 1

    yield unbroken, at_broker(name, state, bars, portfolio, kill)[0]


def compare():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--broker", default="local")
    parser.add_argument("--portfolio", action="store_true")
    given = parser.parse_args()
    libraries = {"local": [], "alpaca": ["alpaca.trading", "alpaca.data"], "ib": ["ib_async"]}
    ours = [
        "__main__",
        "cointel_bt.paper._commands.runner",
        "cointel_bt.cli._paper",
        "rich.progress",
    ]
    PROCESSES.set_forkserver_preload([*ours, *libraries.get(given.broker, ["ccxt"])])
    moments = collections.Counter()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        arguments = Path(folder), given.kills, moments, given.portfolio
        local = given.broker == "local"
        ends = list(replay(*arguments) if local else live(given.broker, *arguments))
    print(f"{moments.total()} kills at the {given.broker} broker:")
    for moment, count in moments.most_common():
        print(f"  {count:3} {moment}")
    print(f"Unbroken: {ends[0][0]}")
    if differing := [killed for unbroken, killed in ends if killed != unbroken]:
        sys.exit(f"DIFFERENT: {differing}")
    print(f"Killed runs that ended the same, to the last bit: {len(ends)} of {len(ends)}")


if __name__ == "__main__":
    compare()
