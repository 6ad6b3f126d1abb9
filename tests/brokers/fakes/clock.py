"""A clock for the adapters and the fakes to share, on which waiting costs nothing."""

import time

from ib_async import Client

from cointel_bt.brokers import _pacing
from tests.brokers.fakes.ib import FakeIB
from tests.brokers.fakes.web import FakeWebVenue


class SkippedTime:
    """Moves only when slept on, so that a busy machine cannot make an order late."""

    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        time.sleep(0.001)


def skip_waits(monkeypatch, *modules):
    """Put the pacer, the fakes' count of requests and these modules on one ``SkippedTime``.

    ib_async waits by its event loop, so for it and the fake IB a second is made short instead.
    The fake's is the shorter, since a busy machine can hold the client up for that long.
    """
    monkeypatch.setattr(Client, "RequestsInterval", Client.RequestsInterval / 50)
    monkeypatch.setattr(FakeIB, "second", FakeIB.second / 100)
    skipped = SkippedTime()
    for module in (_pacing, *modules):
        monkeypatch.setattr(module, "time", skipped)
    monkeypatch.setattr(FakeWebVenue, "timer", staticmethod(skipped.monotonic))
    return skipped
