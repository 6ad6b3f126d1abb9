"""Each symbol's features: computed from the window when pairs are chosen, then bar by bar."""

import numpy as np
from scipy.signal import lfilter

from cointel_bt._checks import Floats, Indices
from cointel_bt.policies._portfolio.candidates import Candidates
from cointel_bt.policies._portfolio.learned.features import (
    DECAYS,
    KIND_OF,
    KINDS,
    RECENT,
    SCALES,
    Data,
    kernels,
)
from cointel_bt.policies._portfolio.policy import PortfolioBar, sum_by_symbol
from cointel_bt.policies._portfolio.spreads import hedges, pair_matrix

_VOLUME_DECAY = 0.5 ** (1 / 32)
# In the logarithm of volume.
_MOST_UNUSUAL = 3.0
# Whether a symbol has opens or volumes is judged on this many bars.
_LATELY = 63
_REVERSION_DECAY = 0.5 ** (1 / 8)
# The measured reversion is shrunk towards this, as if it had been seen on so many symbols' bars.
_TYPICAL_REVERSION, _PRIOR_BARS = 0.01, 30_000
_LEAST_REVERSION = 0.001
# Each ramp rises in a straight line from 0 at its start to 1 at its end, and is flat beyond them.
_RAMP_STARTS, _RAMP_ENDS = np.array(
    [
        (-0.25, 0.25),  # direction: of the own move, in deviations
        (1.5, 3.5),  # jump: of its size
        (0.0, 1.0),  # traded: of unusual volume
        (0.0, -0.4),  # quiet: the same
        (0.4, 0.9),  # news: the same
    ]
).T[:, :, None, None]
_RAMP_SLOPES = 1 / (_RAMP_ENDS - _RAMP_STARTS)
_RAMP_OFFSETS = -_RAMP_STARTS * _RAMP_SLOPES
_TINY = 1e-300


class Moves:
    """The features of the candidates, in their order.

    A symbol's *own move* is its return less that of its peers, each scaled to its volatility.

    Attributes:
        data: What most of the candidates' recent bars came with.
        features: Of shape (features, candidates).
        reversion: The share of a typical own move by which the last weeks' own moves came back on
            a bar of the window. A bar is skipped between them, as it is before a fill.
    """

    _level_sum: Floats
    _level_weight: Floats

    def __init__(
        self,
        bar: PortfolioBar,
        candidates: Candidates,
        rows: Indices,
        strength: Floats,
        bars_per_year: float,
    ) -> None:
        self._column, returns = candidates.positions[:, None], candidates.returns
        symbols, bars = returns.shape
        self._closes = candidates.closes[:, -1:]
        hedge = hedges(candidates, rows)
        load = sum_by_symbol(rows, np.array([strength, strength]), symbols)
        shares = pair_matrix(rows, strength / load[rows] / hedge, symbols)
        self._to_own = (shares.T @ pair_matrix(rows, hedge, symbols)).tocsr()

        listed = np.arange(bars) >= candidates.first_bar[:, None]
        own = self._to_own @ returns * listed
        squares = np.einsum("ij,ij->i", own, own) / listed.sum(axis=1)
        self._deviation = np.sqrt(squares)[:, None] + _TINY
        self.reversion = _reversion(own / self._deviation)

        # Only returns are remembered for more than a year.
        year = min(bars, round(bars_per_year))
        overnight, unusual = self._overnight(bar, year), self._unusual_volume(bar, year)
        self.data = Data(overnight is not None, unusual is not None)
        moves = self._kinds(returns[:, -year:], own[:, -year:], overnight, unusual)
        by_feature = [moves[kind] if kind else returns for kind in KIND_OF]
        weights = kernels(bars + 1, bars_per_year)
        self.features = np.array(
            [one @ weights[at, one.shape[1] - 1 :: -1].copy() for at, one in enumerate(by_feature)]
        )

        # A seasonal sum changes only by the moves that enter or leave its stretches.
        weights[:, bars] = 0.0
        steps = np.diff(weights[len(RECENT) :], prepend=0.0)
        self._ages = np.flatnonzero(steps.any(axis=0))
        self._steps = steps[:, None, self._ages]
        #: A ring of the moves that the seasonal sums read, and the count of those written to it.
        self._past, self._count = np.zeros((len(steps), bars + 1, symbols)), bars
        for past, values in zip(self._past, by_feature[len(RECENT) :], strict=True):
            past[bars - values.shape[1] : bars] = values.T

    def update(self, bar: PortfolioBar) -> None:
        """Take a bar. A symbol without a price has not moved."""
        at = self._column
        close = bar.close[at]
        priced = close > 0
        before, self._closes = self._closes, np.where(priced, close, self._closes)
        returns, overnight, unusual = np.log(self._closes / before), None, None
        if self.data.opens:
            overnight = np.log(np.where(self._has_opens & priced, bar.open[at], before) / before)
        if self.data.volumes:
            level, known = _log_volume(bar.volume[at])
            unusual = _unusual(level, known, self._level_sum, self._level_weight)
            self._level_sum = self._level_sum * _VOLUME_DECAY + level
            self._level_weight = self._level_weight * _VOLUME_DECAY + known
        moves = self._kinds(returns, self._to_own @ returns, overnight, unusual)[KIND_OF, :, 0]

        recent = self.features[: len(RECENT)]
        recent *= DECAYS
        recent += SCALES * moves[: len(RECENT)]
        self._past[:, self._count % self._past.shape[1]] = moves[len(RECENT) :]
        passing = self._past.take(self._count - self._ages, axis=1, mode="wrap")
        self.features[len(RECENT) :] += (self._steps @ passing)[:, 0]
        self._count += 1

    def _kinds(
        self, returns: Floats, own: Floats, overnight: Floats | None, unusual: Floats | None
    ) -> Floats:
        """Of shape (kinds, symbols, bars). A kind that the data does not allow is zero."""
        moves = np.zeros((len(KINDS), *own.shape))
        # All the ramps are applied at once, since on one bar each operation's overhead counts.
        ramps = moves[1:6]
        np.abs(np.divide(own, self._deviation, out=ramps[0]), out=ramps[1])
        if unusual is not None:
            ramps[2:] = unusual
            np.multiply(2 * self._deviation, unusual, out=moves[6])
        ramps *= _RAMP_SLOPES
        ramps += _RAMP_OFFSETS
        np.minimum(np.maximum(ramps, 0.0, out=ramps), 1.0, out=ramps)
        moves[0], moves[1] = returns, self._deviation * (2 * moves[1] - 1)
        moves[2:5] *= own
        if overnight is not None:
            moves[7] = overnight
        moves[5] *= 0.0 if overnight is None else self._to_own @ overnight
        return moves

    def _overnight(self, bar: PortfolioBar, bars: int) -> Floats | None:
        """The last returns from close to open, or ``None`` if most symbols have no opens."""
        closes, opens = (bar.history(bars + 1, of)[self._column[:, 0]] for of in ("close", "open"))
        differ = np.abs(opens[:, -_LATELY:] - closes[:, -_LATELY:]) > 0
        self._has_opens = differ.mean(axis=1, keepdims=True) > 0.25
        if 2 * np.count_nonzero(self._has_opens) <= len(differ):
            return None
        overnight = np.log(opens[:, 1:] / closes[:, :-1])
        return np.where(np.isfinite(overnight) & self._has_opens, overnight, 0.0)

    def _unusual_volume(self, bar: PortfolioBar, bars: int) -> Floats | None:
        """The last unusual volumes, or ``None`` if most of the latest volumes are not known."""
        level, known = _log_volume(bar.history(bars + 1, "volume")[self._column[:, 0]])
        if 2 * known[:, -_LATELY:].sum() <= known[:, -_LATELY:].size:
            return None
        sums, weights = (lfilter([1.0], [1.0, -_VOLUME_DECAY], one) for one in (level, known))
        self._level_sum, self._level_weight = sums[:, -1:], weights[:, -1:]
        return _unusual(level[:, 1:], known[:, 1:], sums[:, :-1], weights[:, :-1])


def _log_volume(volume: Floats) -> tuple[Floats, Floats]:
    """Its logarithm, and 1 where it is known. Both are 0 elsewhere."""
    known = volume > 0
    return np.log(np.where(known, volume, 1.0)), known.astype(float)


def _unusual(level: Floats, known: Floats, past_sum: Floats, past_weight: Floats) -> Floats:
    """Log volume less its weighted mean up to the bar before, less the symbols' mean of that."""
    known = known * (past_weight > 0.5)
    excess = level - past_sum / (past_weight + _TINY)
    excess = np.minimum(np.maximum(excess, -_MOST_UNUSUAL), _MOST_UNUSUAL) * known
    return (excess - excess.sum(axis=0) / (known.sum(axis=0) + _TINY)) * known


def _reversion(own: Floats) -> float:
    """From own moves in deviations, which are clipped at 3 so that no wild print decides it."""
    gaps = lfilter([np.sqrt(1 - _REVERSION_DECAY**2)], [1.0, -_REVERSION_DECAY], own[:, :-2])
    back = -np.vdot(np.clip(gaps, -3, 3), np.clip(own[:, 2:], -3, 3))
    shrunk = (back + _TYPICAL_REVERSION * _PRIOR_BARS) / (np.count_nonzero(own) + _PRIOR_BARS)
    return max(float(shrunk), _LEAST_REVERSION)
