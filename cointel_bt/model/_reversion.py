"""The test of whether a pair reverts, shared by ``fit`` and ``scan``.

Null hypothesis: the log prices are random walks, of any drift, correlation and volatility path,
seen through noise that lasts one bar (a bid-ask bounce, or closes taken at different times).

Let h be the sign of ln(X/Y) less its average to date. The test asks whether h predicts the legs'
returns in the bar after next, each towards the other. As h is known beforehand and h² = 1, the sum
of h times a return, over the root of the sum of squared returns, is a self-normalised martingale:
standard normal whatever the tails and the volatility do (So and Shin's Cauchy estimator). A drift
of the spread counts against reversion. The skipped bar lets the noise pass.

A gap that closes within the skipped bar escapes those signs. A second part catches it: ln(X/Y) then
crosses its short moving average more often than a random walk does, even one seen through noise of
twice the deviation of its step.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cointel_bt._checks import Floats
from cointel_bt.model._reversion_sums import SignSums, lane_sign_sums

MIN_BARS = 60
#: A pair is said to revert below this p-value.
SIGNIFICANCE = 0.05
# By simulation, that noisy walk crosses on 26% of bars, give or take 0.79/√bars.
_CROSS_RATE, _CROSS_DEVIATION = 0.27, 0.8
# The test of crosses gets a tenth of the size. The test of signs is conservative by as much.
_CROSS_SHARE = 0.1
#: A leg that stands still on more bars than this brings noise that outlasts the skipped bar.
STALE_SHARE = 1 / 3
_SMALLEST_P = 1e-300


class Evidence(NamedTuple):
    """The p-value of each pair, and that of the signs alone."""

    p_value: Floats
    lasting: Floats


def reversion_test(x: Floats, y: Floats, leader: str = "auto") -> Evidence:
    """Test each lane of closes, of shape (lanes, bars)."""
    return weigh(lane_sign_sums(x, y), leader)


def unchanged_share(closes: Floats) -> float:
    """The share of one leg's closes that repeat the close before."""
    return np.count_nonzero(closes[1:] == closes[:-1]) / max(len(closes) - 1, 1)


def weigh(sums: SignSums, leader: str = "auto") -> Evidence:
    """The chance of such sums under the null. With ``auto``, either leg or both may revert."""
    with np.errstate(all="ignore"):
        x_leads, y_leads, cosine = _statistics(sums)
        if leader == "auto":
            signs = _either_leads(x_leads, y_leads, cosine)
        else:
            signs = ndtr(-(x_leads if leader == "x" else y_leads))
    excess = (sums.crosses / (sums.terms + 1) - _CROSS_RATE) * np.sqrt(sums.terms + 1)
    crossing = ndtr(-excess / _CROSS_DEVIATION) / _CROSS_SHARE
    signs = np.fmin(signs, 1.0)
    return Evidence(np.maximum(np.minimum(signs, crossing), _SMALLEST_P), signs)


def _statistics(s: SignSums) -> tuple[Floats, Floats, Floats]:
    """The normal statistics of Y following X and of X following Y, and their correlation."""
    # w is the part of the legs' common move that is uncorrelated with the spread's. Its drift
    # could count either way, so its mean is removed.
    beta = s.dc / s.dd
    w = s.c - beta * s.d
    ww = np.maximum(s.cc - beta * s.dc, 1e-12 * s.cc)
    size_d, size_w = np.sqrt(s.dd), np.sqrt(ww)
    z_d, z_w = s.hd / size_d, (s.hc - beta * s.hd - s.h * w / s.terms) / size_w
    dw_lag = s.dc_lag - beta * s.dd_lag
    ww_lag = s.cc_lag - beta * (s.dc_lag + dw_lag) - 2 * w * w / s.terms
    # Serial correlation may widen the covariance of (z_d, z_w), and never narrows it.
    dd, dw, ww = _positive_part(s.dd_lag / s.dd, dw_lag / (size_d * size_w), ww_lag / ww)

    def product(a: tuple[Floats, Floats], b: tuple[Floats, Floats]) -> Floats:
        """a' inverse(covariance) b."""
        mixed = a[0] * b[1] + a[1] * b[0]
        return ((1 + ww) * a[0] * b[0] - dw * mixed + (1 + dd) * a[1] * b[1]) / (
            (1 + dd) * (1 + ww) - dw * dw
        )

    # Where (z_d, z_w) is pushed when only Y moves to close a gap, and when only X does.
    by_y, by_x = (1 / size_d, -beta / size_w), (1 / size_d, -(1 + beta) / size_w)
    length_y, length_x = np.sqrt(product(by_y, by_y)), np.sqrt(product(by_x, by_x))
    return (
        product(by_y, (z_d, z_w)) / length_y,
        product(by_x, (z_d, z_w)) / length_x,
        np.clip(product(by_y, by_x) / (length_y * length_x), -1.0, 1.0),
    )


def _positive_part(a: Floats, b: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
    """The symmetric matrix [[a, b], [b, c]] with any negative eigenvalue set to zero."""
    determinant = np.abs(a * c - b * b)
    scale = np.sqrt(a * a + 2 * b * b + c * c + 2 * determinant) + 1e-300
    return (
        (a + (a * a + b * b + determinant) / scale) / 2,
        (b + b * (a + c) / scale) / 2,
        (c + (c * c + b * b + determinant) / scale) / 2,
    )


def _either_leads(first: Floats, second: Floats, cosine: Floats) -> Floats:
    """The tail of the largest statistic over all blends of the two: a chi-bar-squared law."""
    blended = (first > cosine * second) & (second > cosine * first)
    inside = np.sqrt((first**2 - 2 * cosine * first * second + second**2) / (1 - cosine**2))
    best = np.where(blended, inside, np.maximum(first, second))
    wedge = np.arccos(cosine) / (2 * np.pi)
    # Below zero the law is approximate, and serves only to rank.
    return ndtr(-best) + wedge * np.where(best > 0, np.exp(-(best**2) / 2), 2 * ndtr(best))
