"""From target weights to shares. Arrays over the assets have shape (assets, lanes)."""

import numpy as np

from cointel_bt._checks import Bools, Floats, PerLane

# Lets 149.99999999999997 shares round to 150.
LOT_SLACK = 1e-9


def total(values: Floats) -> Floats:
    """The sum over the assets. Adding two rows directly takes a third of a reduction's time."""
    return values[0] + values[1] if len(values) == 2 else np.add.reduce(values)


def as_divisor(equity: Floats) -> Floats:
    """Equity, but infinite where it is gone, so that any share of it comes to zero."""
    return equity if equity.item(equity.argmin()) > 0 else np.where(equity > 0, equity, np.inf)


def cap_gross(weights: Floats, max_gross: float, frozen: Bools | None = None) -> Floats:
    """Scale all weights alike, until their absolute values sum to at most ``max_gross``.

    ``frozen`` marks assets that cannot be traded. They count, but are not scaled.
    """
    if max_gross == np.inf:
        return weights
    size = np.abs(weights)
    gross = total(size)
    if gross.item(gross.argmax()) <= max_gross:
        return weights
    if frozen is None:
        return weights * (max_gross / np.maximum(gross, max_gross))
    fixed = total(size * frozen)
    return np.where(frozen, weights, weights * share_that_fits(gross - fixed, max_gross - fixed))


def cap_net(weights: Floats, max_net: float, frozen: Bools | None = None) -> Floats:
    """Scale down the heavier side, long or short, until the sum is within ±``max_net``."""
    net = total(weights)
    excess = np.abs(net) - max_net
    if not np.count_nonzero(excess > 0):
        return weights
    heavy = weights * net > 0 if frozen is None else (weights * net > 0) & ~frozen
    size = total(np.abs(weights) * heavy)
    return np.where(heavy, weights * share_that_fits(size, size - excess), weights)


def share_that_fits(size: Floats, room: Floats) -> Floats:
    """The factor, from 0 to 1, that brings ``size`` within ``room``."""
    room = np.maximum(room, 0.0)
    return np.divide(room, size, out=np.ones_like(size), where=size > room)


def affordable_share(
    values: Floats, equity: Floats, limit: float, fees: Floats, rate: PerLane
) -> Floats | None:
    """The factor on holdings worth ``values`` that keeps them, net, within ``limit`` × equity.

    Equity counts after ``fees``, the cost of the unscaled trade. ``None`` means no scaling.
    """
    room = limit * (equity - total(fees))
    net = total(values)
    over = net > room
    if not np.count_nonzero(over):
        return None
    # Scaling by f changes the fees by at most rate × gross × (1 − f).
    reserve = limit * rate * total(np.abs(values))
    room = room - reserve
    return np.divide(room, net - reserve, out=np.where(over, 0.0, 1.0), where=over & (room > 0))


def affordable_share_of_pair(
    x: float, y: float, equity: float, limit: float, fees: float, rate: float
) -> Floats | None:
    """:func:`affordable_share` to the last digit, for one lane that holds ``x`` and ``y``."""
    room = limit * (equity - fees)
    if not x + y > room:
        return None
    reserve = limit * rate * (abs(x) + abs(y))
    return np.array([(room - reserve) / (x + y - reserve) if room > reserve else 0.0])


def round_lots(shares: Floats, lot: PerLane) -> tuple[Floats, Bools]:
    """Whole lots, and the lanes left flat because one side of a hedge came to less than a lot.

    ``lot`` is positive: one number, or one for each asset, of shape (assets, 1).
    """
    rounded = np.trunc(shares / lot * (1 + LOT_SLACK)) * lot + 0.0
    return flat_if_one_sided(shares, rounded)


def flat_if_one_sided(shares: Floats, rounded: Floats) -> tuple[Floats, Bools]:
    """``rounded``, but nothing in the lanes where it lost one side of a hedge; and those lanes."""
    hedged = (shares.max(axis=0) > 0) & (shares.min(axis=0) < 0)
    unhedged = hedged & ((rounded.max(axis=0) > 0) != (rounded.min(axis=0) < 0))
    return np.where(unhedged, 0.0, rounded), unhedged
