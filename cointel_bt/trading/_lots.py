"""Fitting orders to an account: to its lots, and to its share of the volume."""

from collections.abc import Callable

import numpy as np

from cointel_bt._checks import Floats, PerLane
from cointel_bt.trading._sizing import LOT_SLACK, share_that_fits, total

# In lots. A holding is left alone unless another symbol has this much more claim to the lot.
_INERTIA = 0.25
# Rounding may set a pair's legs apart by this share of what is wanted of them.
_MISMATCH = 0.05


def round_by_side(
    wanted: Floats, held: Floats, lot: Floats, close: Floats, room: Floats, largest: PerLane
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


def round_pair(wanted: Floats, held: Floats, lot: Floats, close: Floats, room: Floats) -> Floats:
    """As :func:`round_by_side`, but if that unbalances a hedge, one leg follows the other.

    The leg that is wanted in fewer lots is rounded, and the other is scaled by as much.
    """
    rounded = round_by_side(wanted, held, lot, close, room, np.inf)
    hedged = rounded[0] * rounded[1] < 0
    parts = np.divide(rounded, wanted, out=np.ones_like(wanted), where=hedged)
    apart = np.abs(parts[0] - parts[1]) > _MISMATCH
    if not np.count_nonzero(apart):
        return rounded
    size = np.where(hedged, np.abs(wanted), 1.0)
    first_leads = lot[0] / size[0] >= lot[1] / size[1]
    part, gross = np.where(first_leads, parts[0], parts[1]), total(size * close)
    lower = round_by_side(wanted, held, lot, close, room, 0.0)
    lower_parts, no_room = np.abs(lower) / size, (part - 1) * gross > room
    part = np.where(no_room, np.where(first_leads, lower_parts[0], lower_parts[1]), part)
    aim = wanted * part
    matched = round_by_side(aim, held, lot, close, room + (1 - part) * gross, np.inf)
    near_enough = (np.abs(held - aim) <= _MISMATCH * np.abs(aim)).all(axis=0)
    matched = np.where(part > 0, np.where(near_enough, held, matched), lower)
    return np.where(apart, matched, rounded)


def part_within_volume(trade: Floats, most: Floats) -> Floats:
    """The part of each trade that is at most ``most`` shares. A pair's legs get the same part."""
    size = np.abs(trade)
    part = np.divide(most, size, out=np.ones_like(size), where=size > most)
    return part.min(axis=0) if len(part) == 2 else part


def part_within_caps(
    held: Floats, reached: Floats, wanted: Floats, max_gross: Floats, max_net: Floats
) -> Floats:
    """The part of each trade from ``held`` to ``reached`` that passes no cap. All are in money.

    Where the limit on volume slows the trades that make room, those that use it must wait too. An
    exposure that is held or ``wanted`` already is allowed.
    """
    part = np.ones_like(held)
    for exposure, cap in ((np.abs, max_gross), (np.positive, max_net), (np.negative, max_net)):
        before, after = exposure(held), exposure(held + part * (reached - held))
        allowed = np.maximum(cap, np.maximum(total(before), total(exposure(wanted))))
        added, excess = total(np.maximum(after - before, 0.0)), total(after) - allowed
        cut = (after > before) & (excess > LOT_SLACK * added)
        part = np.where(cut, part * share_that_fits(added, added - excess), part)
    return part


def part_of_the_way(
    wanted: Floats, held: Floats, part: Floats, lots: Callable[[Floats], Floats], fewest: int
) -> Floats:
    """The shares after that ``part`` of each order, rounded down to no less than ``fewest`` lots.

    ``lots`` gives the shares in a lot on the side of given shares. A position that changes sides is
    closed whole, and opened in the lots of its new side.
    """
    trade = wanted - held
    size = _down_to_lots(np.abs(trade) * part, lots(np.where(held == 0, wanted, held)), fewest)
    reached = held + np.sign(trade) * size
    opened = np.sign(reached) * _down_to_lots(np.abs(reached), lots(reached), 0) + 0.0
    reached = np.where(reached * held < 0, opened, reached)
    return np.where((part < 1) & (size < np.abs(trade)), reached, wanted)


def _down_to_lots(size: Floats, lot: Floats, fewest: int) -> Floats:
    count = np.floor(size / np.where(lot > 0, lot, 1.0) * (1 + LOT_SLACK))
    return np.where(lot > 0, np.maximum(count, fewest) * lot, size)
