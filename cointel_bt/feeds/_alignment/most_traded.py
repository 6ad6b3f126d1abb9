"""Choosing the most traded symbols as members, month by month, from past bars only."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from cointel_bt._checks import Bools, Floats, Times
from cointel_bt.errors import DataError
from cointel_bt.feeds._alignment.liquidity import (
    LOOKBACK,
    sums_between,
    typical_value,
    value_traded,
)
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._universe import FOREVER, Membership
from cointel_bt.model._calendar import DAY

#: The buffer against churn. Of 100 places, the best 80 get one, and then members within 120.
_BUFFER = 0.2
#: The buffer shelters no member that trades less than this share of the 100th's value.
_NEAR_ENOUGH = 0.5
#: The share of the market's days on which a symbol has to trade: to enter, and to stay.
_DAYS_TO_ENTER, _DAYS_TO_STAY = 0.9, 0.8
#: The market's days are those of the symbol at this quantile, since a few keep another calendar.
_MARKET_QUANTILE = 0.9
_SECOND = np.timedelta64(1, "s")


class NoVolumesError(DataError):
    """The most traded symbols were asked for, and the prices have no volumes."""


def most_traded(
    histories: Sequence[History],
    top: int,
    among: Membership | None = None,
    *,
    after: np.datetime64 | None = None,
    current: Collection[str] = (),
) -> Membership:
    """The spells during which each symbol is one of the ``top`` with the most value traded.

    The choice is made at the start of each month, from the bars of the ``LOOKBACK`` before it, so
    a history that grows keeps its spells. Until the first month starts, the first bar stands in
    for them, and then the first day.

    Args:
        histories: Of the whole market.
        top: How many members there are at a time, if so many qualify.
        among: Only its members are chosen, and only while they are members.
        after: For a run that carries on, the time of its last bar. The histories have to reach
            ``LOOKBACK`` further back, and the spells are right from then on.
        current: Its members on that bar.

    Raises:
        NoVolumesError: Fewer than two symbols have a volume.
    """
    # By name, so that ties do not depend on the order of the files.
    histories = sorted(histories, key=lambda one: one.symbol)
    symbols = [one.symbol for one in histories]
    choices = _choice_times(histories, among)
    until = np.append(choices[0] + _SECOND, choices[1:])
    values, days = np.empty((2, len(choices), len(symbols)), np.float32)
    for column, history in enumerate(histories):
        values[:, column], days[:, column] = _trading(history, choices - LOOKBACK, until)
    if among is not None:
        values[~among.mask(choices, symbols)] = np.nan
    chosen, members = np.zeros(values.shape, bool), np.isin(symbols, list(current))
    for row, time in enumerate(choices):
        # If the whole market was shut, there is nothing to choose by.
        if (after is None or time > after) and (values[row] > 0).any():
            members = _choose(values[row], days[row], members, top)
        chosen[row] = members
    spells = _spells(chosen, choices, symbols)
    return spells if among is None else _overlap(spells, among)


def _choice_times(histories: Sequence[History], among: Membership | None) -> Times:
    firsts = [
        one.times[has_trades.argmax()]
        for one in histories
        if one.volume is not None and (has_trades := (one.volume > 0) & (one.close > 0)).any()
    ]
    if len(firsts) < 2:
        raise NoVolumesError(
            "--top ranks symbols by the value traded, and these prices have no volumes. "
            "Give prices with a column of volumes, or name the members with --members."
        )
    first, last = min(firsts), max(one.times[-1] for one in histories if len(one.times))
    months = np.arange(first.astype("datetime64[M]"), last.astype("datetime64[M]") + 1)
    early = [first, first.astype("datetime64[D]") + 1, first if among is None else min(among.start)]
    times = np.union1d(months.astype("datetime64[s]"), np.array(early, "datetime64[s]"))
    return times[(times >= first) & (times <= last)]


def _trading(history: History, since: Times, until: Times) -> tuple[Floats | float, Floats | float]:
    """In each span of time: the typical value traded on a bar, and the weekdays with a trade."""
    if (value := value_traded(history)) is None:
        return math.nan, 0
    has_trades = (value > 0) & (history.close > 0)
    seconds = history.times.view(np.int64)[has_trades]
    first, after = (seconds.searchsorted(times.view(np.int64)) for times in (since, until))
    day = seconds // DAY
    # 1970 began on a Thursday. Weekends are not counted, so that shares can stand beside coins.
    counts = (day + 3) % 7 < 5
    counts[1:] &= day[1:] != day[:-1]
    return typical_value(value[has_trades], first, after), sums_between(counts, first, after)


def _choose(value: np.ndarray, days: np.ndarray, members: Bools, top: int) -> Bools:
    market_days = np.quantile(days[value > 0], _MARKET_QUANTILE, method="higher")
    needed = market_days * np.where(members, _DAYS_TO_STAY, _DAYS_TO_ENTER)
    qualified = np.flatnonzero((value > 0) & (days >= needed))
    ranked = qualified[np.argsort(-value[qualified], kind="stable")]
    rank, buffer = np.arange(len(ranked)), math.ceil(_BUFFER * top)
    cut_off = _NEAR_ENOUGH * value[ranked[:top]].min(initial=np.inf)
    sheltered = members[ranked] & (rank < top + buffer) & (value[ranked] >= cut_off)
    preferred = (rank < top - buffer) | sheltered
    chosen = np.zeros(len(value), bool)
    chosen[np.append(ranked[preferred], ranked[~preferred])[:top]] = True
    return chosen


def _spells(chosen: Bools, choices: Times, symbols: Sequence[str]) -> Membership:
    """From who is chosen at each time, of shape (choices, symbols)."""
    columns, rows = np.nonzero(np.diff(chosen.T, prepend=False, append=False))
    ends = np.append(choices - _SECOND, FOREVER)
    return Membership(
        tuple(symbols[at] for at in columns[::2]), choices[rows[::2]], ends[rows[1::2]]
    )


def _overlap(one: Membership, other: Membership) -> Membership:
    """The spells during which a symbol is a member of both."""
    spells = defaultdict(list)
    for at, symbol in enumerate(other.symbols):
        spells[symbol].append(at)
    pairs = [(at, match) for at, symbol in enumerate(one.symbols) for match in spells[symbol]]
    here, there = np.array(pairs, np.intp).reshape(-1, 2).T
    start = np.maximum(one.start[here], other.start[there])
    end = np.minimum(one.end[here], other.end[there])
    kept = start <= end
    return Membership(tuple(one.symbols[at] for at in here[kept]), start[kept], end[kept])
