"""The test and the calibration of ``fit``, for all pairs of a universe at once.

Both need only a few sums over a pair's common bars. Symbols that miss the same bars share the work
on each leg, and are summed block against block. Other pairs are batched by their number of common
bars. Either way a step's arrays fit the processor's cache.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cointel_bt._checks import Bools, Floats
from cointel_bt.model._calibration_sums import Sums, block_sums, calibrate_sums, lane_sums
from cointel_bt.model._reversion import MIN_BARS, weigh
from cointel_bt.model._reversion_sums import SignSums, block_sign_sums, lane_sign_sums
from cointel_bt.model._uncertainty import corrected_kappa

Indices: TypeAlias = NDArray[np.intp]

# Prices in the arrays of one step, and of one tile of symbols.
_STEP, _TILE = 60_000, 320_000
# Fewer symbols than this gain nothing from sharing their missing bars.
_SMALLEST_BLOCK = 3
_PAIRS_WEIGHED_AT_ONCE = 20_000


class Batch(NamedTuple):
    """Pairs, as rows ``x`` and ``y`` of the closes, with ``SignSums`` above ``Sums``."""

    x: Indices
    y: Indices
    sums: Floats


class PairTests(NamedTuple):
    """For each pair, with x < y. ``kappa`` is corrected and annual; NaN marks no test."""

    x: Indices
    y: Indices
    bars: Indices
    bars_per_year: Floats
    p_value: Floats
    lasting: Floats
    kappa: Floats
    x_leads: Bools


def examine_pairs(
    closes: Floats, bars_per_year: float, progress: Callable[[int, int], None] | None = None
) -> PairTests:
    """Examine every pair of ``closes``, of shape (symbols, bars), with NaN for a missing price."""
    present = ~np.isnan(closes)
    x, y = np.triu_indices(len(closes), 1)
    common = (present.astype(float) @ present.T.astype(float)).astype(np.intp)
    bars = common[x, y]
    rate = bars_per_year * _density(present, x, y, bars)
    p_value, lasting, kappa = np.full((3, len(x)), np.nan)
    found = PairTests(x, y, bars, rate, p_value, lasting, kappa, np.zeros(len(x), bool))
    done, total = 0, int((bars >= MIN_BARS).sum())
    with np.errstate(all="ignore"):
        for batch in _gathered(_batches(closes, present, common)):
            _record(found, batch, len(closes))
            done += len(batch.x)
            if progress:
                progress(done, total)
    return found


def examine_groups(
    closes: Floats,
    groups: Sequence[Indices],
    bars_per_year: float,
    progress: Callable[[int, int], None] | None = None,
) -> PairTests:
    """The same for the pairs within each group, which is some rows of ``closes`` in order."""
    ends = np.cumsum([math.comb(len(rows), 2) for rows in groups]).tolist()

    def report(end: int, done: int, total: int) -> None:
        if progress:
            progress(end - (total - done), ends[-1])

    parts = []
    for rows, end in zip(groups, ends, strict=True):
        found = examine_pairs(closes[rows], bars_per_year, functools.partial(report, end))
        parts.append(found._replace(x=rows[found.x], y=rows[found.y]))
    return PairTests._make(map(np.concatenate, zip(*parts, strict=True)))


def _density(present: Bools, x: Indices, y: Indices, bars: Indices) -> Floats:
    """The share of the universe's bars that each pair has, while both symbols are listed."""
    first, last = present.argmax(axis=1), present.shape[1] - 1 - present[:, ::-1].argmax(axis=1)
    span = np.minimum(last[x], last[y]) - np.maximum(first[x], first[y])
    return np.maximum(bars - 1, 1) / np.maximum(span, 1)


def _record(found: PairTests, batch: Batch, symbols: int) -> None:
    low, high = np.minimum(batch.x, batch.y), np.maximum(batch.x, batch.y)
    rows = low * (2 * symbols - low - 3) // 2 + high - 1
    split = len(SignSums._fields)
    evidence = weigh(SignSums(*batch.sums[:split]))
    rate = found.bars_per_year[rows]
    fits = calibrate_sums(Sums(*batch.sums[split:]), rate)
    kappa = corrected_kappa(fits.models, (found.bars[rows] - 1) / rate)
    found.p_value[rows] = np.where(fits.failed, np.nan, evidence.p_value)
    found.kappa[rows] = np.where(fits.failed, np.nan, kappa)
    found.lasting[rows] = evidence.lasting
    found.x_leads[rows] = fits.x_leads == (batch.x == low)


def _gathered(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Join small batches, since weighing a few pairs costs as much as weighing thousands."""
    waiting: list[Batch] = []
    pairs = 0
    for batch in batches:
        waiting.append(batch)
        pairs += len(batch.x)
        if pairs >= _PAIRS_WEIGHED_AT_ONCE:
            yield _joined(waiting)
            waiting, pairs = [], 0
    if pairs:
        yield _joined(waiting)


def _joined(batches: list[Batch]) -> Batch:
    return Batch(*(np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True)))


def _batches(closes: Floats, present: Bools, common: Indices) -> Iterator[Batch]:
    alike: dict[bytes, list[int]] = {}
    for symbol, row in enumerate(present):
        alike.setdefault(np.packbits(row).tobytes(), []).append(symbol)
    size = max(1, _TILE // closes.shape[1])
    tiles = [
        np.array(group[start : start + size])
        for group in alike.values()
        if len(group) >= _SMALLEST_BLOCK
        for start in range(0, len(group), size)
    ]
    waiting = np.triu(common >= MIN_BARS, 1)
    for first, second in combinations_with_replacement(tiles, 2):
        if common[first[0], second[0]] >= MIN_BARS:
            yield _block(closes, present[first[0]] & present[second[0]], first, second)
            waiting[np.ix_(first, second)] = waiting[np.ix_(second, first)] = False
    x, y = np.nonzero(waiting)
    yield from _lanes(closes, present, x, y, common[waiting])


def _block(closes: Floats, bars: Bools, first: Indices, second: Indices) -> Batch:
    """Each symbol of ``first`` against each of ``second``, on the same bars."""
    x, y = (closes[tile].compress(bars, axis=1) for tile in (first, second))
    wanted = (first[:, None] < second) | (first is not second)
    sums = np.array([*block_sign_sums(x, y, wanted), *block_sums(x, y)])
    rows, columns = np.nonzero(wanted)
    return Batch(first[rows], second[columns], sums[:, wanted])


def _lanes(
    closes: Floats, present: Bools, x: Indices, y: Indices, bars: Indices
) -> Iterator[Batch]:
    """Pairs with gaps of their own, closed up, among others of the same length."""
    order = np.argsort(bars, kind="stable")
    lengths, starts = np.unique(bars[order], return_index=True)
    for length, group in zip(lengths, np.split(order, starts[1:]), strict=False):
        size = max(1, _STEP // length)
        for start in range(0, len(group), size):
            first, second = (side[group[start : start + size]] for side in (x, y))
            shared = present[first] & present[second]
            a, b = (closes[side][shared].reshape(-1, length) for side in (first, second))
            yield Batch(first, second, np.array([*lane_sign_sums(a, b), *lane_sums(a, b)]))
