"""Training the one network that serves every pair."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cointel_bt._checks import check_count, check_number
from cointel_bt._lazy import require
from cointel_bt.errors import SettingError, StateError
from cointel_bt.solvers import _weights as files
from cointel_bt.solvers._ansatz import INPUTS, OUTPUTS

if TYPE_CHECKING:
    from cointel_bt.solvers._soap import Soap

_STEPS_A_CHECKPOINT = 500
_WARM_UP = 100
#: The settings in a file of version 1. A field added to ``Training`` is not among them.
_STORED = ("steps", "batch", "width", "layers", "rate", "seed")


@dataclass(frozen=True, kw_only=True)
class Training:
    """How to train. The defaults made the shipped weights.

    Attributes:
        steps: Descent steps, each on a fresh batch.
        batch: Random points a step.
        width: Units in each gate.
        layers: Gated layers.
        rate: Peak learning rate. It decays to zero at the last step.
        seed: Fixes the starting weights and every batch.
    """

    steps: int = 45_000
    batch: int = 512
    width: int = 32
    layers: int = 2
    rate: float = 0.007
    seed: int = 0

    def __post_init__(self) -> None:
        check_count("steps", self.steps, 1, 100_000_000)
        check_count("batch", self.batch, 1, 16_384)
        check_count("width", self.width, 1, files.MOST_WIDTH)
        check_count("layers", self.layers, 1, files.MOST_LAYERS)
        check_number("rate", self.rate, above=0, at_most=1)
        check_count("seed", self.seed, 0, 2**63 - 1)

    def rate_at(self, number: int) -> float:
        """The learning rate at a step.

        Args:
            number: The step, counted from 1.
        """
        return self.rate * min(number / _WARM_UP, 1) * (1 - (number - 1) / self.steps) ** 1.5


def checkpoint_of(path: str | os.PathLike[str]) -> Path:
    """Where the training of ``path`` keeps its checkpoint."""
    return Path(f"{os.fspath(path).removesuffix('.npz')}.checkpoint.npz")


def train_dgm(
    path: str | os.PathLike[str],
    *,
    settings: Training | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Path:
    """Train on the equation's residual, and write weights that :func:`load_dgm` reads.

    A checkpoint beside ``path`` is kept up to date until the end. Calling again with the same
    settings resumes from it, and ends with the very weights of an unbroken run.

    Args:
        path: The ``.npz`` file to write.
        settings: By default, those of the shipped weights.
        progress: Called with the steps done and the steps in all.
    """
    settings = settings or Training()
    if Path(path).suffix != ".npz" or Path(path).is_dir():
        raise SettingError(f"Cannot keep weights in {path}. Give a file name that ends in .npz.")
    require("torch", "train")
    from cointel_bt.solvers._gated import initial_matrices, one_thread
    from cointel_bt.solvers._soap import Soap

    random = np.random.default_rng([settings.seed, 0])
    optimiser = Soap(initial_matrices(random, INPUTS, OUTPUTS, settings.width, settings.layers))
    checkpoint, header = checkpoint_of(path), {key: getattr(settings, key) for key in _STORED}
    done = _resume(checkpoint, optimiser, settings) if checkpoint.exists() else 0
    with one_thread():
        for number in range(done + 1, settings.steps + 1):
            # Also before the first step, so that a path that cannot be written fails at once.
            if (number - 1) % _STEPS_A_CHECKPOINT == 0:
                stored = {**header, **optimiser.arrays(), "done": number - 1}
                files.write_archive(checkpoint, stored)
            _descend(optimiser, settings, number)
            if progress:
                progress(number, settings.steps)
    weights = {key: value for key, value in optimiser.arrays().items() if key.startswith("matrix")}
    files.write_archive(path, {**header, **weights})
    checkpoint.unlink(missing_ok=True)
    return Path(path)


def _descend(optimiser: "Soap", settings: Training, number: int) -> None:
    from cointel_bt.solvers._residual import loss

    # Seeded by step, so that a checkpoint needs no generator's state.
    value = loss(optimiser.matrices, np.random.default_rng([settings.seed, number]), settings.batch)
    if not math.isfinite(value.item()):
        raise SettingError(
            f"Training diverged at step {number}. Give a rate below {settings.rate}."
        )
    optimiser.step(value, settings.rate_at(number), number)


def _resume(checkpoint: Path, optimiser: "Soap", settings: Training) -> int:
    """Restore the optimiser, and return the steps already done."""
    stored = files.read_archive(checkpoint)
    remedy = "Delete it to start afresh."
    if any(name not in stored or stored[name].shape for name in [*_STORED, "done"]):
        raise StateError(f"{checkpoint} is not a checkpoint. {remedy}")
    changed = [f"{k} {stored[k]}" for k in _STORED if stored[k].item() != getattr(settings, k)]
    if changed:
        raise StateError(
            f"{checkpoint} belongs to a run with {', '.join(changed)}. "
            "Give the same to resume it, or delete it to start afresh."
        )
    done = stored["done"].item()
    if not (isinstance(done, int) and 0 <= done < settings.steps and optimiser.restore(stored)):
        raise StateError(f"{checkpoint} is damaged. {remedy}")
    return done
