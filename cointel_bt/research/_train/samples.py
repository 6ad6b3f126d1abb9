"""What ``learned`` would have seen in a universe: a portfolio for each feature, on every bar."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cointel_bt._checks import Floats, Indices
from cointel_bt.engines._batch import trading_steps
from cointel_bt.feeds._universe import Universe
from cointel_bt.policies._portfolio.decider import PortfolioDecider
from cointel_bt.policies._portfolio.learned.features import FEATURES, Data
from cointel_bt.policies._portfolio.learned.policy import Learned
from cointel_bt.policies._portfolio.policy import PortfolioBar
from cointel_bt.policies._portfolio.spreads import pair_matrix
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import Rules

#: A Sharpe ratio of fewer bars is not worth fitting to.
FEWEST_BARS = 126
# The last decisions before a date would earn their returns after it.
_BARS_TO_EARN = 2
# So that one bad print cannot decide the weights.
_LOWEST_RETURN, _HIGHEST_RETURN = -0.6, 1.0
# The share of the market's move that balancing the regions takes out of the book.
_BALANCED = 0.8

Singles = NDArray[np.float32]


@dataclass(frozen=True)
class Sample:
    """One universe between two dates of fitting. Most arrays have the shape (bars, symbols).

    Attributes:
        end: The first day after every bar that it rests on.
        data: What most of its bars came with.
        years: Its length.
        breadth: The mean number of symbols in its pairs.
        targets: For each feature, the hedged target if it alone had a weight, of 1.
        products: For each bar, the matrix whose quadratic form in the weights is the profit that
            a slope of 1 would give.
        pace: For each bar, of shape (bars, 1).
        band: The no-trade region's half-width.
        growth: The factor by which the bar changed a position.
        from_open: What a decision on the bar earns, if it is filled at the next open.
        from_close: The same, at the next close.
    """

    end: np.datetime64
    data: Data
    years: float
    breadth: float
    targets: Singles
    products: Floats
    pace: Singles
    band: Singles
    growth: Singles
    from_open: Singles
    from_close: Singles


class _Seen(NamedTuple):
    """One bar, for the symbols at ``positions``."""

    row: int
    data: Data
    pace: float
    positions: Indices
    targets: Singles
    products: Floats
    band: Floats
    volatility: Floats


class _Observer(Learned):
    """Chooses pairs as ``learned`` does, holds nothing, and notes what it sees."""

    def decide(self, bar: PortfolioBar) -> None:  # type: ignore[override]
        if self._choice_due(bar):
            self._exposure = 1.0
            self._features = self._pair_up(bar)
            self._to_gaps = pair_matrix(
                self._rows, self._spreads.hedge, self._features.features.shape[1]
            )
            self._to_targets = pair_matrix(self._spreads.legs, self._spreads.hedge, self._count).T
        else:
            self._update(bar)
        deviation = self._deviation()
        units, typical = self._sizes(bar, deviation)
        gaps = self._to_gaps @ self._features.features.T
        bets = gaps * (units[0] / self._spreads.hedge[0] / deviation)[:, None]
        targets = self._hedged((self._to_targets @ bets).T, typical)
        at = np.flatnonzero(typical)
        self.seen = _Seen(
            bar.index + self._setup.rules.window,
            self._features.data,
            self._pace,
            at,
            targets[:, at].astype(np.float32),
            bets.T @ gaps,
            (typical * self._band)[at],
            self._volatility[at],
        )


def next_date(times: Any) -> Any:
    """The first date of fitting after each time: the start of the next even year."""
    return (times.astype("datetime64[2Y]") + 1).astype("datetime64[D]")


def samples_of(
    universe: Universe, rules: Rules, tick: Callable[[], None]
) -> tuple[list[Sample], float]:
    """The universe's samples, and its bars a year. ``tick`` is called on each traded bar."""
    decider = PortfolioDecider(_Observer(), universe.symbols, universe.groups)
    loop = TradingLoop(decider, replace(rules, max_gross=1.0), lambda event, lanes: None)
    periods = next_date(universe.times)
    samples: list[Sample] = []
    bars: list[_Seen] = []
    for _ in trading_steps(loop, universe):
        tick()
        bars.append(seen := cast(_Observer, decider.policy).seen)
        if seen.row + 1 == len(periods) or periods[seen.row + 1] != periods[seen.row]:
            if sum(one.positions.size > 0 for one in bars) >= FEWEST_BARS:
                samples.append(_sample(universe, bars, cast(float, loop.rules.bars_per_year)))
            bars = []
    return samples, cast(float, loop.rules.bars_per_year)


def _sample(universe: Universe, bars: list[_Seen], bars_per_year: float) -> Sample:
    rows = slice(bars[0].row, bars[-1].row + 1)
    bars = bars[:-_BARS_TO_EARN]
    columns = np.unique(np.concatenate([bar.positions for bar in bars]))
    targets = np.zeros((len(FEATURES), len(bars), len(columns)), np.float32)
    band, volatility = np.zeros((2, *targets.shape[1:]), np.float32)
    for row, bar in enumerate(bars):
        at = np.searchsorted(columns, bar.positions)
        targets[:, row, at], band[row, at], volatility[row, at] = (
            bar.targets,
            bar.band,
            bar.volatility,
        )

    closes = pd.DataFrame(universe.close[rows, columns]).ffill().bfill().fillna(1.0).to_numpy()
    opens = universe.open[rows, columns]
    growth = closes / np.vstack([closes[:1], closes[:-1]])
    paired = [bar for bar in bars if bar.positions.size]
    return Sample(
        universe.times[rows][-1].astype("datetime64[D]") + 1,
        Data(*np.median([bar.data for bar in paired], axis=0).astype(bool).tolist()),
        len(paired) / bars_per_year,
        float(np.mean([bar.positions.size for bar in paired])),
        targets,
        np.array([bar.products for bar in bars]),
        np.array([[bar.pace] for bar in bars], np.float32),
        band,
        growth[:-_BARS_TO_EARN].astype(np.float32),
        _earned(np.where(opens > 0, opens, closes), volatility),
        _earned(closes, volatility),
    )


def _earned(fills: Floats, volatility: Singles) -> Singles:
    """Returns from the next fill to the one after, less most of the market's."""
    returns = np.clip(fills[2:] / fills[1:-1] - 1, _LOWEST_RETURN, _HIGHEST_RETURN)
    paired = volatility > 0
    standardised = returns / np.where(paired, volatility, np.inf)
    market = standardised.sum(axis=1) / np.maximum(paired.sum(axis=1), 1)
    return (returns - _BALANCED * volatility * market[:, None]).astype(np.float32)
