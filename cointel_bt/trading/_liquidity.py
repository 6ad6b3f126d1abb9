"""How much each asset trades and moves, by the bars before the present one."""

import numpy as np

from cointel_bt._checks import Floats, Indices

#: Bars after which a bar counts half towards the averages.
HALF_LIFE = 21
_DECAY = 0.5 ** (1 / HALF_LIFE)


class Liquidity:
    """Exponentially weighted means of the value traded and of squared returns.

    Arrays have the shape (assets, lanes). A bar counts from the next one on, so no fill depends on
    the volume or the close of its own bar.

    Attributes:
        known: Whether any volume has been seen.
        close: The last close; NaN before the first.
        quoted: A share's quoted price over its adjusted one. It is 1 where only one is known.
    """

    def __init__(self, assets: int, lanes: int) -> None:
        self.known = False
        self.quoted: Floats = np.ones((assets, lanes))
        #: The weighted sums of value traded and of squared returns, and then their weights.
        self._sums = np.zeros((4, assets, lanes))
        self._terms = np.zeros_like(self._sums)
        self.close: Floats = np.full((assets, lanes), np.nan)
        self._waiting = False

    def add(self, close: Floats, volume: Floats | None, unadjusted: Floats | None) -> None:
        """Take the present bar."""
        if self._waiting:
            self._sums *= _DECAY
            self._sums += self._terms
            self.known = True
        if unadjusted is not None:
            # Splits and dividends are announced, so the present bar's ratio is known at its open.
            ratio = unadjusted / close
            self.quoted = np.where(ratio > 0, ratio, self.quoted)
        self._waiting = volume is not None
        last, self.close = self.close, np.where(close > 0, close, self.close)
        if volume is not None:
            value, square = values = self._terms[:2]
            np.multiply(volume * self.quoted, self.close, out=value)
            np.square(np.log(close / last), out=square)
            np.greater_equal(values, 0, out=self._terms[2:])
            np.fmax(values, 0, out=values)
            # Until a symbol has shown a volume, a zero says only that its source reports none.
            self._terms[2] *= np.logical_or(value, self._sums[0])

    def value_traded(self) -> Floats:
        """The mean a bar. Zero if not known."""
        return _mean(self._sums[0], self._sums[2])

    def means(self, at: Indices) -> Floats:
        """The value traded and the variance, a bar, at those flat positions. Zero if not known."""
        sums = self._sums.reshape(4, -1).take(at, axis=1)
        return _mean(sums[:2], sums[2:])


def _mean(sums: Floats, weights: Floats) -> Floats:
    """Zero without any weight, or once it has decayed so far that the digits are being lost."""
    return sums / np.where(weights > 1e-300, weights, np.inf)
