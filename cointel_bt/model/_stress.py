"""Ways in which a pair stops obeying the model.

Each bends a path of the model, so a stressed path and the calm one of the same seed and number
differ by the stress alone, and not at all before it begins.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from cointel_bt._checks import Floats, check_choice, check_number
from cointel_bt._docstrings import lists_fields
from cointel_bt.errors import SettingError
from cointel_bt.model._calendar import TRADING_DAYS
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._simulation import path_stream, simulate

_STRESS_STREAM = 1
_MOST_JUMPS_A_BAR = 100
_BENT_AT_ONCE = 500_000

Streams = Sequence[np.random.Generator]


@dataclass(frozen=True, kw_only=True)
class Stress(ABC):
    """A departure from the model.

    Attributes:
        after: Years before it begins. A study counts them from the first decision.
    """

    after: float = 0.0

    def __post_init__(self) -> None:
        check_number("after", self.after, at_least=0, at_most=10_000)

    @abstractmethod
    def _bend(self, model: Cointelation, step: float, calm: Floats, streams: Streams) -> Floats:
        """What to add to each log return of ``calm``, of shape (paths, bars − 1, 2)."""


@lists_fields
@dataclass(frozen=True, kw_only=True)
class LinkBreak(Stress):
    """The pull stops for good. Y keeps its volatility and correlation, and drifts as X does."""

    after: float = 1.0

    def _bend(self, model: Cointelation, step: float, calm: Floats, streams: Streams) -> Floats:
        returns = np.diff(np.log(calm), axis=1)
        shared = (returns[..., 0] - (model.mu - model.sigma**2 / 2) * step) / model.sigma
        own = math.sqrt(step) * _normals(streams, returns.shape[1])
        noise = model.rho * shared + math.sqrt(1 - model.rho**2) * own
        free = (model.mu - model.eta**2 / 2) * step + model.eta * noise
        return _in_follower(free - returns[..., 1])


@lists_fields
@dataclass(frozen=True, kw_only=True)
class LevelDrift(Stress):
    """The level wanders and carries Y with it, so that part of every gap never closes.

    Attributes:
        volatility: Of the level, per √year.
        trend: Expected growth of the level, per year.
    """

    volatility: float = 0.15
    trend: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("volatility", self.volatility, at_least=0, at_most=10)
        check_number("trend", self.trend, at_least=-10, at_most=10)

    def _bend(self, model: Cointelation, step: float, calm: Floats, streams: Streams) -> Floats:
        noise = self.volatility * math.sqrt(step) * _normals(streams, calm.shape[1] - 1)
        return _in_follower((self.trend - self.volatility**2 / 2) * step + noise)


@lists_fields
@dataclass(frozen=True, kw_only=True)
class Jumps(Stress):
    """Each leg jumps on its own, at Poisson times, by a lognormal factor whose mean is 1.

    Attributes:
        rate: Jumps a year in each leg.
        size: Standard deviation of a jump's logarithm.
        lasting: The share of a jump that moves the level for good. Y closes the rest of the gap
            at the speed kappa.
    """

    rate: float = 2.0
    size: float = 0.08
    lasting: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("rate", self.rate, at_least=0, at_most=1_000)
        check_number("size", self.size, at_least=0, at_most=2)
        check_number("lasting", self.lasting, at_least=0, at_most=1)

    def _bend(self, model: Cointelation, step: float, calm: Floats, streams: Streams) -> Floats:
        check_number("rate per bar", self.rate * step, at_most=_MOST_JUMPS_A_BAR)
        shape = (calm.shape[1] - 1, 2)
        # A stream each for times and sizes, so that more bars change no earlier one.
        timing, sizing = zip(*(stream.spawn(2) for stream in streams), strict=True)
        counts = np.array([stream.poisson(self.rate * step, shape) for stream in timing])
        jumps = self.size * np.sqrt(counts) * _normals(sizing, *shape) - counts * self.size**2 / 2
        if self.lasting == 1:
            return jumps
        from scipy.signal import lfilter  # Slow to import.

        opened = (1 - self.lasting) * (jumps[..., 0] - jumps[..., 1])
        decay = math.exp(-model.kappa * step)
        return jumps + _in_follower(lfilter([0, 1 - decay], [1, -decay], opened))


STRESSES: dict[str, type[Stress]] = {"break": LinkBreak, "drift": LevelDrift, "jumps": Jumps}


def make_stress(stress: str | Stress) -> Stress:
    """A stress as it is, or from text such as ``break`` or ``jumps:rate=4,size=0.1``."""
    if isinstance(stress, Stress):
        return stress
    name, _, settings = str(stress).partition(":")
    check_choice("stress", name.strip(), STRESSES)
    kind, given = STRESSES[name.strip()], {}
    for part in filter(None, settings.split(",")):
        key, _, value = (word.strip() for word in part.partition("="))
        check_choice(f"setting of {name}", key, [field.name for field in fields(kind)])
        try:
            given[key] = float(value)
        except ValueError:
            raise SettingError(f"The stress has {part!r}. Write it as {key}=NUMBER.") from None
    return kind(**given)


def name_of(stress: Stress) -> str:
    """The shortest text that :func:`make_stress` reads as this stress."""
    name = next(name for name, kind in STRESSES.items() if isinstance(stress, kind))
    changed = ",".join(
        f"{field.name}={getattr(stress, field.name):.12g}"
        for field in fields(stress)
        if getattr(stress, field.name) != field.default
    )
    return f"{name}:{changed}" if changed else name


def simulate_stressed(
    model: Cointelation,
    stress: str | Stress,
    bars: int,
    *,
    seed: int = 0,
    paths: int | Sequence[int] = 1,
    bars_per_year: float = TRADING_DAYS,
) -> Floats:
    """The paths of :func:`simulate` under a stress, of shape (paths, bars, 2).

    Args:
        model: The parameters, per year.
        stress: An instance, or ``"break"``, ``"drift"`` or ``"jumps"``, with any settings after a
            colon: ``"jumps:rate=4,size=0.1"``.
        bars: Prices in each path, the starting one included.
        seed: With a path's number, this fixes the path.
        paths: How many paths, or a ``range`` of their numbers.
        bars_per_year: Bars in a year: one over the step.
    """
    stress = make_stress(stress)
    calm = simulate(model, bars, seed=seed, paths=paths, bars_per_year=bars_per_year)
    numbers = paths if isinstance(paths, Sequence) else range(paths)
    return apply_stress(stress, model, calm, seed, numbers, bars_per_year)


def last_calm_bar(stress: Stress, bars: int, bars_per_year: float) -> int:
    """The bar after which the stress begins, or an error if the bars end before then."""
    first = round(stress.after * bars_per_year)
    if first >= bars - 1:
        raise SettingError(
            f"The stress begins after {stress.after:g} years, but the bars span "
            f"{(bars - 1) / bars_per_year:.3g}. Give more bars, or a smaller after=."
        )
    return first


def apply_stress(
    stress: Stress,
    model: Cointelation,
    calm: Floats,
    seed: int,
    paths: Sequence[int],
    bars_per_year: float,
    warm_up: int = 0,
) -> Floats:
    """A bent copy of the numbered paths. The stress's clock starts after ``warm_up`` bars."""
    first = warm_up + last_calm_bar(stress, calm.shape[1] - warm_up, bars_per_year)
    prices, size = calm.copy(order="K"), max(1, _BENT_AT_ONCE // calm.shape[1])
    for at in range(0, len(paths), size):
        streams = [path_stream(seed, path, _STRESS_STREAM) for path in paths[at : at + size]]
        bend = stress._bend(model, 1 / bars_per_year, calm[at : at + size, first:], streams)
        with np.errstate(all="ignore"):
            prices[at : at + size, first + 1 :] *= np.exp(np.cumsum(bend, axis=1))
    if not (prices.min() > 1e-100 and prices.max() < 1e100):
        raise SettingError(
            f"Under {name_of(stress)} these prices leave the range 1e-100 to 1e100. "
            "Give a milder stress, or fewer bars."
        )
    return prices


def _normals(streams: Streams, *shape: int) -> Floats:
    return np.array([stream.standard_normal(shape) for stream in streams])


def _in_follower(returns: Floats) -> Floats:
    return np.stack([np.zeros_like(returns), returns], axis=-1)
