"""Learning the best weights in each band of the spread. Prices have shape (lanes, bars)."""

from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import Floats, PerLane

# Spreads and scores that differ by less than this are equal but for rounding. Stale prices make
# such ties common, and they must fall the same way whatever the legs' order or units.
_TIE = 1e-12


@dataclass(frozen=True)
class BandTable:
    """What was learned.

    Attributes:
        units: Each leg's mean training price, of shape (2, lanes).
        edges: The spreads that part the bands, of shape (bands − 1, lanes).
        centres: Each band's mean spread, of shape (bands, lanes).
        weights: Of shape (2, bands, lanes).
    """

    difference: bool
    units: Floats
    edges: Floats
    centres: Floats
    weights: Floats

    def look_up(self, x: Floats, y: Floats, interpolate: bool) -> Floats:
        """The weights at these closes: their band's, or a line between the nearest centres."""
        spread = _spread(x / self.units[0], y / self.units[1], self.difference)
        lanes = np.arange(self.weights.shape[2])
        if not interpolate:
            return self.weights[:, (spread > self.edges).sum(axis=0), lanes]
        low = (spread > self.centres[1:-1]).sum(axis=0)
        start, end = self.centres[low, lanes], self.centres[low + 1, lanes]
        along = np.clip((spread - start) / np.maximum(end - start, _TIE), 0, 1)
        return (1 - along) * self.weights[:, low, lanes] + along * self.weights[:, low + 1, lanes]


def learn_bands(
    x: Floats, y: Floats, bands: int, difference: bool, long_only: bool, aversion: PerLane
) -> BandTable:
    """Cut the spread into equal-count bands, and credit each bar's band with the move after it.

    Weights maximise ``mean − aversion × variance / 2`` of the band's returns.
    """
    units = np.array([x.mean(axis=1), y.mean(axis=1)])
    spread = _spread(x[:, :-1] / units[0][:, None], y[:, :-1] / units[1][:, None], difference)
    edges = _edges(spread, bands)
    lanes = len(x)
    band = np.zeros(spread.shape, np.min_scalar_type(bands))
    for edge in edges:
        band += spread > edge[:, None]
    cell = (band.astype(np.intp) * lanes + np.arange(lanes)[:, None]).ravel()
    counts = np.bincount(cell, minlength=bands * lanes).reshape(bands, lanes)

    def mean(values: Floats) -> Floats:
        sums = np.bincount(cell, values.ravel(), bands * lanes).reshape(bands, lanes)
        return sums / np.maximum(counts, 1)

    return_x, return_y = x[:, 1:] / x[:, :-1] - 1, y[:, 1:] / y[:, :-1] - 1
    # Any allowed holding is `both` in each leg, plus a tilt times (long x, short y).
    both, tilt = (return_x + return_y) / 2, return_x - return_y
    mean_both, mean_tilt = mean(both), mean(tilt)
    risk_both = risk_tilt = risk_cross = np.zeros((bands, lanes))
    if np.any(aversion):
        risk_both = aversion * (mean(both * both) - mean_both**2)
        risk_tilt = aversion * (mean(tilt * tilt) - mean_tilt**2)
        risk_cross = aversion * (mean(both * tilt) - mean_both * mean_tilt)

    lean, score = _best_tilt(mean_tilt, risk_tilt)
    weights = np.array([lean, -lean])
    if long_only:
        lean, gain = _best_tilt(mean_tilt - risk_cross, risk_tilt)
        better = mean_both - risk_both / 2 + gain > score + _TIE
        weights = np.where(better, [0.5 + lean, 0.5 - lean], weights)
    bounds = np.concatenate([edges[:1], edges, edges[-1:]])
    centres = np.where(counts > 0, mean(spread), (bounds[:-1] + bounds[1:]) / 2)
    return BandTable(difference, units, edges, centres, weights + 0.0)


def _spread(x: Floats, y: Floats, difference: bool) -> Floats:
    return x - y if difference else np.log(x / y)


def _edges(spread: Floats, bands: int) -> Floats:
    ordered = np.sort(spread, axis=1)
    count = ordered.shape[1]
    cuts = count * np.arange(1, bands) / bands
    # Midway between the two spreads around the cut, rounding alike from either end.
    below = np.floor(cuts - 0.5).astype(int)
    above = np.ceil(cuts - 0.5).astype(int)
    edges = (ordered[:, below] + ordered[:, above]).T / 2
    # A spread that equals an edge joins the band nearer the mean.
    return edges + np.where(edges > spread.mean(axis=1), _TIE, -_TIE)


def _best_tilt(gain: Floats, risk: Floats) -> tuple[Floats, Floats]:
    """The t in [−½, ½] that maximises ``gain t − risk t² / 2``, and that maximum."""
    gain = np.where(np.abs(gain) < _TIE, 0.0, gain)
    lean = np.clip(gain / np.maximum(risk, _TIE), -0.5, 0.5)
    return lean, gain * lean - risk * lean * lean / 2
