"""Weights for every date and kind of data, and how they did on the bars after their dates."""

from collections.abc import Callable, Mapping, Sequence
from itertools import count, product
from typing import NamedTuple

import numpy as np

from cointel_bt._text import stamp
from cointel_bt.engines._choice import run_universe
from cointel_bt.errors import DataError
from cointel_bt.feeds._universe import Universe
from cointel_bt.policies import Learned, Peers
from cointel_bt.policies._portfolio.learned.features import ALL_DATA, Data
from cointel_bt.policies._portfolio.learned.weights import BAR_SIZE_RATIO, Fit, Weights
from cointel_bt.research._train.fitting import Charges, fit
from cointel_bt.research._train.samples import FEWEST_BARS, Sample, next_date, samples_of
from cointel_bt.trading._rules import Rules, cost_rate

#: Of members, in all the universes. Each takes about 120 bytes.
MAX_PRICES = 50_000_000

Progress = Callable[[int, int], None]


class Score(NamedTuple):
    """After costs. The return is the mean for a year."""

    sharpe: float
    mean_return: float


class OutOfSample(NamedTuple):
    """A universe's result on the bars from ``start``, each of which had earlier weights."""

    start: str
    end: str
    scores: dict[str, Score]


def collect(
    universes: Mapping[str, Universe], rules: Rules, progress: Progress
) -> tuple[list[Sample], float]:
    """The samples of all the named universes, and their bars a year."""
    if (prices := sum(map(_prices_of_members, universes.values()))) > MAX_PRICES:
        raise DataError(
            f"The members have {prices:,} prices, and training takes {MAX_PRICES:,}. "
            "Keep fewer with --top or --start."
        )
    done, bars = count(1), sum(max(len(one) - rules.window, 0) for one in universes.values())
    samples, sizes = [], []
    for name, universe in universes.items():
        found, bars_per_year = samples_of(universe, rules, lambda: progress(next(done), bars))
        if not found:
            raise DataError(
                f"{name} has too little to learn from. After a window of {rules.window} bars, it "
                f"needs {FEWEST_BARS} in one year with pairs that can pay their costs. Give more "
                "bars or symbols."
            )
        samples += found
        sizes.append(bars_per_year)
    if max(sizes) > BAR_SIZE_RATIO * min(sizes):
        raise DataError(
            f"The universes have from {min(sizes):,.0f} to {max(sizes):,.0f} bars a year. "
            "Train on bars of one size."
        )
    return samples, float(round(np.median(sizes)))


def fit_walk_forward(
    samples: Sequence[Sample], bars_per_year: float, rules: Rules, progress: Progress
) -> Weights:
    """Fit at the start of every other year and after the last bar, each time on earlier bars."""
    charges = Charges(float(cost_rate(rules)), float(rules.borrow_bps) / 1e4)
    last_day = max(sample.end for sample in samples)
    dates = sorted({min(next_date(sample.end - 1), last_day) for sample in samples})
    fits: list[Fit] = []
    latest: dict[Data, Fit] = {}
    for done, (date, data) in enumerate(product(dates, ALL_DATA), 1):
        if earlier := [one for one in samples if one.end <= date and one.data.has(data)]:
            latest[data] = fit(earlier, date, data, charges, latest.get(data))
            fits.append(latest[data])
        progress(done, len(dates) * len(ALL_DATA))
    return Weights(bars_per_year, tuple(fits))


def out_of_sample(
    universe: Universe, weights: Weights, rules: Rules, progress: Progress
) -> OutOfSample | None:
    """``learned`` with these weights and with the shipped ones, and ``peers``, on the same bars.

    It is ``None`` where too few bars follow the first weights.
    """
    trained = Learned()
    trained.restore_weights(weights.to_dict())
    policies = {"learned": trained, "shipped": Learned(), "peers": Peers()}
    runs = run_universe(universe, policies, rules, progress=progress)
    signals = runs["learned"].signals
    if "pace" not in signals or len(dates := signals["pace"].dropna().index) < FEWEST_BARS:
        return None
    scores = {}
    for name, run in runs.items():
        returns = run.bars["equity"].loc[dates].pct_change()
        year, deviation = run.rules.bars_per_year or 1.0, returns.std()
        sharpe = returns.mean() / deviation * np.sqrt(year) if deviation > 0 else 0.0
        scores[name] = Score(float(sharpe), float(returns.mean() * year))
    return OutOfSample(stamp(dates[0]), stamp(dates[-1]), scores)


def _prices_of_members(universe: Universe) -> int:
    priced = universe.close > 0
    if universe.members is not None:
        priced &= universe.members.mask(universe.times, universe.symbols)
    return int(np.count_nonzero(priced))
