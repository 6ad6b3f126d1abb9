"""Fitting orders to an account: to its lots, and to its share of the volume."""

import numpy as np

from cointel_bt._checks import Floats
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
    may_rise = whole & (lost > LOT_SLACK * gain) & (upper * close <= largest)
    claim = lost / gain + _INERTIA * ((upper == start) * 1.0 - (lower == start))
    if len(size) > 2:
        missing = _still_missing(claim, gain * may_rise, lost, side)
    else:  # So few have nothing to share, and each goes to its nearer lot.
        missing = gain * 0.5 * (claim >= 0.5)
    raised = may_rise & (missing >= gain / 2)
    if np.count_nonzero(too_much := total(gain * raised - lost) > room):
        raised &= ~too_much | (missing * (1 + LOT_SLACK) >= gain)
    return np.where(raised, upper, lower) * side + 0.0


def _still_missing(claim: Floats, gain: Floats, lost: Floats, side: Floats) -> Floats:
    """For each asset, the value that its side lacks once those with more claim have had lots."""
    order = np.argsort(-claim, axis=0, kind="stable"), np.arange(claim.shape[1])
    long, gain, lost = side[order] > 0, gain[order], lost[order]
    longs, shorts = (total(lost * own) - np.cumsum(gain * own, axis=0) for own in (long, ~long))
    missing = np.empty_like(claim)
    missing[order] = np.where(long, longs, shorts) + gain
    return missing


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
