"""Dated weights, and their file."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt._files import write_text
from cointel_bt.errors import DataError, MissingFileError
from cointel_bt.policies._portfolio.learned.features import ALL_DATA, FEATURES, Data

SHIPPED = Path(__file__).with_name("weights.json")
MAX_BYTES = 5_000_000
#: Weights serve bars up to this many times longer or shorter than those they were fitted on.
BAR_SIZE_RATIO = 2.0
_FORMAT, _VERSION = "cointel learned weights", 1
_LARGEST_WEIGHT = 100.0
_REMEDY = "Give a file made by: cointel train SOURCE --out FILE"


class Fit(NamedTuple):
    """A weight for each feature.

    Attributes:
        date: Every bar that it was fitted on is earlier.
        data: What those bars came with. The features that need more have no weight.
        slow: The weights where reversion cannot pay for trading.
        fast: The weights where trading costs nothing.
        slope: On those bars, a spread's next return for each unit of its weighted features.
    """

    date: np.datetime64
    data: Data
    slow: Floats
    fast: Floats
    slope: float

    def at(self, pace: float) -> Floats:
        """The weights at a ``pace`` from 0, which is slow, to 1."""
        return self.slow + pace * (self.fast - self.slow)


@dataclass(frozen=True)
class Weights:
    """Fits of several dates and kinds of data, all made on bars of one size."""

    bars_per_year: float
    fits: tuple[Fit, ...]

    def known_at(self, time: np.datetime64) -> list[Fit]:
        """The fits that a bar may use."""
        return [fit for fit in self.fits if fit.date <= time]

    def to_dict(self) -> dict[str, Any]:
        """The plain values of the file."""
        fits = [
            {
                "date": str(fit.date),
                "opens": fit.data.opens,
                "volumes": fit.data.volumes,
                "slow": fit.slow.tolist(),
                "fast": fit.fast.tolist(),
                "slope": fit.slope,
            }
            for fit in self.fits
        ]
        head = {"format": _FORMAT, "version": _VERSION, "bars_per_year": self.bars_per_year}
        return {**head, "features": list(FEATURES), "fits": fits}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON atomically, with a line for each fit."""
        write_text(path, json.dumps(self.to_dict()).replace('{"date"', '\n{"date"') + "\n")


def best_fit(fits: list[Fit], data: Data) -> Fit | None:
    """Of the latest fits that ``data`` can serve, the one that uses most of it."""
    usable = [fit for fit in fits if data.has(fit.data)]
    return max(usable, key=lambda fit: (fit.date, ALL_DATA.index(fit.data)), default=None)


def load_weights(path: str | os.PathLike[str] | None) -> Weights:
    """The weights in a file, or for ``None`` the shipped ones."""
    if path is None:
        return _shipped()
    try:
        with Path(path).expanduser().open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise MissingFileError(f"Cannot read {path}: {error.strerror}. {_REMEDY}") from None
    if len(raw) > MAX_BYTES:
        raise DataError(f"{path} is over {MAX_BYTES:,} bytes. {_REMEDY}")
    try:
        values = json.loads(raw)
    except (ValueError, RecursionError):
        raise DataError(
            f"{path} is not JSON, so it holds no weights for learned. {_REMEDY}"
        ) from None
    return weights_from(values, str(path))


def weights_from(values: Any, source: str) -> Weights:
    """The inverse of :meth:`Weights.to_dict`. Errors name ``source``."""
    if not isinstance(values, Mapping) or values.get("format") != _FORMAT:
        raise DataError(f"{source} holds no weights for learned. {_REMEDY}")
    if values.get("version") != _VERSION:
        raise DataError(
            f"{source} has weights of version {values.get('version')!r}, and this release reads "
            f"version {_VERSION}. Upgrade cointel_bt, or train them again."
        )
    try:
        weights = Weights(float(values["bars_per_year"]), tuple(map(_fit, values["fits"])))
        if values["features"] != list(FEATURES):
            raise ValueError("its features are not those of its version")
        if not (weights.fits and 0 < weights.bars_per_year < np.inf):
            raise ValueError("it has no fits, or no size of bar")
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise DataError(f"{source} is damaged: {problem}. {_REMEDY}") from None
    return weights


def _fit(values: Mapping[str, Any]) -> Fit:
    date, data = np.datetime64(str(values["date"]), "D"), Data(values["opens"], values["volumes"])
    slow, fast = both = np.array([values["slow"], values["fast"]], float)
    slope = float(values["slope"])
    if np.isnat(date) or data not in ALL_DATA or not np.isfinite(slope):
        raise ValueError("a fit lacks its date, its kind of data or its slope")
    if slow.shape != (len(FEATURES),) or not (np.abs(both) <= _LARGEST_WEIGHT).all():
        raise ValueError(f"a fit needs {len(FEATURES)} weights within ±{_LARGEST_WEIGHT:g}")
    return Fit(date, data, slow, fast, slope)


@cache
def _shipped() -> Weights:
    return load_weights(SHIPPED)
