"""``calibrate`` from a few sums over the bars, which a scan can make for many pairs at once."""

from typing import Any, NamedTuple

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.model._calibration import Fits, _in_years, _Regression

# Relative to the squares that they are differences of, smaller variances are rounding error.
_ROUNDING = 1e-12
_NO_VARIANCE = 1e-20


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
    unexplained = [fit.leader_variance * fit.residual_variance for fit in (forward, backward)]
    x_leads = ~(unexplained[0] > unexplained[1])
    best = _Regression(*np.where(x_leads, forward, backward))
    # Its arithmetic broadcasts, so each pair may have its own length and step.
    per_pair: tuple[Any, Any] = (sums.terms, bars_per_year)
    return _in_years(best, x_leads, forward.failed | backward.failed, *per_pair)


def _solve(
    n: Floats, means: tuple[Floats, ...], squares: tuple[Floats, ...], ratio: tuple[Floats, ...]
) -> _Regression:
    """The regression from mean products of the leader's return l, the follower's f and ratio r."""
    (leader, follower), (ll, lf, ff), (r, rr, rl, rf) = means, squares, ratio
    excess = follower - leader
    gg, gs, ss = rr / r**2 - 1, rl / r - leader, ll - leader**2
    gd, sd, dd = (rf - rl) / r - excess, lf - ll - leader * excess, ff - 2 * lf + ll - excess**2
    determinant = gg * ss - gs**2
    slope, tilt = (gd * ss - sd * gs) / determinant, (sd * gg - gd * gs) / determinant
    residual = (dd - slope * gd - tilt * sd) * n / (n - 3)
    moves = (gg > _ROUNDING / 100) & (ss > _ROUNDING * ll + _NO_VARIANCE)
    failed = ~(moves & (residual > _ROUNDING * ff + _NO_VARIANCE))
    error = np.sqrt(residual * ss / determinant / n)
    return _Regression(r, leader, ss * n / (n - 1), excess, slope, error, tilt, residual, failed)
