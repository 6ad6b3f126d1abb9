"""The checks and the seeded noise that the basket and the generalised SDE share."""

import math
from collections.abc import Iterator

import numpy as np

from cointel_bt._checks import Floats, check_count, check_number
from cointel_bt.errors import SettingError
from cointel_bt.model._calendar import YEAR
from cointel_bt.model._simulation import _LARGEST_PULL, _MAX_SUBSTEPS, MAX_PRICES, path_stream

_BLOCK = 2_000_000


def check_paths(bars: int, seed: int, paths: int, bars_per_year: float, assets: int = 1) -> None:
    """Refuse a simulation that is malformed or too large."""
    check_count("bars", bars, 1, MAX_PRICES)
    check_count("seed", seed, 0)
    check_count("paths", paths, 1, 1_000_000)
    check_number("bars_per_year", bars_per_year, above=0, at_most=YEAR)
    check_count("The number of prices", int(paths) * int(bars) * int(assets), 1, MAX_PRICES)


def count_substeps(name: str, speed: float, bars_per_year: float) -> int:
    """Into how many steps a bar is cut, so that little happens in each."""
    largest = _MAX_SUBSTEPS * _LARGEST_PULL * bars_per_year
    if speed > largest:
        raise SettingError(
            f"{name} is {speed:g}, too quick for these bars. "
            f"Give at most {largest:g}, or more bars per year."
        )
    return max(1, math.ceil(speed / bars_per_year / _LARGEST_PULL))


def noise_blocks(
    seed: int, paths: int, bars: int, substeps: int, width: int
) -> Iterator[tuple[slice, Floats]]:
    """Runs of bars after the first, each with its noise of shape (steps, width, paths)."""
    streams = [path_stream(seed, path) for path in range(paths)]
    block = max(1, _BLOCK // (paths * substeps * width))
    for first in range(1, bars, block):
        rows = slice(first, min(first + block, bars))
        shape = ((rows.stop - first) * substeps, width)
        yield rows, np.stack([stream.standard_normal(shape) for stream in streams], axis=2)


def check_range(values: Floats, largest: float) -> None:
    """Refuse paths that have run away."""
    if not np.abs(values).max() < largest:
        raise SettingError(
            "These paths grow or shrink by more than a factor of 1e100. "
            "Give fewer bars, more bars per year, or a milder drift and volatility."
        )
