"""Forecasting the spread's return when its speed and its level are both in doubt.

Each hypothesis says that ln(x/y) is a random walk (the level) plus a part that reverts, with a
given half-life and share of the variance. A Kalman filter for each estimates the reverting part,
and the forecasts are averaged by how well each has done. Time is in bars.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cointel_bt._checks import Floats

_LEAST_VARIANCE = 1e-18


class Forecast(NamedTuple):
    """Per bar and lane, for a position long x and short y.

    Attributes:
        mean: The expected return of the first bar that an order placed now would earn.
        variance: Of a bar's return.
        jitter: The variance of the change in ``mean`` from one bar to the next.
        speed: The share of ``mean`` that decays each bar.
    """

    mean: Floats
    variance: Floats
    jitter: Floats
    speed: Floats


@dataclass(frozen=True)
class Beliefs:
    """The hypotheses, and how quickly evidence moves their weights.

    Attributes:
        half_lives: In bars. Each is paired with each share, and all pairings start equally likely.
        shares: Of a bar's variance that belongs to the reverting part. At 1 the level is fixed.
        unlinked: The prior probability that nothing reverts.
        learning_rate: The power of the likelihood. Below 1, since no hypothesis is exactly true.
        memory: Bars over which evidence decays by a factor of e, so that a broken link is noticed.
        variance_memory: The same for the variance.
        outlier: Deviations beyond which a return is no further evidence.
        break_chance: Each bar, that the legs start to part for good.
    """

    half_lives: tuple[float, ...] = (8, 16, 32, 64, 128, 256)
    shares: tuple[float, ...] = (0.2, 0.4, 0.6, 0.8, 1.0)
    unlinked: float = 0.1
    learning_rate: float = 0.5
    memory: float = 1260
    variance_memory: float = 252
    outlier: float = 4.0
    break_chance: float = 1e-4


class _BreakWatch:
    """The probability that the spread is running away, up or down (Shiryaev's recursion).

    The hypotheses of reversion are slow to give up, and until they do, each step away looks like a
    better bargain.
    """

    # In deviations a bar. The limit keeps a few wild days from passing for a steady drift.
    _DRIFT, _LIMIT = np.array([[0.25], [-0.25]]), 2.0
    _BARS_A_BREAK_LASTS = 126

    def __init__(self, chance: float, lanes: int) -> None:
        self._chance = chance
        self._running = np.zeros((2, lanes))
        self.intact = np.ones(lanes)

    def update(self, deviations: Floats) -> None:
        seen = np.minimum(np.maximum(deviations, -self._LIMIT), self._LIMIT)
        prior = self._running * (1 - 1 / self._BARS_A_BREAK_LASTS) + self._chance / 2 * self.intact
        likely = prior * np.exp(self._DRIFT * (seen - self._DRIFT / 2))
        calm = 1 - (prior[0] + prior[1])
        total = calm + (likely[0] + likely[1])
        self._running, self.intact = likely / total, calm / total


class FilterBank:
    """One filter for each hypothesis and lane, started on ``returns`` of shape (lanes, bars).

    With ``delayed``, a forecast is for the bar after next, and is scored on that bar. A bounce that
    is over before an order can fill then counts for nothing.
    """

    def __init__(self, beliefs: Beliefs, returns: Floats, delayed: bool) -> None:
        half_life, share = (
            grid.ravel() for grid in np.meshgrid(beliefs.half_lives, beliefs.shares)
        )
        prior = np.full(len(share), (1 - beliefs.unlinked) / len(share))
        # The last hypothesis is the plain random walk.
        self._share = np.append(share, 0.0)
        self._kept = np.append(0.5 ** (1 / half_life), 0.0)
        self._log_prior = np.log(np.append(prior, beliefs.unlinked))
        self._pull = 1 - self._kept
        self._slope = self._pull * self._kept if delayed else self._pull
        self._beliefs, self._delayed = beliefs, delayed

        # In units of a bar's variance, so one value serves all lanes.
        self._doubt = self._share / (1 - self._kept**2)
        self._gap = self._evidence = self._awaited = np.zeros((len(returns), len(self._share)))
        self._variance = (returns * returns).mean(axis=1) + _LEAST_VARIANCE
        self._watch = _BreakWatch(beliefs.break_chance, len(returns))
        for move in returns.T:
            self.update(move)

    def update(self, move: Floats) -> None:
        """Take the latest bar's change in ln(x/y)."""
        beliefs, kept, pull = self._beliefs, self._kept, self._pull
        expected = -pull * self._gap
        scored = self._awaited if self._delayed else expected
        self._awaited = kept * expected

        deviation = np.sqrt(self._variance)
        self._watch.update(move / deviation)
        limit = beliefs.outlier * deviation
        seen = np.minimum(np.maximum(move, -limit), limit)[:, None]
        against_walk = scored * (seen - scored / 2) / self._variance[:, None]
        self._evidence = (1 - 1 / beliefs.memory) * self._evidence + against_walk

        covariance = self._share - pull * kept * self._doubt
        self._gain = covariance / (1 + pull * pull * self._doubt)
        self._doubt = kept * kept * self._doubt + self._share - covariance * self._gain
        self._gap = kept * self._gap + self._gain * (move[:, None] - expected)
        square = move * move + _LEAST_VARIANCE
        self._variance = self._variance + (square - self._variance) / beliefs.variance_memory

    def forecast(self) -> Forecast:
        """The average of the hypotheses' forecasts, times the chance that the link is intact."""
        score = self._log_prior + self._beliefs.learning_rate * self._evidence
        weights = np.exp(score - score.max(axis=1, keepdims=True))
        slopes = weights * self._slope * (self._watch.intact / weights.sum(axis=1))[:, None]
        responses = slopes * self._gain
        response = responses.sum(axis=1)
        return Forecast(
            -(slopes * self._gap).sum(axis=1),
            self._variance,
            response * response * self._variance,
            (responses * self._pull).sum(axis=1) / np.maximum(response, 1e-100),
        )
