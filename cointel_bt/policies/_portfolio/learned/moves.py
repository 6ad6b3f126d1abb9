"""Each symbol's features: computed from the window when pairs are chosen, then bar by bar."""

import numpy as np
from scipy.signal import lfilter

from cointel_bt._checks import Floats, Indices
from cointel_bt.policies._portfolio.candidates import Candidates
from cointel_bt.policies._portfolio.learned.features import DECAYS, KIND_OF, SCALES, Data, kernels
from cointel_bt.policies._portfolio.policy import PortfolioBar, sum_by_symbol
from cointel_bt.policies._portfolio.spreads import hedges, pair_matrix

# A jump is an own move of more than this many of its recent deviations.
_JUMP, _VARIANCE_DECAY = 3.0, 0.5 ** (1 / 63)
# Opens and volumes are read for this many bars. Their sums have forgotten older ones.
_REMEMBERED = 192
_VOLUME_DECAY = 0.5 ** (1 / 32)
# In the logarithm of volume.
_MOST_UNUSUAL = 3.0
# Whether a symbol has opens or volumes is judged on this many bars.
_LATELY = 63
_REVERSION_DECAY = 0.5 ** (1 / 8)
# The measured reversion is shrunk towards this, as if it had been seen on so many symbols' bars.
_TYPICAL_REVERSION, _PRIOR_BARS = 0.01, 30_000
_LEAST_REVERSION = 0.001
# In unusual volume: where a bar begins to count as heavy, and where it is wholly heavy or quiet.
_BUSY, _HEAVY, _QUIET = 0.4, 0.9, -0.4
_TINY = 1e-300


class Moves:
    """The features of the candidates, in their order.

    A symbol's *own move* is its return less that of its peers, each scaled to its volatility.

    Attributes:
        data: What most of the candidates' recent bars came with.
        features: Of shape (features, candidates).
        reversion: The return by which the last weeks' own moves came back on a bar of the window,
            for a typical symbol and gap. A bar is skipped between them, as it is before a fill.
    """

    _level_sum: Floats
    _level_weight: Floats

    def __init__(
        self, bar: PortfolioBar, candidates: Candidates, rows: Indices, strength: Floats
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
        typical = float(np.median(self._deviation[load > 0])) if rows.size else 0.0
        self.reversion = _reversion(own / self._deviation) * typical

        start = squares[:, None]
        variance, _ = lfilter(
            [1 - _VARIANCE_DECAY], [1.0, -_VARIANCE_DECAY], own * own, zi=_VARIANCE_DECAY * start
        )
        self._variance = variance[:, -1:]
        recent = min(bars, _REMEMBERED)
        overnight, unusual = self._overnight(bar, recent), self._unusual_volume(bar, recent)
        self.data = Data(overnight is not None, unusual is not None)
        jumps = _jumps(own, np.hstack([start, variance[:, :-1]]))
        moves = [returns, jumps, *self._other_kinds(own[:, -recent:], overnight, unusual)]
        weights = kernels(bars)[:, ::-1]
        self.features = np.vstack(
            [weights[at == KIND_OF, -one.shape[1] :] @ one.T for at, one in enumerate(moves)]
        )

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
        own = self._to_own @ returns
        moves = [returns, _jumps(own, self._variance), *self._other_kinds(own, overnight, unusual)]
        self._variance = self._variance + (1 - _VARIANCE_DECAY) * (own * own - self._variance)
        self.features = DECAYS * self.features + SCALES * np.array(moves)[KIND_OF, :, 0]

    def _other_kinds(
        self, own: Floats, overnight: Floats | None, unusual: Floats | None
    ) -> list[Floats]:
        """The kinds after returns and jumps. One that the data does not allow is zero."""
        overnight = np.zeros_like(own) if overnight is None else overnight
        unusual = np.zeros_like(own) if unusual is None else unusual
        heavy, quiet = _share((unusual - _BUSY) / (_HEAVY - _BUSY)), _share(unusual / _QUIET)
        news = heavy * (self._to_own @ overnight)
        return [heavy * own, quiet * own, 2 * self._deviation * unusual, overnight, news]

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


def _jumps(own: Floats, variance_before: Floats) -> Floats:
    return own * (own * own > _JUMP**2 * variance_before)


def _share(values: Floats) -> Floats:
    """Clipped to lie from 0 to 1. On one bar, ``np.clip`` would take several times as long."""
    return np.minimum(np.maximum(values, 0.0), 1.0)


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
    """As a share of a deviation. Own moves are clipped at 3, so that no wild print decides it."""
    gaps = lfilter([np.sqrt(1 - _REVERSION_DECAY**2)], [1.0, -_REVERSION_DECAY], own[:, :-2])
    back = -np.vdot(np.clip(gaps, -3, 3), np.clip(own[:, 2:], -3, 3))
    shrunk = (back + _TYPICAL_REVERSION * _PRIOR_BARS) / (np.count_nonzero(own) + _PRIOR_BARS)
    return max(float(shrunk), _LEAST_REVERSION)
