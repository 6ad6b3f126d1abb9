"""The kinds of move that ``learned`` tells apart, and the sums of them that it weighs."""

from typing import NamedTuple

import numpy as np

from cointel_bt._checks import Floats, Indices


class Kind(NamedTuple):
    """A number for each symbol and bar, in units of a return, and the data that it needs."""

    meaning: str
    needs_opens: bool = False
    needs_volumes: bool = False


#: In the order in which :meth:`Moves._kinds` computes them.
KINDS = {
    "return": Kind("Any move"),
    "direction": Kind("Direction alone"),
    "jump": Kind("Jumps"),
    "traded": Kind("Moves on heavy volume", needs_volumes=True),
    "quiet": Kind("Moves on light volume", needs_volumes=True),
    "news": Kind("Overnight news", needs_opens=True, needs_volumes=True),
    "volume": Kind("Unusual volume", needs_volumes=True),
    "overnight": Kind("Overnight moves", needs_opens=True),
}
#: Exponentially weighted sums: a kind, and a half-life in bars.
RECENT = (
    *(("return", 2), ("return", 8), ("return", 32), ("return", 128)),
    *(("jump", 8), ("jump", 32), ("direction", 8), ("traded", 8), ("quiet", 2), ("volume", 32)),
    *(("overnight", 8), ("overnight", 32), ("news", 8)),
)
#: Sums over the bars that lay just ahead at this point of earlier quarters or years.
SEASONAL = (("return", "quarter"), ("return", "year"), ("volume", "quarter"))
#: For each season, in years: how long ago its stretches begin, and how long each is.
_SEASONS = {"quarter": ((0.25, 0.5, 0.75, 1.0), 1 / 25), "year": ((1.0, 2.0), 1 / 12)}

FEATURES = tuple(f"{kind}_{memory}" for kind, memory in (*RECENT, *SEASONAL))
#: For each feature, the position of its kind.
KIND_OF = np.array([list(KINDS).index(kind) for kind, _ in (*RECENT, *SEASONAL)])
DECAYS = 0.5 ** (1 / np.array([[half_life] for _, half_life in RECENT]))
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


def kernels(bars: int, bars_per_year: float) -> Floats:
    """How much a move counts in each feature at each age, of shape (features, bars)."""
    ages = np.arange(bars)
    seasonal = np.zeros((len(SEASONAL), bars))
    for row, (_, season) in zip(seasonal, SEASONAL, strict=True):
        starts, years = _SEASONS[season]
        length = max(1, round(years * bars_per_year))
        for start in starts:
            oldest = round(start * bars_per_year)
            row[max(oldest - length, 0) : oldest] = (length * len(starts)) ** -0.5
    return np.vstack([SCALES * DECAYS**ages, seasonal])
