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
