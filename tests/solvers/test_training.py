import shutil
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch

from cointel_bt.errors import MissingExtraError, OutputError, SettingError, StateError
from cointel_bt.solvers import Training, _gated, _residual, _training, _weights, load_dgm, train_dgm
from cointel_bt.solvers._accuracy import measure
from cointel_bt.solvers._network import Network
from tests.solvers.cases import HERE

TINY = Training(steps=30, batch=16, width=4, layers=1)
TINY_FLAGS = ("--steps", 30, "--batch", 16, "--width", 4, "--layers", 1)


def interrupt(done, total):
    if done == 25:
        raise KeyboardInterrupt


def doubles(layers):
    matrices = _gated.initial_matrices(np.random.default_rng(0), 5, 3, 6, layers)
    return [matrix.detach().double() for matrix in matrices]


def test_derivatives_carried_forward_equal_autograd():
    matrices = doubles(3)
    points = torch.tensor(np.random.default_rng(1).normal(size=(9, 5)), requires_grad=True)
    value = _gated.forward(matrices, points)[:, 2]
    (first,) = torch.autograd.grad(value.sum(), points, create_graph=True)
    (second,) = torch.autograd.grad(first[:, 1].sum(), points)
    true = value, first[:, 0], first[:, 1], second[:, 1]
    for part, expected in zip(_gated.forward_jet(matrices, points), true, strict=True):
        torch.testing.assert_close(part[:, 2], expected, rtol=1e-10, atol=1e-13)


def test_the_loss_is_the_equations_residual_of_what_numpy_answers():
    matrices = doubles(2)
    network = Network([matrix.numpy() for matrix in matrices])
    models, u, xi = _residual.draw_points(np.random.default_rng(3), 20)
    found = _residual.residual(matrices, models, u, xi).numpy()
    for i in range(20):
        a, d, q, e = models.a[i], models.d[i], models.q[i], 1e-3
        theta, near = 2 * u[i] / (1 - u[i]) / q, xi[i] + np.array([-e, 0, e])
        h, before, after = (network.level(models[[i]], theta + t, near) for t in (0, -1e-6, 1e-6))
        slope, m, p = (h[2] - h[0]) / (2 * e), (1 - np.exp(a * xi[i])) / a, q * q
        rate = np.diff(h, 2)[0] / e**2 + slope**2 + (p * m + d) * slope + p * (p - 1) * m * m / 4
        true = (rate - (after[1] - before[1]) / 2e-6) / ((q - 1) * q * (1 + q * m * m / 4))
        assert found[i] == pytest.approx(true, abs=1e-5)


def test_training_on_the_residual_brings_the_weights_near_the_truth(tmp_path):
    errors = []
    for steps in (1, 300):
        settings = Training(steps=steps, batch=128, width=12, layers=1, rate=0.03)
        solver = load_dgm(train_dgm(tmp_path / f"{steps}.npz", settings=settings))
        errors.append(np.median(measure(solver, 7, seed=0).weight))
    assert errors[1] < min(0.03, errors[0] / 4)


def test_an_interrupted_run_resumes_to_the_very_same_weights(tmp_path, monkeypatch):
    monkeypatch.setattr(_training, "_STEPS_A_CHECKPOINT", 12)
    whole = _weights.read_archive(train_dgm(tmp_path / "whole.npz", settings=TINY))
    with pytest.raises(KeyboardInterrupt):
        train_dgm(tmp_path / "cut.npz", settings=TINY, progress=interrupt)
    assert not (tmp_path / "cut.npz").exists()
    seen = []
    train_dgm(tmp_path / "cut.npz", settings=TINY, progress=lambda done, _: seen.append(done))
    assert seen == list(range(25, 31))
    np.testing.assert_equal(_weights.read_archive(tmp_path / "cut.npz"), whole)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut.npz", "whole.npz"]


def test_a_checkpoint_of_other_settings_is_refused_and_kept(tmp_path):
    checkpoint = shutil.copy(HERE / "checkpoint-v1.npz", tmp_path / "w.checkpoint.npz")
    with pytest.raises(StateError, match="a run with seed 0"):
        train_dgm(tmp_path / "w.npz", settings=replace(TINY, seed=5))
    assert checkpoint.read_bytes() == (HERE / "checkpoint-v1.npz").read_bytes()


@pytest.mark.parametrize("change", [{"done": -1}, {"mean_0": np.ones(2)}, {"rate": np.ones(2)}])
def test_a_damaged_checkpoint_is_refused(tmp_path, change):
    stored = _weights.read_archive(HERE / "checkpoint-v1.npz")
    np.savez(tmp_path / "w.checkpoint.npz", **stored | change)
    with pytest.raises(StateError, match="Delete it"):
        train_dgm(tmp_path / "w.npz", settings=TINY)


def test_a_bad_path_or_a_missing_torch_fails_before_any_step(tmp_path, monkeypatch):
    (tmp_path / "prices.csv").write_text("kept")
    with pytest.raises(SettingError, match=r"ends in \.npz"):
        train_dgm(tmp_path / "prices.csv", progress=pytest.fail)
    with pytest.raises(OutputError):
        train_dgm(tmp_path / "prices.csv" / "w.npz", progress=pytest.fail)
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(MissingExtraError, match=r"\[train\]"):
        train_dgm(tmp_path / "w.npz")


def test_the_command_resumes_a_version_1_checkpoint_and_judges_the_result(cointel):
    shutil.copy(HERE / "checkpoint-v1.npz", "dgm.checkpoint.npz")
    outcome = cointel("train", *TINY_FLAGS, "--json")
    assert "Resuming" in outcome.err
    assert "err by more than 1%" in outcome.err
    assert outcome.json["largest_weight_error"] > outcome.json["median_weight_error"] > 0.01
    true = _weights.read_archive(HERE / "weights-v1.npz")["matrix_1"]
    assert _weights.read_archive("dgm.npz")["matrix_1"] == pytest.approx(true, abs=1e-4)


@pytest.mark.parametrize("flag", ["--steps", "--batch", "--width", "--layers", "--rate", "--seed"])
def test_the_command_refuses_bad_settings(cointel, flag):
    outcome = cointel("train", flag, -1)
    assert outcome.status == 2
    assert f"{flag[2:]} is -1" in outcome.err


def test_a_field_added_to_the_settings_changes_neither_format(tmp_path):
    @dataclass(frozen=True)
    class Later(Training):
        added: float = 1.0

    shutil.copy(HERE / "checkpoint-v1.npz", tmp_path / "w.checkpoint.npz")
    written = train_dgm(tmp_path / "w.npz", settings=Later(**vars(TINY)))
    assert set(np.load(written)) == set(np.load(HERE / "weights-v1.npz"))
