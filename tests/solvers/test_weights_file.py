import pickle
import shutil
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest

from cointel_bt.errors import MissingFileError, StateError
from cointel_bt.solvers import Training, _weights, load_dgm
from tests.solvers.cases import HERE, QUICK

VERSION_1 = HERE / "weights-v1.npz"


def ask(solver):
    return solver.weight(QUICK, -4, 0.5, 1.1)


def test_shipped_solver_loads_once_and_pickles_by_name():
    packed = pickle.dumps(load_dgm())
    assert pickle.loads(packed) is load_dgm()
    assert len(packed) < 100


def test_shipped_weights_were_made_with_the_default_settings():
    stored = _weights.read_archive(_weights.SHIPPED)
    assert Training(**{name: stored[name].item() for name in asdict(Training())}) == Training()


def test_querying_never_imports_torch():
    script = (
        "import sys, cointel_bt, cointel_bt.solvers as s;"
        "s.load_dgm().weight(cointel_bt.Cointelation(0, .2, .1, 2, 0), -4, 1, [1, 99]);"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_version_1_weights_keep_their_meaning():
    assert ask(load_dgm(VERSION_1)) == pytest.approx(-7.4500258873, rel=1e-9)


def test_a_users_weights_are_cached_until_the_file_changes(tmp_path):
    path = shutil.copy(VERSION_1, tmp_path / "mine.npz")
    first = load_dgm(path)
    assert load_dgm(str(path)) is first
    shutil.copy(_weights.SHIPPED, path)
    assert ask(load_dgm(path)) == ask(load_dgm()) != ask(first)
    path.unlink()
    assert ask(pickle.loads(pickle.dumps(first))) == ask(first)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format version 2.*Upgrade"),
        ({"format_version": "one"}, "damaged"),
        ({"matrix_0": np.array([{}])}, "damaged"),
        ({"matrix_0": 1.0}, "holds no network"),
        ({"matrix_1": np.ones((2, 2))}, "do not fit together"),
        ({"matrix_0": np.full((6, 4), np.nan)}, "not numbers"),
    ],
)
def test_unsound_weights_are_refused(tmp_path, change, message):
    np.savez(tmp_path / "bad.npz", **_weights.read_archive(VERSION_1) | change)
    with pytest.raises(StateError, match=message):
        load_dgm(tmp_path / "bad.npz")


@pytest.mark.parametrize("content", [b"", b"date,close", VERSION_1.read_bytes()[:900]])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "bad.npz").write_bytes(content)
    with pytest.raises(StateError, match="another kind of file"):
        load_dgm(tmp_path / "bad.npz")


def test_missing_and_oversized_files_are_refused(tmp_path, monkeypatch):
    with pytest.raises(MissingFileError, match="cointel train"):
        load_dgm(tmp_path / "none.npz")
    with pytest.raises(StateError, match="directory"):
        load_dgm(tmp_path)
    monkeypatch.setattr(_weights, "_MOST_BYTES", 100)
    with pytest.raises(StateError, match="unpacks to more"):
        _weights.read_archive(VERSION_1)
