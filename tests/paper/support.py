"""Running the paper trader in tests."""

import itertools

import pytest

from cointel_bt.brokers._venue import Venue
from cointel_bt.feeds._bars import take
from cointel_bt.paper import Guards, LiveBroker, _live_loop
from cointel_bt.paper._commands import runner
from cointel_bt.paper._commands.flatten import flatten_run
from cointel_bt.paper._commands.status import read_status
from cointel_bt.paper._state.journal import Journal
from cointel_bt.trading import Rules
from tests.brokers.fakes import FAKES
from tests.support import Scripted

every_broker = pytest.mark.parametrize("fake", list(FAKES), indirect=True)
#: At the fakes' prices of 100 and 50, and 10,000 of cash: 30 of x against 60 of y.
LONG, SHORT = (0.3, -0.3), (-0.3, 0.3)


class Killed(BaseException):
    """Stands for kill -9: nothing catches it, and nothing is stored on its way out."""


def first(pair, bars):
    return take(pair, slice(bars))


def trade(source, state, policy, **options):
    return runner.run(LiveBroker(source, state, **options), policy, lambda *_: None)


def die_sending(trader, monkeypatch, number, *, sent):
    """Run, and die around the n-th order, counted from 1."""
    submit, count = Venue.submit, itertools.count(1)

    def mortal(venue, order):
        if next(count) < number:
            return submit(venue, order)
        if sent:
            submit(venue, order)
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Venue, "submit", mortal)
        trader.run()


def between_polls(monkeypatch, *actions):
    """Do one action after each poll of a runner that stays up, and then stop it."""
    actions = list(actions)

    def idle(loop, seconds):
        if actions:
            actions.pop(0)()
        else:
            loop.stop_asked = lambda: True
        return [None]

    monkeypatch.setattr(_live_loop.LiveLoop, "_idle", idle)


def events(state):
    with Journal.to_read(state) as journal:
        return [(event.kind, event.reason) for event in journal.events()]


def kinds(state):
    return [kind for kind, _ in events(state)]


class Trader:
    """Each ``run`` is a new start with ``--once``, on the same state and against a fake."""

    def __init__(self, fake, state):
        self.fake, self.state = fake, state
        self.x, self.y = fake.symbols
        self.policy = Scripted((LONG,))
        self.rules = Rules(cash=10_000, window=20, cost_bps=0, borrow_bps=0, lot=1)

    def script(self, *targets):
        self.policy = Scripted(targets)
        return self

    @property
    def options(self):
        fake = self.fake
        venue = {"broker": fake.broker, "exchange": fake.exchange, "interval": fake.interval}
        return {**venue, "rules": self.rules, "once": True, "patience": 6.0}

    def run(self, **options):
        guards = {name: options.pop(name) for name in list(options) if name.startswith("max_")}
        options = {**self.options, "guards": Guards(**guards), **options}
        return trade(self.fake.symbols, self.state, self.policy, **options)

    def flatten(self, **options):
        options = {"real_money": False, "difference": None, "patience": 6.0, **options}
        return flatten_run(self.state, **options)

    @property
    def status(self):
        return read_status(self.state)

    @property
    def held(self):
        """At the broker."""
        return tuple(self.fake.positions.get(symbol, 0) for symbol in self.fake.symbols)

    @property
    def booked(self):
        return tuple(self.status["positions"].values())

    @property
    def orders(self):
        return [(order.symbol, order.quantity) for order in self.fake.orders]

    def reasons(self, kind):
        return " ".join(reason for found, reason in events(self.state) if found == kind)
