"""A year of `cointel paper run` at a fake broker, with nobody there but a supervisor.

    python benchmarks/paper_year.py [--broker alpaca|ib] [--symbols 200] [--days 252] [--seed 1]

It trades `peers` at the broker's account preset, on the most traded shares in the folder
universes/us_liquid of COINTEL_TEST_DATA. `paper_year_market.py` adds corporate actions, outages and
kills. The runner is a process of its own, whose waits move the broker's clock and take no time.
Whenever it ends it is started again. The goals are checked against the fake's books.
"""

import argparse
import contextlib
import logging
import multiprocessing
import os
import sys
import tempfile
import warnings
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

import numpy as np
from ib_async import Client

from cointel_bt.cli import main as cointel
from cointel_bt.feeds import load_universe
from cointel_bt.feeds._bars import take
from cointel_bt.model._calendar import DAY
from cointel_bt.paper import _live_loop, read_status
from cointel_bt.paper._state import journal

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.paper_year_market import STRANGERS, Market
from tests.brokers.fakes import running

ACCOUNTS = {"alpaca": "alpaca", "ib": "ib-fixed"}
LARGEST_NET_ERROR = 0.02
POLL_SECONDS, RESTART_SECONDS = 7 * 3600, 60
# A lost reply can fail a start. After so many in a row, restarting evidently does not help.
MOST_FAILED_STARTS = 3
# A symbol that is frozen for more days than this is waiting for a person.
LONGEST_FREEZE = 5
# To save time, waits for a broker that is down last so many times as long, up to a limit.
OUTAGE_PATIENCE, OUTAGE_RETRY_SECONDS = 30, 1800
PROCESSES = multiprocessing.get_context("forkserver")
# Runners are forked with their imports done.
PRELOADED = [
    *("benchmarks.paper_year", "cointel_bt.cli._paper", "cointel_bt.paper._commands.runner"),
    *("cointel_bt.paper._commands.flatten", "cointel_bt.brokers._ib.venue", "alpaca.trading"),
    *("cointel_bt.brokers._alpaca.venue", "alpaca.data.historical.corporate_actions"),
]


@dataclass
class Outcome:
    """`halts`, `net_errors` and `differences` are by day, and `left` is by symbol."""

    halts: dict = field(default_factory=dict)
    net_errors: dict = field(default_factory=dict)
    differences: dict = field(default_factory=dict)
    left: dict = field(default_factory=dict)
    days_compared: int = 0
    days_frozen: int = 0
    equity_errors: list = field(default_factory=list)
    starts: int = 0
    orders: int = 0
    happened: dict = field(default_factory=dict)

    @property
    def misses(self):
        """Empty if all four goals are met."""
        unhedged = {day: n for day, n in self.net_errors.items() if abs(n) > LARGEST_NET_ERROR}
        found = {
            "halts": self.halts,
            "net exposure": unhedged,
            "books": self.differences,
            "left after flatten": self.left,
        }
        return {goal: cases for goal, cases in found.items() if cases}


class BrokersClock:
    """Stands in for the module `time` in the runner. A wait is passed on to the market."""

    def __init__(self, pipe):
        self._pipe, self._now = pipe, 0.0

    def monotonic(self):
        return self._now

    def sleep(self, seconds):
        self._pipe.send(seconds)
        self._now += self._pipe.recv()


def command(arguments, environment, pipe, log):
    """Run `cointel paper` in this process, on the broker's clock."""
    os.environ.update(environment)
    os.environ.pop("COINTEL_NOTIFY_URL", None)
    clock = BrokersClock(pipe)
    for name, module in list(sys.modules.items()):
        waits = name.startswith(("cointel_bt.paper.", "cointel_bt.brokers._pacing"))
        if waits and hasattr(getattr(module, "time", None), "monotonic"):
            module.time = clock
    _live_loop.LiveLoop._idle = lambda _, seconds: [clock.sleep(seconds)]
    journal._SYNC = "OFF"  # Only a power cut could tell.
    Client.MaxRequests = 0  # Its throttle goes by the real time.
    with open(log, "a", buffering=1) as sys.stdout:
        sys.stderr = sys.stdout
        code = cointel(["paper", *arguments])
        logging.shutdown()
    os._exit(code)


class Supervisor:
    """Keeps the runner going, and compares the run with the broker every day."""

    def __init__(self, market, folder, cash):
        self.outcome, self._market, self._fake = Outcome(), market, market.fake
        self._state, self._log = folder / "year.db", folder / "year.log"
        self._spare_cash, self._orders_seen = market.fake.cash - cash, 0
        self._frozen_days = {}
        for day in market.days:
            market.at(market.fake.session(day)[1] - timedelta(minutes=1), self._check_exposure)
            market.at(market.moment(day, 23), self._check_books)

    def keep_running(self, arguments, until):
        # The first start sets the user's own shares aside.
        self._run([*arguments, "--once", "--difference", "theirs"], until)
        failures = 0
        while self._fake.now < until:
            self.outcome.starts += 1
            began, code = self._fake.now, self._run(arguments, until)
            at_once = self._fake.now < began + timedelta(seconds=POLL_SECONDS)
            failures = failures + 1 if code >= 0 and at_once and not self._fake.down else 0
            if halted := failures >= MOST_FAILED_STARTS:
                self._note_halt(f"exit {code}: {self._log.read_text().splitlines()[-1]}")
            self._wait(DAY if halted else RESTART_SECONDS)

    def flatten(self):
        self._fake.heal()
        self._run(["flatten"], self._fake.now + timedelta(hours=1))
        self.outcome.left = self._market.runs_shares()

    def _run(self, arguments, until):
        ours, theirs = PROCESSES.Pipe()
        arguments = [*arguments, "--state", str(self._state)]
        process = PROCESSES.Process(
            target=command, args=(arguments, dict(os.environ), theirs, self._log)
        )
        process.start()
        theirs.close()
        self._market.kill = process.kill
        with ours, contextlib.suppress(EOFError, OSError):
            while self._fake.now + timedelta(0, seconds := ours.recv()) < until:
                ours.send(self._wait(seconds))
            self._market.wait((until - self._fake.now).total_seconds())
            process.kill()
        process.join()
        return process.exitcode

    def _wait(self, seconds):
        if self._fake.down:
            seconds = min(seconds * OUTAGE_PATIENCE, max(seconds, OUTAGE_RETRY_SECONDS))
        self._market.wait(seconds)
        return seconds

    def _note_halt(self, reason):
        self.outcome.halts.setdefault(self._today, reason)

    @property
    def _today(self):
        return str((self._fake.now - timedelta(hours=6)).date())

    def _equity(self):
        """The run's, by the broker's books."""
        market = self._market
        return self._fake.equity - self._spare_cash - market.worth(market.users) - market.users_cash

    def _check_exposure(self):
        traded, self._orders_seen = (
            len(self._fake.orders) > self._orders_seen,
            len(self._fake.orders),
        )
        if traded:
            net = self._market.worth(self._market.runs_shares()) / self._equity()
            target = sum(read_status(self._state)["targets"].values())
            self.outcome.net_errors[self._today] = net - target

    def _check_books(self):
        if self._fake.down:
            return
        status, held = read_status(self._state), self._market.runs_shares()
        self._frozen_days = {name: self._frozen_days.get(name, 0) + 1 for name in status["frozen"]}
        self.outcome.days_frozen += bool(self._frozen_days)
        stuck = [
            status["frozen"][name] for name, n in self._frozen_days.items() if n > LONGEST_FREEZE
        ]
        if reason := status["halted"] or status["stopped"] or stuck:
            self._note_halt(reason)
        booked = status["positions"]
        pairs = {name: (booked.get(name, 0), held.get(name, 0)) for name in {*booked, *held}}
        if differing := {name: two for name, two in pairs.items() if abs(two[0] - two[1]) > 1e-5}:
            self.outcome.differences[self._today] = differing
        self.outcome.days_compared += 1
        if status["last_bar"] == self._today:
            self.outcome.equity_errors.append(status["equity"] / self._equity() - 1)


def simulate(broker, prices, folder, *, window, rounds, seed, cash=100_000):
    """Trade all of `prices` that follow the warm-up, and flatten during the last day."""
    PROCESSES.set_forkserver_preload(PRELOADED)
    with running(broker) as fake:
        fake.cash, fake.fixed_pricing, fake.second = 3.0 * cash, True, 0.0
        market = Market(fake, prices, window, rounds, seed)
        supervisor = Supervisor(market, folder, cash)
        arguments = ["run", *market.members, "--portfolio", "--strategy", "peers"]
        arguments += ["--broker", broker, "--account", ACCOUNTS[broker], "--borrow-bps", "0"]
        arguments += ["--cash", str(cash), "--window", str(window), "--poll", str(POLL_SECONDS)]
        supervisor.keep_running(arguments, until=market.moment(market.days[-1], 11))
        supervisor.flatten()
    supervisor.outcome.orders, supervisor.outcome.happened = len(fake.orders), dict(market.happened)
    return supervisor.outcome


def most_traded(symbols, window, days):
    """Of the shares with every price, those that traded most during the warm-up."""
    if not (data := os.environ.get("COINTEL_TEST_DATA")):
        sys.exit("Set COINTEL_TEST_DATA to the folder that holds universes/us_liquid.")
    with warnings.catch_warnings(action="ignore"):  # They are about other shares than these.
        prices = load_universe(Path(data, "universes", "us_liquid"), start="2020-01-01")
    prices = take(prices, slice(-window - 1 - days, None))
    traded = np.median((prices.volume * prices.unadjusted)[:window], axis=0)
    traded[~(prices.close > 0).all(axis=0) | ~np.char.isalpha(prices.symbols)] = 0
    traded[np.array(prices.symbols) == "SPY"] = 0  # The fake of IB lists its own.
    return take(prices, columns=np.argsort(-traded)[: symbols + STRANGERS])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--broker", choices=ACCOUNTS, default="alpaca")
    defaults = {"symbols": 200, "days": 252, "window": 504, "rounds": 3, "seed": 1, "cash": 100_000}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--out", type=Path, help="a new folder, to keep the state and the log")
    given = vars(parser.parse_args())
    prices = most_traded(given.pop("symbols"), given["window"], given.pop("days"))
    with tempfile.TemporaryDirectory() as scratch:
        if folder := given.pop("out"):
            folder.mkdir()
        outcome = simulate(prices=prices, folder=folder or Path(scratch), **given)
    nets, equities = (
        np.abs(list(one)) for one in (outcome.net_errors.values(), outcome.equity_errors)
    )
    print(", ".join(f"{n} {kind}" for kind, n in sorted(outcome.happened.items())))
    print(f"{outcome.orders:,} orders and {outcome.starts} starts")
    print(f"Days with a halt: {len(outcome.halts)}; with a symbol frozen: {outcome.days_frozen}")
    print(f"Net exposure off its target, after {len(nets)} trades: ", end="")
    print(f"{np.median(nets):.2%} at the median, and {nets.max():.2%} at most")
    print(
        f"Days on which positions differed: {len(outcome.differences)} of {outcome.days_compared}"
    )
    print(
        f"Equity off the broker's: {equities[-1]:.3%} at the end, and {equities.max():.3%} at most"
    )
    print(f"Positions left after flatten: {len(outcome.left)}")
    for goal, cases in outcome.misses.items():
        print(f"Missed, {goal}:", *list(cases.items())[:8], sep="\n  ")
    sys.exit(bool(outcome.misses))


if __name__ == "__main__":
    main()
