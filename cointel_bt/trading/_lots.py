"""Fitting orders to an account: to its lots, and to its share of the volume."""

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.trading._sizing import LOT_SLACK, total

# In lots. A holding is left alone unless another symbol has this much more claim to the lot.
_INERTIA = 0.25


def round_by_side(
    wanted: Floats, held: Floats, lot: Floats, close: Floats, room: Floats, largest: Floats
) -> Floats:
    """The shares nearest to ``wanted`` that whole lots lead to from those ``held``.

    Rounding each symbol alone would turn many small shorts into nothing. So each side is rounded
    towards zero, and gets back what it lost as lots of the symbols with the largest remainders.
    Arrays have the shape (assets, lanes).

    Args:
        wanted, held: Shares.
        lot: The shares in a lot, for the side that is wanted. Zero allows any fraction.
        close: The price of a share.
        room: For each lane, the value that rounding may add to the gross exposure.
        largest: For each lane, the value that it may take one position to.
    """
    size, side = np.abs(wanted), np.sign(wanted)
    whole, start = lot > 0, np.maximum(held * side, 0.0)
    step = np.where(whole, lot, 1.0)
    # Reinvested dividends leave fractions of a lot, so it is the order that is rounded.
    lower = start + np.floor((size - start) / step + LOT_SLACK * (1 + size / step)) * step
    upper = lower + step
    lower = np.where(whole, lower * (lower >= step / 2), size)
    lost, gain = (size - lower) * close, (upper - lower) * close
    claim = lost / gain + _INERTIA * ((upper == start) * 1.0 - (lower == start))
    may_rise = whole & (lost > LOT_SLACK * gain) & (upper * close <= largest)
    order = np.argsort(-claim, axis=0, kind="stable"), np.arange(size.shape[1])

    def rising(overshoot: float) -> Bools:
        chosen = np.zeros(size.shape, bool)
        for on_side in (side > 0, side < 0):
            gains = (gain * (may_rise & on_side))[order]
            needed = np.cumsum(gains, axis=0) - overshoot * gains
            chosen[order] |= (gains > 0) & (needed <= total(lost * on_side) * (1 + LOT_SLACK))
        return chosen

    raised = rising(0.5)
    if np.count_nonzero(too_much := total(gain * raised - lost) > room):
        raised = np.where(too_much, rising(0.0), raised)
    return np.where(raised, upper, lower) * side + 0.0


def within_volume(wanted: Floats, held: Floats, most: Floats, lot: Floats) -> Floats:
    """The shares after orders of at most ``most`` shares each, in whole lots.

    The legs of a pair go the same part of the way. An order may always be of one lot.
    """
    trade = wanted - held
    part = np.minimum(most / np.maximum(np.abs(trade), 1e-300), 1.0)
    if len(part) == 2:
        part = part.min(axis=0)
    size, step = np.abs(trade) * part, np.where(lot > 0, lot, 1.0)
    size = np.where(lot > 0, np.maximum(np.floor(size / step), 1.0) * step, size)
    return np.where((part < 1) & (size < np.abs(trade)), held + np.sign(trade) * size, wanted)
