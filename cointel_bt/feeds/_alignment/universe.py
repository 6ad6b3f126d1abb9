"""Laying many histories out on one calendar, within the limit of size."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cointel_bt._checks import Times
from cointel_bt._text import stamp
from cointel_bt.errors import DataError
from cointel_bt.feeds._alignment.calendar import histories_of, lay_out, traded, union
from cointel_bt.feeds._alignment.handmade import (
    as_if_read,
    checked_members,
    needs_aligning,
    well_formed,
)
from cointel_bt.feeds._alignment.periods import PERIODS, stamped_alike
from cointel_bt.feeds._alignment.selection import Selection, spelled_as_prices, top_members
from cointel_bt.feeds._alignment.span import Span
from cointel_bt.feeds._alignment.universe_notes import left_out_note, universe_notes
from cointel_bt.feeds._bars import mended, take
from cointel_bt.feeds._files.hints import MAX_PRICES_IN_ALL
from cointel_bt.feeds._files.history import History, bar_size, is_intraday
from cointel_bt.feeds._universe import Membership, Universe, bars_that_count

#: What a backtest can hold in a few gigabytes.
MAX_SYMBOLS = 5_000
MAX_SYMBOL_BARS = 40_000_000
#: The symbols from which the members may be chosen.
MAX_MARKET_SYMBOLS = 50_000
#: A symbol's bar size is judged by so many of its first bars, so that later ones cannot change it.
_BARS_JUDGED = 250


def check_size(symbols: int, bars: int, top: int | None = None) -> None:
    """Refuse a universe that is too large to trade."""
    if not _fits_in_memory(symbols, bars):
        fewer = "a smaller --top" if top else "--top N to trade the N most traded, or fewer symbols"
        raise DataError(
            f"The universe is too large: it has {symbols:,} symbols by {bars:,} bars, and the "
            f"limit is {MAX_SYMBOLS:,} symbols and {MAX_SYMBOL_BARS:,} symbols times bars. "
            f"Give {fewer}, or fewer bars with --start and --end."
        )


def check_source_size(symbols: int, bars: int, selection: Selection) -> None:
    """Refuse so many symbols of so many bars each, before their members are known."""
    if selection.top is None and selection.members is None:
        check_size(symbols, bars)
    elif symbols > MAX_MARKET_SYMBOLS or symbols * bars > MAX_PRICES_IN_ALL:
        raise DataError(
            f"The market is too large: it has {symbols:,} symbols of about {bars:,} bars, and the "
            f"limit is {MAX_MARKET_SYMBOLS:,} symbols and {MAX_PRICES_IN_ALL:,} prices. "
            "Give fewer files."
        )


def assemble(
    histories: Sequence[History],
    selection: Selection,
    source: str,
    notes: Sequence[str] = (),
    left_out: Sequence[tuple[str, str]] = (),
) -> Universe:
    """The selected symbols side by side, with all that a user should be told about them."""
    left_out = list(left_out)
    universe, histories = _aligned(histories, selection, source, left_out)
    about_prices = universe_notes(universe, histories, notes, left_out)
    return replace(universe, notes=about_prices + universe.notes)


def select(universe: Universe, selection: Selection) -> Universe:
    """The same from a universe that is already loaded, or was made by hand."""
    universe, left_out = well_formed(universe), list[tuple[str, str]]()
    source, given = universe.source or "a Universe", selection.members
    if given is None and universe.members is not None:
        selection = replace(selection, members=checked_members(universe.members))
    if needs_aligning(universe):
        chosen = assemble(as_if_read(universe), selection, source)
    elif selection.top is not None:
        chosen, _ = _aligned(histories_of(universe), selection, source, left_out)
    else:
        chosen = _cut(universe, selection, source, left_out)
        check_size(len(chosen.symbols), len(chosen))
        if given is not None:
            members, notes = spelled_as_prices(given, chosen.symbols, *chosen.times[[0, -1]])
            chosen = replace(chosen, members=members, notes=notes)
        elif selection.members is not chosen.members:
            chosen = replace(chosen, members=selection.members)
        chosen = _on_bars_that_count(chosen)
    if chosen is universe:
        return universe
    groups = {name: universe.groups[name] for name in chosen.symbols if name in universe.groups}
    notes = tuple(dict.fromkeys(universe.notes + left_out_note(left_out) + chosen.notes))
    return replace(chosen, groups=groups, notes=notes)


def _aligned(
    histories: Sequence[History], selection: Selection, source: str, left_out: list[tuple[str, str]]
) -> tuple[Universe, list[History]]:
    """The universe, and its histories. Those not selected, however many, never fill a table."""
    span, members, top = selection.span, selection.members, selection.top
    columns = selection.columns([one.symbol for one in histories], left_out)
    kept = _of_one_size([histories[at] for at in columns], left_out)
    _check_two([one.symbol for one in kept], source, left_out)
    extent = _extent(kept)
    kept = [cut for one in kept if ((cut := span.cut(traded(one))).close > 0).any()]
    _check_span(len(kept), span, *extent)
    notes: tuple[str, ...] = ()
    if members is not None:
        members, notes = spelled_as_prices(members, [one.symbol for one in kept], *_extent(kept))
    if top is not None:
        members, about_top = top_members(kept, top, members)
        notes += about_top
        source += f", each month's {top:,} most traded of {len(kept):,} symbols"
    if members is not None and (top or not _fits_in_memory(len(kept), len(_calendar(kept)))):
        named = set(members.symbols)
        kept = [one for one in kept if one.symbol in named]
    # Symbols that share no bar make a calendar too long to merge quickly.
    check_size(len(kept), max(int(np.count_nonzero(one.close > 0)) for one in kept), top)
    times = _calendar(kept) if members is None or top is None else _top_calendar(kept, members)
    check_size(len(kept), len(times), top)
    universe = Universe(**mended(lay_out(kept, times)), members=members, source=source, notes=notes)
    universe = _on_bars_that_count(universe)
    if not (np.isfinite(universe.close).sum(axis=1) > 1).any():
        raise DataError(
            f"No two symbols in {source} have a bar in common. "
            "Give prices for the same dates, stamped at the same times."
        )
    return universe, kept


def _cut(
    universe: Universe, selection: Selection, source: str, left_out: list[tuple[str, str]]
) -> Universe:
    """The wanted symbols that have a price within the span."""
    if selection.span == Span() and selection.symbols is None:
        return universe
    columns = selection.columns(universe.symbols, left_out)
    _check_two([universe.symbols[at] for at in columns], source, left_out)
    rows = selection.span.rows(universe.times)
    columns = [at for at in columns if (universe.close[rows, at] > 0).any()]
    _check_span(len(columns), selection.span, universe.times[0], universe.times[-1])
    return take(universe, rows, columns)


def _on_bars_that_count(universe: Universe) -> Universe:
    counts = bars_that_count(universe.members, universe.times, universe.symbols, universe.close > 0)
    if not counts.any():
        raise DataError("No member has a price. Check the members' symbols and dates.")
    return universe if counts.all() else take(universe, counts)


def _fits_in_memory(symbols: int, bars: int) -> bool:
    return symbols <= MAX_SYMBOLS and symbols * bars <= MAX_SYMBOL_BARS


def _calendar(histories: Sequence[History]) -> Times:
    return union(one.times[one.close > 0] for one in histories)


def _top_calendar(histories: Sequence[History], members: Membership) -> Times:
    """Until the first choice, the bars of those it chooses: later choices must not add any."""
    start = members.start.min()
    first = set(np.array(members.symbols)[members.start == start])
    early = _calendar([one for one in histories if one.symbol in first])
    late = _calendar(histories)
    return np.append(early[early < start], late[late >= start])


def _extent(histories: Sequence[History]) -> tuple[np.datetime64, np.datetime64]:
    return min(one.times[0] for one in histories), max(one.times[-1] for one in histories)


def _check_two(symbols: Sequence[str], source: str, left_out: Sequence[tuple[str, str]]) -> None:
    if len(symbols) < 2:
        held = f"one symbol, {symbols[0]}" if symbols else "no symbol"
        why = "".join(left_out_note(left_out)) or "Give more files, or one with more symbols."
        raise DataError(f"A universe needs two symbols or more, and {source} gives {held}. {why}")


def _check_span(symbols: int, span: Span, first: np.datetime64, last: np.datetime64) -> None:
    if symbols < 2:
        raise DataError(
            f"Fewer than two symbols have bars {span}: the prices run from {stamp(first)} to "
            f"{stamp(last)}. Change --start or --end."
        )


def _of_one_size(histories: list[History], left_out: list[tuple[str, str]]) -> list[History]:
    """The histories with the most common bar size. A thinly traded symbol has that size too.

    Weekly and monthly bars are matched by their period.
    """
    early = {one: one.times[np.flatnonzero(one.close > 0)[:_BARS_JUDGED]] for one in histories}
    # Two or three bars with a gap among them do not show a size.
    sizes = {one: bar_size(times) for one, times in early.items() if len(times) > 3}
    common = next((size for size, _ in Counter(sizes.values()).most_common(1)), None)
    model = next((early[one] for one, size in sizes.items() if size == common), None)
    kept = []
    for one, times in early.items():
        if not len(times):
            left_out.append((one.symbol, "It has no close above zero."))
        elif model is None or sizes.get(one) == common or _fits(times, model):
            kept.append(one)
        else:
            size = sizes.get(one) or "another size"
            reason = f"Its bars are of {size}, and most are of {common}. Export it like the others."
            left_out.append((one.symbol, reason))
    return stamped_alike(kept, common) if common in PERIODS else kept


def _fits(times: Times, model: Times) -> bool:
    """Whether bars could be those of the model's size, with many missing."""
    if is_intraday(times) != is_intraday(model):
        return False
    if len(times) <= 3:
        return True
    gaps = np.diff(times).astype(np.int64)
    step = np.quantile(np.diff(model).astype(np.int64), 0.25)
    if np.median(gaps) < step:
        return False
    # Weekly or monthly bars come at even gaps, and are never neighbours among daily ones.
    return bool(gaps.min() <= step or np.quantile(gaps, 0.75) > 1.5 * np.quantile(gaps, 0.25))
