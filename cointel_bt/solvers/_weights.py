"""Weights and checkpoints on disk: npz archives of plain arrays, never pickles."""

import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt._files import replacing
from cointel_bt.errors import MissingFileError, StateError
from cointel_bt.solvers._ansatz import INPUTS, OUTPUTS

SHIPPED = Path(__file__).with_name("dgm-v1.npz")
FORMAT_VERSION = 1
MOST_WIDTH, MOST_LAYERS = 256, 8
#: Unpacked. A checkpoint of the largest network takes 75 MB.
_MOST_BYTES = 200_000_000


def matrix_shapes(inputs: int, outputs: int, width: int, layers: int) -> list[tuple[int, int]]:
    """The first layer, each layer's three gates and its candidate, and the last layer."""
    rows = width + inputs + 1
    return [(inputs + 1, width), *[(rows, 3 * width), (rows, width)] * layers, (width + 1, outputs)]


def write_archive(path: str | os.PathLike[str], arrays: Mapping[str, Any]) -> None:
    """Write arrays atomically, with the format version."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def read_archive(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """The arrays of a file that :func:`write_archive` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                raise unusable(path, f"it unpacks to more than {_MOST_BYTES // 10**6} MB")
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
            }
        version = int(arrays["format_version"].item())
    except FileNotFoundError as error:
        raise MissingFileError(f"{path} does not exist. Make it with: cointel train") from error
    except OSError as error:
        raise unusable(path, str(error.strerror or error).lower()) from error
    except _DAMAGE as error:
        raise unusable(path, "it is damaged, or is another kind of file") from error
    if version > FORMAT_VERSION:
        raise StateError(
            f"{path} has format version {version}, and this cointel_bt reads up to "
            f"{FORMAT_VERSION}. Upgrade cointel_bt."
        )
    return arrays


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    MemoryError,
    OverflowError,
    RuntimeError,
    TypeError,
    ValueError,
)


def matrices_in(arrays: Mapping[str, np.ndarray], path: str | os.PathLike[str]) -> list[Floats]:
    """The network in an archive, checked."""
    matrices: list[np.ndarray] = []
    while (name := f"matrix_{len(matrices)}") in arrays:
        matrices.append(arrays[name])
    if len(matrices) < 4 or matrices[0].ndim != 2:
        raise unusable(path, "it holds no network")
    expected = matrix_shapes(INPUTS, OUTPUTS, matrices[0].shape[1], len(matrices) // 2 - 1)
    if [matrix.shape for matrix in matrices] != expected:
        raise unusable(path, "its matrices do not fit together")
    if not all(m.dtype.kind == "f" and (np.abs(m) < 1e6).all() for m in matrices):
        raise unusable(path, "some of its weights are huge or not numbers")
    return [matrix.astype(float) for matrix in matrices]


def unusable(path: str | os.PathLike[str], cause: str) -> StateError:
    """The error for a file that is not ours, or is damaged."""
    return StateError(f"Cannot use {path}: {cause}. Give a file that `cointel train` wrote.")
