import numpy as np
import pandas as pd
import pytest

from tests.feeds.fake_yahoo import FakeYahoo


@pytest.fixture
def yahoo(tmp_path):
    with FakeYahoo(tmp_path) as fake:
        yield fake


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file and give its path."""

    def write(content, name="prices.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def bars():
    """Sixty days of one symbol, each opening near the close before it."""
    random = np.random.default_rng(1)
    close = 100 * np.exp(np.cumsum(random.normal(0, 0.01, 61)))
    opened, close = close[:-1] * np.exp(random.normal(0, 0.002, 60)), close[1:]
    high, low = np.maximum(opened, close) * 1.003, np.minimum(opened, close) * 0.997
    days = pd.bdate_range("2024-01-02", periods=60, name="date")
    return pd.DataFrame({"open": opened, "high": high, "low": low, "close": close}, days)
