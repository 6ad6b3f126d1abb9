import pytest

from tests.brokers.fakes.clock import skip_waits


@pytest.fixture(autouse=True)
def waited(monkeypatch):
    return skip_waits(monkeypatch)
