"""Stateful fakes of the outside venues. ``market.FakeVenue`` documents their common controls."""

from contextlib import contextmanager

import pytest

from tests.brokers.fakes.alpaca import FakeAlpaca
from tests.brokers.fakes.binance import FakeBinance
from tests.brokers.fakes.bybit import FakeBybit
from tests.brokers.fakes.ib import FakeIB

FAKES = {"alpaca": FakeAlpaca, "ib": FakeIB, "binanceusdm": FakeBinance, "bybit": FakeBybit}


@contextmanager
def running(name):
    """Start a fake, with its keys and endpoint in the environment for as long as it runs."""
    with FAKES[name]() as fake, pytest.MonkeyPatch.context() as patch:
        for variable, value in fake.env.items():
            patch.setenv(variable, value)
        yield fake
