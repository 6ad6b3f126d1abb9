import io
import sys

import pytest

from cointel_bt.cli import main


@pytest.mark.parametrize(
    ("encoding", "arguments", "expected"),
    [
        ("cp1252", "solve", "mu = 0.05, sigma = 0.2"),
        ("cp1252", "simulate --help", "sqrt year"),
        ("ascii", "study --strategies hold --paths 2 --bars 5 --window 0", "Mean +/- s.e."),
        ("ascii", "simulate --bars 5 --out 日.csv", r"to \u65e5.csv"),
    ],
)
def test_what_a_stream_cannot_encode_is_spelled_out(
    tmp_path, monkeypatch, encoding, arguments, expected
):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(arguments.split()) == 0
    assert expected in stream.buffer.getvalue().decode(encoding)
