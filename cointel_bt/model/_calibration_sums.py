"""``calibrate`` from a few sums over the bars, which a scan can make for many pairs at once."""

from typing import NamedTuple

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.model._calibration import NO_VARIANCE, Fits, Regression, least_squares, likelier_fit

# Relative to the squares that they are differences of, smaller variances are rounding error.
_ROUNDING = 1e-12


class Sums(NamedTuple):
    """Sums over the bars of products of the returns x and y, of f = X/Y and of b = Y/X."""

    terms: Floats
    x: Floats
    y: Floats
    xx: Floats
    xy: Floats
    yy: Floats
    f: Floats
    ff: Floats
    fx: Floats
    fy: Floats
    b: Floats
    bb: Floats
    by: Floats
    bx: Floats


def lane_sums(x: Floats, y: Floats) -> Sums:
    """For each lane of closes, of shape (lanes, bars)."""
    dot, ones = np.vecdot, np.ones(x.shape[1] - 1)
    a, b = x[:, 1:] / x[:, :-1] - 1, y[:, 1:] / y[:, :-1] - 1
    forward = x[:, :-1] / y[:, :-1]
    backward = 1 / forward
    return Sums(
        np.full(len(x), float(len(ones))),
        *(dot(*factors) for factors in ((ones, a), (ones, b), (a, a), (a, b), (b, b))),
        *(dot(forward, other) for other in (ones, forward, a, b)),
        *(dot(backward, other) for other in (ones, backward, b, a)),
    )


def block_sums(x: Floats, y: Floats) -> Sums:
    """For each row of ``x`` against each row of ``y``, by matrix products."""
    a, b = x[:, 1:] / x[:, :-1] - 1, y[:, 1:] / y[:, :-1] - 1

    def of_ratio(top: Floats, bottom: Floats, above: Floats, below: Floats) -> list[Floats]:
        top, inverse = top[:, :-1], 1 / bottom[:, :-1]
        return [
            top @ inverse.T,
            top**2 @ (inverse**2).T,
            (top * above) @ inverse.T,
            top @ (inverse * below).T,
        ]

    means = (a.sum(axis=1)[:, None], b.sum(axis=1))
    squares = (np.vecdot(a, a)[:, None], a @ b.T, np.vecdot(b, b))
    backward = (sums.T for sums in of_ratio(y, x, b, a))
    terms = float(a.shape[1])
    return Sums(*np.broadcast_arrays(terms, *means, *squares, *of_ratio(x, y, a, b), *backward))


def calibrate_sums(sums: Sums, bars_per_year: Floats) -> Fits:
    """What ``calibrate`` gives for each pair, the leader chosen by the data."""
    m = Sums(*(values / sums.terms for values in sums))
    forward = _solve(sums.terms, (m.x, m.y), (m.xx, m.xy, m.yy), (m.f, m.ff, m.fx, m.fy))
    backward = _solve(sums.terms, (m.y, m.x), (m.yy, m.xy, m.xx), (m.b, m.bb, m.by, m.bx))
    return likelier_fit(forward, backward, sums.terms, bars_per_year)


def _solve(
    n: Floats, means: tuple[Floats, ...], squares: tuple[Floats, ...], ratio: tuple[Floats, ...]
) -> Regression:
    """The regression from mean products of the leader's return l, the follower's f and ratio r."""
    (leader, follower), (ll, lf, ff), (r, rr, rl, rf) = means, squares, ratio
    excess = follower - leader
    gg, gs, ss = rr / r**2 - 1, rl / r - leader, ll - leader**2
    gd, sd, dd = (rf - rl) / r - excess, lf - ll - leader * excess, ff - 2 * lf + ll - excess**2
    variance, slope, error, tilt, residual = least_squares(n, gg, gs, ss, gd, sd, dd)
    moves = (gg > _ROUNDING / 100) & (ss > _ROUNDING * ll + NO_VARIANCE)
    failed = ~(moves & (residual > _ROUNDING * ff + NO_VARIANCE))
    return Regression(r, leader, variance, excess, slope, error, tilt, residual, failed)
