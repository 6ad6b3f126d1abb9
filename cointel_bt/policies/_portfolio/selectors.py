"""Ways of choosing pairs from the candidates."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import Indices, check_count
from cointel_bt.policies._portfolio.candidates import Candidates


class PairSelector(ABC):
    """A way of choosing pairs. Give one to a portfolio policy as ``selector``.

    Example:
        >>> from cointel_bt.policies import PairSelector
        >>> class Neighbours(PairSelector):
        ...     def select(self, candidates):
        ...         return zip(candidates.symbols[::2], candidates.symbols[1::2])
    """

    @abstractmethod
    def select(self, candidates: Candidates) -> Iterable[tuple[str, str]]:
        """Pairs of ``candidates.symbols``, best first. A pair named twice counts once.

        Args:
            candidates: The symbols to choose from, with their closes up to the deciding bar.
        """


@dataclass
class CorrelatedPairs(PairSelector):
    """Each symbol with its most correlated peers, once the market's move is taken out.

    Attributes:
        peers: How many for each symbol. Only positive correlations count.
    """

    peers: int = 2

    def __post_init__(self) -> None:
        check_count("peers", self.peers, 1, 100)

    def select(self, candidates: Candidates) -> Iterable[tuple[str, str]]:
        scores = candidates.pairable(candidates.correlation)
        rows = np.arange(len(scores))
        peers, found = np.empty((2, self.peers, len(rows)))
        for rank in range(self.peers):
            peers[rank] = best = scores.argmax(axis=1)
            found[rank] = scores[rows, best]
            scores[rows, best] = -np.inf
        order = np.argsort(-found, axis=None, kind="stable")[: np.count_nonzero(found > 0)]
        return _named(candidates, order % len(rows), peers.ravel()[order].astype(np.intp))


@dataclass
class ClosestPairs(PairSelector):
    """The pairs whose prices, rebased to 1, have the least squared distance between them.

    Without a limit on the number of pairs, it offers as many as there are symbols.
    """

    def select(self, candidates: Candidates) -> Iterable[tuple[str, str]]:
        paths = candidates.closes / candidates.closes[:, :1] - 1
        products = paths @ paths.T
        squares = products.diagonal()
        distance = -candidates.pairable(2 * products - squares - squares[:, None])
        # Each pair stands twice in the matrix, so the closest n lie in the closest 2n rows.
        count = 2 * (candidates.wanted or len(paths))
        rows = np.sort(np.argsort(distance.min(axis=1), kind="stable")[:count])
        distance = distance[np.ix_(rows, rows)]
        x, y = np.nonzero(np.triu(np.isfinite(distance)))
        order = np.argsort(distance[x, y], kind="stable")[: count // 2]
        return _named(candidates, rows[x[order]], rows[y[order]])


def _named(candidates: Candidates, x: Indices, y: Indices) -> Iterable[tuple[str, str]]:
    names = np.array(candidates.symbols, object)
    return zip(names[np.minimum(x, y)], names[np.maximum(x, y)], strict=True)
