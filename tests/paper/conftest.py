import time

import pytest

from cointel_bt.brokers import _pacing
from cointel_bt.paper._execution import executor, order_tracker, reconcile
from cointel_bt.paper._state import journal
from tests.brokers.fakes import running
from tests.paper.support import Trader


class SkippedTime:
    """Moves only when slept on, so that a busy machine cannot make an order late."""

    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        time.sleep(0.001)


@pytest.fixture(autouse=True)
def waited(monkeypatch):
    skipped = SkippedTime()
    for module in (executor, reconcile, order_tracker, _pacing):
        monkeypatch.setattr(module, "time", skipped)
    return skipped


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """Only a power cut could tell."""
    monkeypatch.setattr(journal, "_SYNC", "OFF")


@pytest.fixture
def fake(request):
    with running(getattr(request, "param", "alpaca")) as fake:
        yield fake


@pytest.fixture
def trader(fake, tmp_path):
    return Trader(fake, tmp_path / "pair.db")


@pytest.fixture(autouse=True)
def no_notifications_to_the_developer(monkeypatch):
    monkeypatch.delenv("COINTEL_NOTIFY_URL", raising=False)
