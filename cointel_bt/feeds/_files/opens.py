"""Opens that are not on the scale of their closes, at which every fill would make a false gain."""

from dataclasses import replace

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.feeds._files.history import History

OFF_SCALE = (
    "its opens are not on the scale of its closes, as when only one of the two is adjusted. They "
    "were left out, so orders fill at the close. To keep them, give both adjusted alike."
)
RESCALED = "its opens fit the other of its two kinds of close, and were rescaled accordingly."
#: A market opens near the closes on either side. It may gap this far beyond both of them, but not
#: to the same side on nearly every bar of a run.
_GAP, _NEARLY_ALL, _RUN = 1.04, 0.9, 20
#: With fewer bars than a run, all must gap, and by this much.
_PLAIN_GAP = 1.1
#: Where so large a share of the opens is plainly off, the others are taken to be off by less.
_SPOILS_ALL = 0.2
_SAMPLE = 20_000


def off_scale(opens: Floats, close: Floats) -> Bools:
    """Marks the opens of one symbol, oldest first, that cannot be on the scale of its closes."""
    off = np.zeros(len(close), bool)
    if np.count_nonzero((opens > _GAP * close) | (close > _GAP * opens)) < 3:
        return off
    rows = np.flatnonzero((close > 0) & (opens > 0))
    if len(rows) < 3:
        return off
    opened, closed = opens[rows], close[rows]
    before = np.append(closed[0], closed[:-1])
    run = min(_RUN, len(rows))
    gap, needed = (_GAP, _NEARLY_ALL * run) if run == _RUN else (_PLAIN_GAP, run)
    for beyond in (opened / np.maximum(closed, before), np.minimum(closed, before) / opened):
        if np.count_nonzero(gaps := beyond > gap) >= needed:
            in_run = np.convolve(gaps, np.ones(run), "valid") >= needed
            off[rows] |= np.convolve(in_run, np.ones(run)) > 0
    return opens > 0 if np.count_nonzero(off) > _SPOILS_ALL * len(rows) else off


def with_fitting_opens(history: History) -> History:
    """The same bars, with opens on another scale mended or else left out, and a note of that."""
    if (opens := history.open) is None:
        return history
    if (mended := _adjusted_once(opens, history.close, history.unadjusted)) is not None:
        history = replace(history, open=mended, notes=(*history.notes, RESCALED))
        opens = mended
    if not (off := off_scale(opens, history.close)).any():
        return history
    kept = np.where(off, np.nan, opens)
    return replace(
        history, open=kept if (kept > 0).any() else None, notes=(*history.notes, OFF_SCALE)
    )


def _adjusted_once(opens: Floats, close: Floats, unadjusted: Floats | None) -> Floats | None:
    """Opens that were adjusted twice or not at all, mended. None for any others."""
    if unadjusted is None:
        return None
    rows = slice(None, None, 1 + len(close) // _SAMPLE)
    with np.errstate(all="ignore"):
        shift, misfit = np.log(unadjusted[rows] / close[rows]), np.log(opens[rows] / close[rows])
    telling = (np.abs(shift) > 0.01) & np.isfinite(shift + misfit)
    if np.count_nonzero(telling) < 3:
        return None
    shift, misfit = shift[telling], misfit[telling]
    power = -np.median(misfit / shift)
    if abs(abs(power) - 1) > 0.25:
        return None
    nearer = np.count_nonzero(np.abs(misfit + np.sign(power) * shift) < np.abs(misfit))
    # A sign test: the majority has to exceed three standard deviations of chance, or be everyone.
    is_sure = 2 * nearer - len(shift) > 3 * np.sqrt(len(shift)) or nearer == len(shift)
    with np.errstate(all="ignore"):
        return opens * (unadjusted / close) ** np.sign(power) if is_sure else None
