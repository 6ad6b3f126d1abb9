"""Each symbol's features: computed from the window when pairs are chosen, then bar by bar."""

import numpy as np
from scipy.signal import lfilter

from cointel_bt._checks import Floats, Indices
from cointel_bt.policies._portfolio.candidates import Candidates
from cointel_bt.policies._portfolio.learned.features import (
    DECAYS,
    KIND_OF,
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
_RECENT_KINDS, _SEASONAL_KINDS = np.split(KIND_OF, [len(RECENT)])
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
        self._positions, returns = candidates.positions, candidates.returns
        symbols, bars = returns.shape
        self._closes = candidates.closes[:, -1]
        hedge = hedges(candidates, rows)
        load = sum_by_symbol(rows, np.array([strength, strength]), symbols)
        shares = pair_matrix(rows, strength / load[rows] / hedge, symbols)
        self._to_own = (shares.T @ pair_matrix(rows, hedge, symbols)).tocsr()

        listed = np.arange(bars) >= candidates.first_bar[:, None]
        own = self._to_own @ returns * listed
        squares = np.einsum("ij,ij->i", own, own) / listed.sum(axis=1)
        self._deviation = np.sqrt(squares)[:, None] + _TINY
        self.reversion = _reversion(own / self._deviation)

        overnight, unusual = self._overnight(bar, bars), self._unusual_volume(bar, bars)
        self.data = Data(overnight is not None, unusual is not None)
        kinds = self._kinds(returns, own, overnight, unusual)
        weights = kernels(bars + 1, bars_per_year)
        self.features = np.zeros((len(KIND_OF), symbols))
        for kind, values in kinds.items():
            self.features[kind == KIND_OF] = weights[kind == KIND_OF, bars - 1 :: -1] @ values.T

        # A seasonal sum changes only by the moves that enter or leave its stretches.
        weights[:, bars] = 0.0
        steps = np.diff(weights[len(RECENT) :], prepend=0.0)
        self._ages = np.flatnonzero(steps.any(axis=0))
        self._steps = steps[:, self._ages]
        #: A ring of the moves that the seasonal sums read, and the count of those written to it.
        self._past, self._count = np.zeros((bars + 1, len(steps), symbols)), bars
        for column, kind in enumerate(_SEASONAL_KINDS):
            if kind in kinds:
                self._past[:bars, column] = kinds[kind].T

    def update(self, bar: PortfolioBar) -> None:
        """Take a bar. A symbol without a price has not moved."""
        at = self._positions
        priced = bar.close[at] > 0
        before, self._closes = self._closes, np.where(priced, bar.close[at], self._closes)
        returns, overnight, unusual = np.log(self._closes / before)[:, None], None, None
        if self.data.opens:
            opened = bar.open[at]
            overnight = np.log(np.where(self._has_opens & priced, opened, before) / before)[:, None]
        if self.data.volumes:
            level, known = _log_volume(bar.volume[at, None])
            unusual = _unusual(level, known, self._level_sum, self._level_weight)
            self._level_sum = self._level_sum * _VOLUME_DECAY + level
            self._level_weight = self._level_weight * _VOLUME_DECAY + known
        moves = np.zeros((KIND_OF.max() + 1, len(at)))
        for kind, values in self._kinds(
            returns, self._to_own @ returns, overnight, unusual
        ).items():
            moves[kind] = values[:, 0]

        recent, seasonal = self.features[: len(RECENT)], self.features[len(RECENT) :]
        recent *= DECAYS
        recent += SCALES * moves[_RECENT_KINDS]
        self._past[self._count % len(self._past)] = moves[_SEASONAL_KINDS]
        passing = self._past[(self._count - self._ages) % len(self._past)]
        seasonal += np.einsum("fa,afs->fs", self._steps, passing)
        self._count += 1

    def _kinds(
        self, returns: Floats, own: Floats, overnight: Floats | None, unusual: Floats | None
    ) -> dict[int, Floats]:
        """The kinds of move that the data allows, by position, each of shape (symbols, bars)."""
        deviation = self._deviation
        size = own / deviation
        kinds = {
            0: returns,
            1: own * _ramp(np.abs(size), 1.5, 3.5),
            2: deviation * (2 * _ramp(size, -0.25, 0.25) - 1),
        }
        if unusual is not None:
            kinds[3] = own * _ramp(unusual, 0.0, 1.0)
            kinds[4] = own * _ramp(unusual, 0.0, -0.4)
            kinds[5] = 2 * deviation * unusual
        if overnight is not None:
            kinds[6] = overnight
        if overnight is not None and unusual is not None:
            kinds[7] = self._to_own @ overnight * _ramp(unusual, 0.4, 0.9)
        return kinds

    def _overnight(self, bar: PortfolioBar, bars: int) -> Floats | None:
        """The window's returns from close to open, or ``None`` if most symbols have no opens."""
        lately = min(_LATELY, bars)
        differ = np.abs(bar.history(lately, "open") - bar.history(lately))[self._positions] > 0
        self._has_opens = differ.mean(axis=1) > 0.25
        if 2 * np.count_nonzero(self._has_opens) <= len(differ):
            return None
        closes, opens = (bar.history(bars + 1, of)[self._positions] for of in ("close", "open"))
        overnight = np.log(opens[:, 1:] / closes[:, :-1])
        return np.where(np.isfinite(overnight) & self._has_opens[:, None], overnight, 0.0)

    def _unusual_volume(self, bar: PortfolioBar, bars: int) -> Floats | None:
        """The window's unusual volumes, or ``None`` if most of its last volumes are not known."""
        lately = bar.history(min(_LATELY, bars), "volume")[self._positions] > 0
        if 2 * np.count_nonzero(lately) <= lately.size:
            return None
        level, known = _log_volume(bar.history(bars + 1, "volume")[self._positions])
        sums, weights = (lfilter([1.0], [1.0, -_VOLUME_DECAY], one) for one in (level, known))
        self._level_sum, self._level_weight = sums[:, -1:], weights[:, -1:]
        return _unusual(level[:, 1:], known[:, 1:], sums[:, :-1], weights[:, :-1])


def _ramp(values: Floats, start: float, end: float) -> Floats:
    """From 0 at ``start`` in a straight line to 1 at ``end``, and flat beyond them."""
    shares = (values - start) * (1 / (end - start))
    return np.minimum(np.maximum(shares, 0.0, out=shares), 1.0, out=shares)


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
