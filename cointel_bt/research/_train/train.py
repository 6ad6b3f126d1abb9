"""Weights for every date and kind of data, and how they did on the bars after their dates."""

from collections.abc import Callable, Sequence
from itertools import count, product

import numpy as np

from cointel_bt.feeds._universe import Universe
from cointel_bt.policies._portfolio.learned.features import ALL_DATA, Data
from cointel_bt.policies._portfolio.learned.weights import Fit, Weights
from cointel_bt.research._train.fitting import Charges, fit
from cointel_bt.research._train.samples import (
    YEARS_BETWEEN_FITS,
    Sample,
    samples_of,
)
from cointel_bt.trading._rules import Rules, cost_rate

Progress = Callable[[int, int], None]


def collect(
    universes: Sequence[Universe], rules: Rules, progress: Progress
) -> tuple[list[Sample], float]:
    """The samples of all the universes, and their bars a year."""
    done, bars = count(1), sum(max(len(one) - rules.window, 0) for one in universes)
    samples, sizes = [], []
    for universe in universes:
        found, bars_per_year = samples_of(universe, rules, lambda: progress(next(done), bars))
        samples += found
        sizes.append(bars_per_year)
    return samples, float(round(np.median(sizes)))


def fit_walk_forward(
    samples: Sequence[Sample], bars_per_year: float, rules: Rules, progress: Progress
) -> Weights:
    """Fit at the start of every other year and after the last bar, each time on earlier bars."""
    charges = Charges(float(cost_rate(rules)), float(rules.borrow_bps) / 1e4)
    last_day = max(sample.end for sample in samples)
    dates = sorted({min(_next_date(sample.end), last_day) for sample in samples})
    fits: list[Fit] = []
    latest: dict[Data, Fit] = {}
    for done, (date, data) in enumerate(product(dates, ALL_DATA), 1):
        earlier = [one for one in samples if one.end <= date and one.data.has(data)]
        if earlier:
            latest[data] = fit(earlier, date, data, charges, latest.get(data))
            fits.append(latest[data])
        progress(done, len(dates) * len(ALL_DATA))
    return Weights(bars_per_year, tuple(fits))


def _next_date(end: np.datetime64) -> np.datetime64:
    """The first date of fitting that is not before ``end``."""
    period = (end - 1).astype("datetime64[Y]").astype(int) // YEARS_BETWEEN_FITS
    return np.datetime64(int(period + 1) * YEARS_BETWEEN_FITS, "Y").astype("datetime64[D]")
