"""From target weights to shares. Arrays over both legs have shape (2, lanes)."""

import numpy as np

from cointel_bt._checks import Bools, Floats, PerLane

# Lets 149.99999999999997 shares round to 150.
_LOT_SLACK = 1e-9


def cap_gross(weights: Floats, max_gross: float) -> Floats:
    """Scale both legs alike, until their absolute weights sum to at most ``max_gross``."""
    if max_gross == np.inf:
        return weights
    size = np.abs(weights)
    gross = size[0] + size[1]
    if gross.item(gross.argmax()) <= max_gross:
        return weights
    return weights * (max_gross / np.maximum(gross, max_gross))


def affordable_share(
    values: Floats, equity: Floats, limit: float, fees: Floats, rate: PerLane
) -> Floats | None:
    """The factor on holdings worth ``values`` that keeps them, net, within ``limit`` × equity.

    Equity counts after ``fees``, the cost of the unscaled trade. ``None`` means no scaling.
    """
    room = limit * (equity - (fees[0] + fees[1]))
    net = values[0] + values[1]
    over = net > room
    if not np.count_nonzero(over):
        return None
    # Scaling by f changes the fees by at most rate × gross × (1 − f).
    size = np.abs(values)
    reserve = limit * rate * (size[0] + size[1])
    room = room - reserve
    return np.divide(room, net - reserve, out=np.where(over, 0.0, 1.0), where=over & (room > 0))


def round_lots(shares: Floats, lot: PerLane) -> tuple[Floats, Bools]:
    """Whole lots, and the lanes left flat because one side of a hedge came to less than a lot.

    ``lot`` is positive: one number, or one for each leg, of shape (2, 1).
    """
    rounded = np.trunc(shares / lot * (1 + _LOT_SLACK)) * lot + 0.0
    unhedged = (shares[0] * shares[1] < 0) & ((rounded[0] == 0) != (rounded[1] == 0))
    return np.where(unhedged, 0.0, rounded), unhedged
