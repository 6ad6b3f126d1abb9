"""The sums over the bars that the test of reversion needs, for lanes of pairs or for all pairs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cointel_bt._checks import Bools, Floats

SHORT_WINDOW = 32
# Prices that stand still leave a gap of rounding error, which has no sign.
_TIE = 1e-10
# Prices in one step's arrays, which then stay in the processor's cache.
_STEP = 60_000


class SignSums(NamedTuple):
    """For each pair. d is Y's log return less X's, c is X's, and h the sign of two bars before.

    ``dc`` sums d times c in the same bar; ``dc_lag`` sums both products one bar apart.
    """

    terms: Floats
    crosses: Floats
    h: Floats
    hd: Floats
    hc: Floats
    d: Floats
    c: Floats
    dd: Floats
    dc: Floats
    cc: Floats
    dd_lag: Floats
    dc_lag: Floats
    cc_lag: Floats


def lane_sign_sums(x: Floats, y: Floats) -> SignSums:
    """For each lane of closes, of shape (lanes, bars)."""
    spread = _logs(y / x)
    d, c = _returns(spread), np.log(x[:, 3:] / x[:, 2:-1])
    long_gap, short_gap = _gaps(spread)
    h = _sign(0.0, long_gap).astype(float)
    dot, ones = np.vecdot, np.ones(d.shape[1])
    sums = (
        np.full(len(x), float(len(ones))),
        _crosses(_sign(0.0, short_gap)),
        *(dot(h, other) for other in (ones, d, c)),
        *(dot(*factors) for factors in ((ones, d), (ones, c), (d, d), (d, c), (c, c))),
        _lagged(d, d),
        _lagged(d, c),
        _lagged(c, c),
    )
    return SignSums(*sums)


def block_sign_sums(x: Floats, y: Floats, wanted: Bools) -> SignSums:
    """For each row of ``x`` against each row of ``y``, valid where ``wanted``.

    A pair's gaps and returns are differences of its legs', so only the signs cost a pass a pair.
    """
    log_x, log_y = _logs(x), _logs(y)
    (long_x, short_x), (long_y, short_y) = _gaps(log_x), _gaps(log_y)
    a, b = _returns(log_x), _returns(log_y)
    crosses, total, ha, hb = np.zeros((4, *wanted.shape))
    size, ones = max(1, _STEP // x.shape[1]), np.ones(a.shape[1])
    for start in range(0, len(y), size):
        some = slice(start, start + size)
        for row in np.flatnonzero(wanted[:, some].any(axis=1)):
            crosses[row, some] = _crosses(_sign(short_x[row], short_y[some]))
            h = _sign(long_x[row], long_y[some]).astype(float)
            total[row, some], ha[row, some] = h @ ones, h @ a[row]
            hb[row, some] = np.vecdot(h, b[some])

    def products(aa: Floats, ab: Floats, bb: Floats) -> tuple[Floats, Floats, Floats]:
        """Those of d = b − a and c = a, from those of a and b."""
        return bb - 2 * ab + aa[:, None], ab - aa[:, None], aa[:, None]

    ab_lag = a[:, 1:] @ b[:, :-1].T + a[:, :-1] @ b[:, 1:].T
    c = a.sum(axis=1)[:, None]
    return SignSums(
        *np.broadcast_arrays(
            *(float(len(ones)), crosses, total, hb - ha, ha, b.sum(axis=1) - c, c),
            *products(np.vecdot(a, a), a @ b.T, np.vecdot(b, b)),
            *products(_lagged(a, a), ab_lag, _lagged(b, b)),
        )
    )


def _logs(closes: Floats) -> Floats:
    logs = np.log(closes)
    logs -= logs[:, :1].copy()
    return logs


def _returns(logs: Floats) -> Floats:
    return logs[:, 3:] - logs[:, 2:-1]


def _gaps(logs: Floats) -> tuple[Floats, Floats]:
    """Each value less its average to date, two bars before each return; and less a moving one."""
    total = np.cumsum(logs, axis=1)
    long_gap = total * (-1 / np.arange(1.0, logs.shape[1] + 1))
    long_gap += logs
    short_gap = np.empty_like(logs)
    np.subtract(total[:, :-SHORT_WINDOW], total[:, SHORT_WINDOW:], out=short_gap[:, SHORT_WINDOW:])
    short_gap[:, :SHORT_WINDOW] = 0.0
    short_gap *= 1 / SHORT_WINDOW
    short_gap += logs
    short_gap[:, :SHORT_WINDOW] = long_gap[:, :SHORT_WINDOW]
    return long_gap[:, 1:-2], short_gap[:, 1:]


def _sign(a: Floats | float, b: Floats) -> NDArray[np.int8]:
    """The sign of a − b."""
    return (b < a - _TIE).view(np.int8) - (b > a + _TIE).view(np.int8)


def _crosses(signs: NDArray[np.int8]) -> Floats:
    crossed = signs[:, 1:] * signs[:, :-1] < 0
    return np.bitwise_count(np.packbits(crossed, axis=1)).sum(axis=1, dtype=float)


def _lagged(a: Floats, b: Floats) -> Floats:
    forward = np.vecdot(a[:, 1:], b[:, :-1])
    return forward + (forward if a is b else np.vecdot(b[:, 1:], a[:, :-1]))
