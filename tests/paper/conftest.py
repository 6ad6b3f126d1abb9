import pytest

from cointel_bt.paper._execution import executor, order_tracker, reconcile
from cointel_bt.paper._state import journal
from tests.brokers.fakes import running
from tests.brokers.fakes.clock import skip_waits
from tests.paper.support import Trader


@pytest.fixture(autouse=True)
def waited(monkeypatch):
    return skip_waits(monkeypatch, executor, reconcile, order_tracker)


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
