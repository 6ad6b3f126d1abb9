"""Sharing a netted account's profit among its symbols and pairs, so that each adds up to the total.

A symbol's profit is exact. A pair is credited with what its own weights would have earned, filled
when the account's were. What its symbols earned beyond all their pairs' weights (through costs,
limits, hedges and the no-trade region) is shared among those pairs by size.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats, Indices
from cointel_bt.engines._run_recorder import AccountHistory
from cointel_bt.feeds._universe import Universe
from cointel_bt.policies._portfolio.policy import sum_by_symbol
from cointel_bt.trading._sizing import as_divisor


class Selection(NamedTuple):
    """One set of pairs: the bar of its first decision, its legs, and their weights on each bar."""

    first: int
    legs: Indices
    weights: list[Floats]


def attribute(
    account: AccountHistory, selections: Sequence[Selection], universe: Universe, fill: str
) -> tuple[Floats, pd.DataFrame]:
    """Each symbol's net profit, and a row for each unbroken spell of a pair, with its own."""
    count = len(universe.symbols)
    by_symbol = np.zeros(count)
    profits: list[Floats] = []
    shares: list[Floats] = []
    # The selection in which each symbol last had a part. The cost of closing it belongs there.
    latest = np.full(count, -1)
    for number, (first, legs, weights) in enumerate(selections):
        decisions = slice(first, first + len(weights))
        moves, earned = _earned(account, universe, decisions, fill)
        by_symbol += earned
        stacked = np.array(weights)
        per_weight = moves / account.close[decisions] * account.equity[decisions, None]
        own = np.einsum("tlp,tlp->lp", stacked, per_weight[:, legs])
        size = np.abs(stacked).sum(axis=0)
        total = sum_by_symbol(legs, size, count)
        profits.append(own)
        shares.append(size / as_divisor(total)[legs])
        latest[total > 0] = number
        rest = earned - sum_by_symbol(legs, own, count)
        for owner in np.unique(latest[(rest != 0) & (latest >= 0)]):
            profits[owner] += shares[owner] * (rest * (latest == owner))[selections[owner].legs]
    return by_symbol, _spells(selections, profits, account.dates, universe)


def _earned(
    account: AccountHistory, universe: Universe, decisions: slice, fill: str
) -> tuple[Floats, Floats]:
    """Price moves from each decision's fill to the next one's, and each symbol's net profit."""
    bars, delay = len(account.dates), int(fill != "close")
    fills = np.arange(decisions.start + delay, decisions.stop + delay + 1)
    rows = np.minimum(fills, bars - 1)
    prices = account.close[rows]
    if fill == "next" and universe.open is not universe.close:
        opens = universe.open[len(universe) - bars + rows]
        prices = np.where((opens > 0) & (fills < bars)[:, None], opens, prices)
    moves = np.diff(prices, axis=0)

    filled = slice(fills[0], min(fills[-1], bars))
    known = filled.stop - filled.start
    earned = account.shares[filled] * moves[:known] - account.fees[filled]
    # A delisted symbol, or a broker's own fill, may trade at another price.
    earned += account.trade[filled] * prices[:known] - account.spent(filled)
    short = np.minimum(account.shares[filled] * account.close[filled], 0.0)
    # The fee on what is short at one close is charged on the next bar.
    fee = np.append(account.borrow[filled.start + 1 : filled.stop + 1], 0.0)[:known]
    total_short = short.sum(axis=1)
    borrow = (fee / np.where(total_short < 0, total_short, np.inf)) @ short
    return moves, earned.sum(axis=0) - borrow


def _spells(
    selections: Sequence[Selection],
    profits: Sequence[Floats],
    dates: pd.DatetimeIndex,
    universe: Universe,
) -> pd.DataFrame:
    sizes = [selection.legs.shape[1] for selection in selections]
    x, y = np.concatenate([selection.legs for selection in selections], axis=1)
    number = np.repeat(np.arange(len(selections)), sizes)
    rank = np.argsort(np.argsort(np.array(universe.symbols, object)))
    key = rank[x] * len(rank) + rank[y]
    order = np.argsort(key, kind="stable")
    x, y, key, number = x[order], y[order], key[order], number[order]
    begins = np.ones(len(key), bool)
    begins[1:] = (np.diff(key) != 0) | (np.diff(number) > 1)
    starts, ends = np.flatnonzero(begins), np.flatnonzero(np.roll(begins, -1))
    edges = np.array([*(selection.first for selection in selections), len(dates)])
    first, after = edges[number[starts]], edges[number[ends] + 1]
    profit = np.concatenate(profits, axis=1).sum(axis=0)[order]
    names = np.array(universe.symbols, object)
    spells = {
        "x": names[x[starts]],
        "y": names[y[starts]],
        "start": dates[first],
        "end": dates[after - 1],
        "bars": after - first,
        "profit": np.bincount(np.cumsum(begins) - 1, profit, len(starts)).astype(float),
    }
    return pd.DataFrame(spells).sort_values("start", kind="stable", ignore_index=True)
