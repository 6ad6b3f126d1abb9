"""Seeded paths of the model, positive at any step size."""

import math
from collections.abc import Sequence

import numpy as np

from cointel_bt._checks import Floats, check_count, check_number
from cointel_bt.errors import SettingError
from cointel_bt.model._calendar import TRADING_DAYS, YEAR
from cointel_bt.model._parameters import Cointelation

START_PRICE = 100.0
MAX_PRICES = 100_000_000
# Splitting a step errs in the spread's variance by (κΔ)²/6, so 0.2% at this κΔ.
_LARGEST_PULL = 0.1
_MAX_SUBSTEPS = 1_000
_BLOCK = 250_000


def simulate(
    model: Cointelation,
    bars: int,
    *,
    seed: int = 0,
    paths: int | Sequence[int] = 1,
    bars_per_year: float = TRADING_DAYS,
) -> Floats:
    """Prices of X and Y, of shape (paths, bars, 2). X starts at 100 and Y at its level.

    X takes exact steps. Y relaxes towards X for half a step, takes exact lognormal noise, and
    relaxes again.

    Args:
        model: The parameters.
        bars: Prices per path, the starting one included. More bars change no earlier one.
        seed: With a path's number, this fixes the path.
        paths: How many paths, or which: ``range(100, 200)`` gives the second hundred.
        bars_per_year: One over the step.

    Example:
        >>> from cointel_bt.model import Cointelation, simulate
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> simulate(model, bars=252, paths=10).shape
        (10, 252, 2)
    """
    check_count("bars", bars, 1, MAX_PRICES)
    check_count("seed", seed, 0)
    check_number("bars_per_year", bars_per_year, above=0, at_most=YEAR)
    if not isinstance(paths, Sequence):
        check_count("paths", paths, 1)
        paths = range(paths)
    check_count("paths × bars", len(paths) * bars, 1, MAX_PRICES)
    substeps = max(1, math.ceil(model.kappa / bars_per_year / _LARGEST_PULL))
    if substeps > _MAX_SUBSTEPS:
        raise SettingError(
            f"kappa = {model.kappa:g} closes any gap within a sliver of a bar. Give at most "
            f"{_MAX_SUBSTEPS * _LARGEST_PULL * bars_per_year:g}, or more bars per year."
        )

    streams = [path_stream(seed, path) for path in paths]
    prices = np.empty((bars, 2, len(streams)))
    prices[0] = [[START_PRICE], [START_PRICE * model.level]]
    block = max(1, max(256, _BLOCK // len(streams)) // substeps)
    with np.errstate(all="ignore"):
        for first in range(1, bars, block):
            steps = min(block, bars - first) * substeps
            noise = np.stack([stream.standard_normal((steps, 2)) for stream in streams], axis=2)
            fine = _advance(model, 1 / bars_per_year / substeps, prices[first - 1], noise)
            prices[first : first + block] = fine[substeps::substeps]
    if not (prices.min() > 1e-100 and prices.max() < 1e100):
        raise SettingError(
            f"Over {bars / bars_per_year:.4g} years these prices leave the range 1e-100 to 1e100. "
            "Give fewer bars, more bars per year, or mu nearer sigma²/2."
        )
    return prices.transpose(2, 0, 1)


def path_stream(seed: int, *key: int) -> np.random.Generator:
    """The random numbers of one path, independent of every other key's."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _advance(model: Cointelation, step: float, start: Floats, noise: Floats) -> Floats:
    """``start``, of shape (2, paths), followed by the prices after each row of noise."""
    root = math.sqrt(step)
    mixed = model.rho * noise[:, 0] + math.sqrt(1 - model.rho**2) * noise[:, 1]
    growth_x = np.exp((model.mu - model.sigma**2 / 2) * step + model.sigma * root * noise[:, 0])
    growth_y = np.exp(-(model.eta**2) / 2 * step + model.eta * root * mixed)
    decay = math.exp(-model.kappa * step / 2)

    x = np.cumprod(np.concatenate([start[:1], growth_x]), axis=0)
    kept = decay**2 * growth_y
    y = np.concatenate([start[1:], (1 - decay) * model.level * (decay * growth_y * x[:-1] + x[1:])])
    for before, after, share in zip(y[:-1], y[1:], kept, strict=True):
        after += share * before
    return np.stack([x, y], axis=1)
