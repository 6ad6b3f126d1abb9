"""The running gap and variance of many hedged pairs."""

import numpy as np
from scipy.sparse import csr_array

from cointel_bt._checks import Bools, Floats, Indices
from cointel_bt.policies._portfolio.candidates import Candidates

_VARIANCE_HALF_LIFE = 63
_TREND_SLOWER = 4


def hedges(candidates: Candidates, rows: Indices) -> Floats:
    """The weights that give both legs of each pair the same volatility, of shape (2, pairs)."""
    b = np.sqrt(candidates.volatility[rows[1]] / candidates.volatility[rows[0]])
    return np.array([b, -1 / b])


def pair_matrix(rows: Indices, values: Floats, symbols: int) -> csr_array:
    """Of shape (pairs, symbols), with each leg's value in its symbol's column."""
    pairs = rows.shape[1]
    return csr_array((values.T.ravel(), rows.T.ravel(), 2 * np.arange(pairs + 1)), (pairs, symbols))


class Spreads:
    """For each pair, the return ``d = b r_x − r_y / b``, with ``b = √(σ_y / σ_x)``, and its sums.

    Attributes:
        legs: The positions of x and y in the universe, of shape (2, pairs).
        hedge: ``b`` and ``−1/b``, of the same shape.
        variance: The exponentially weighted mean of ``d²``, with a half-life of 63 bars.
    """

    def __init__(
        self, candidates: Candidates, rows: Indices, half_life: float, trend: float
    ) -> None:
        self.legs, self.hedge = candidates.positions[rows], hedges(candidates, rows)
        self._closes = candidates.closes[:, -1][rows]

        self._decay = 0.5 ** (1 / (half_life * np.array([[1.0], [_TREND_SLOWER]])))
        self._variance_decay = 0.5 ** (1 / _VARIANCE_HALF_LIFE)
        # The weights on the fast and slow sums that give a random walk's gap the variance of d.
        mix = np.array([1.0, -trend]) * np.sqrt(1 - self._decay[:, 0] ** 2)
        self._mix = mix / np.sqrt(mix @ (1 / (1 - self._decay * self._decay.T)) @ mix)

        moves = pair_matrix(rows, self.hedge, len(candidates.symbols)) @ candidates.returns
        age = np.arange(moves.shape[1])[::-1]
        first = candidates.first_bar[rows].max(axis=0)
        late = np.flatnonzero(first)
        moves[late] *= age[::-1] >= first[late, None]
        self._sums = self._decay**age @ moves.T
        weights = self._variance_decay**age
        self.variance = (
            np.square(moves, out=moves) @ weights / np.cumsum(weights[::-1])[::-1][first]
        )

    @property
    def gap(self) -> Floats:
        """How far x has lately run ahead of y."""
        return self._mix @ self._sums

    def update(self, last_close: Floats, priced: Bools) -> None:
        """Take a bar. A pair stands still until both of its legs have a price."""
        closes, both = last_close[self.legs], priced[self.legs]
        decay, variance_decay = self._decay, self._variance_decay
        if np.count_nonzero(both) < both.size:
            both = both[0] & both[1]
            closes = np.where(both, closes, self._closes)
            decay, variance_decay = np.where(both, decay, 1.0), np.where(both, variance_decay, 1.0)
        moves = np.log(closes / self._closes)
        moves *= self.hedge
        move, self._closes = moves[0] + moves[1], closes
        self._sums = self._sums * decay + move
        self.variance = self.variance * variance_decay + move * move * (1 - variance_decay)
