"""The kinds of move that ``learned`` tells apart, and the sums of them that it weighs."""

from typing import NamedTuple

import numpy as np

from cointel_bt._checks import Floats, Indices


class Kind(NamedTuple):
    """A number for each symbol and bar, in units of a return, its sums, and what it needs."""

    meaning: str
    half_lives: tuple[int, ...]
    needs_opens: bool = False
    needs_volumes: bool = False


#: In the order in which :class:`Moves` computes them.
KINDS = {
    "return": Kind("Any move", (2, 8, 32, 128)),
    "jump": Kind("Jumps", (2, 8, 32, 128)),
    "heavy": Kind("Moves on heavy volume", (2, 8), needs_volumes=True),
    "quiet": Kind("Moves on light volume", (2, 8), needs_volumes=True),
    "volume": Kind("Unusual volume", (8, 32), needs_volumes=True),
    "overnight": Kind("Overnight moves", (2, 8, 32), needs_opens=True),
    "news": Kind("Overnight news", (2, 8), needs_opens=True, needs_volumes=True),
}
#: A feature is an exponentially weighted sum of one kind, with a half-life in bars.
_SUMS = [(name, half_life) for name, kind in KINDS.items() for half_life in kind.half_lives]

FEATURES = tuple(f"{name}_{half_life}" for name, half_life in _SUMS)
#: For each feature, the position of its kind.
KIND_OF = np.array([list(KINDS).index(name) for name, _ in _SUMS])
DECAYS = 0.5 ** (1 / np.array([[half_life] for _, half_life in _SUMS]))
#: Gives the sum of independent moves the variance of one.
SCALES = np.sqrt(1 - DECAYS**2)


class Data(NamedTuple):
    """What prices come with, besides closes."""

    opens: bool
    volumes: bool

    def __str__(self) -> str:
        names = ["closes alone", "closes and volumes", "opens and closes"]
        return [*names, "opens, closes and volumes"][2 * self.opens + self.volumes]

    @property
    def features(self) -> Indices:
        """The positions of the features that can be computed from it."""
        usable = [self.has(Data(one.needs_opens, one.needs_volumes)) for one in KINDS.values()]
        return np.flatnonzero(np.array(usable)[KIND_OF])

    def has(self, other: "Data") -> bool:
        """Whether it holds all that ``other`` does."""
        return self.opens >= other.opens and self.volumes >= other.volumes


ALL_DATA = tuple(Data(opens, volumes) for opens in (False, True) for volumes in (False, True))


def kernels(bars: int) -> Floats:
    """How much a move counts in each feature at each age, of shape (features, bars)."""
    return SCALES * DECAYS ** np.arange(bars)
