"""Laying many histories out on one calendar, within the limit of size."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cointel_bt._checks import Times
from cointel_bt._text import stamp
from cointel_bt.errors import DataError
from cointel_bt.feeds._alignment.calendar import histories_of, lay_out, traded, union
from cointel_bt.feeds._alignment.handmade import checked_members, needs_aligning, well_formed
from cointel_bt.feeds._alignment.periods import PERIODS, stamped_alike
from cointel_bt.feeds._alignment.span import Span
from cointel_bt.feeds._alignment.universe_notes import left_out_note, universe_notes
from cointel_bt.feeds._bars import mended, take
from cointel_bt.feeds._files.hints import listed, option
from cointel_bt.feeds._files.history import History, bar_size, is_intraday
from cointel_bt.feeds._universe import Membership, Universe, bars_that_count

MAX_SYMBOLS = 5_000
MAX_SYMBOL_BARS = 30_000_000
#: A symbol's bar size is judged by so many of its first bars, so that later ones cannot change it.
_BARS_JUDGED = 250
_NOT_FOUND = "The prices have no such symbol."


def check_size(symbols: int, bars: int) -> None:
    """Refuse a universe that a backtest could not hold in a few gigabytes."""
    if symbols > MAX_SYMBOLS or symbols * bars > MAX_SYMBOL_BARS:
        raise DataError(
            f"The universe is too large: it has {symbols:,} symbols by {bars:,} bars, and the "
            f"limit is {MAX_SYMBOLS:,} symbols and {MAX_SYMBOL_BARS:,} symbols times bars. "
            "Give fewer symbols, or fewer bars with --start and --end."
        )


def assemble(
    histories: list[History],
    span: Span,
    symbols: Sequence[str] | None,
    source: str,
    notes: Sequence[str],
    left_out: Sequence[tuple[str, str]],
) -> Universe:
    """The wanted symbols within the span, at every time when any has a positive close."""
    left_out = list(left_out)
    if symbols is not None:
        histories = [
            histories[at] for at in _pick([h.symbol for h in histories], symbols, left_out)
        ]
    histories = _of_one_size(histories, left_out)
    _check_two([one.symbol for one in histories], source, left_out)
    extent = min(one.times[0] for one in histories), max(one.times[-1] for one in histories)
    histories = [span.cut(traded(one)) for one in histories]
    if span != Span():
        histories = [one for one in histories if (one.close > 0).any()]
        _check_span(len(histories), span, *extent)
    check_size(len(histories), max(int((one.close > 0).sum()) for one in histories))
    times = union(one.times[one.close > 0] for one in histories)
    check_size(len(histories), len(times))
    universe = Universe(**mended(lay_out(histories, times)), source=source)
    if not (np.isfinite(universe.close).sum(axis=1) > 1).any():
        raise DataError(
            f"No two symbols in {source} have a bar in common. "
            "Give prices for the same dates, stamped at the same times."
        )
    return replace(universe, notes=universe_notes(universe, histories, notes, left_out))


def checked_universe(universe: Universe) -> Universe:
    """A universe that may have been made by hand, as loading its prices would have given it."""
    universe = well_formed(universe)
    if needs_aligning(universe):
        aligned = assemble(histories_of(universe), Span(), None, universe.source, (), ())
        notes = _added(universe.notes, aligned.notes)
        universe = replace(aligned, members=universe.members, groups=universe.groups, notes=notes)
    if universe.members is not None:
        members = checked_members(universe.members)
        universe = universe if members is universe.members else replace(universe, members=members)
    return universe


def on_bars_that_count(universe: Universe) -> Universe:
    """The universe without the bars on which no member has a price."""
    priced = universe.close > 0
    counts = bars_that_count(universe.members, universe.times, universe.symbols, priced)
    if not counts.any():
        raise DataError("No member has a price. Check the members' symbols and dates.")
    return universe if counts.all() else take(universe, counts)


def cut_universe(universe: Universe, span: Span, symbols: Sequence[str] | None) -> Universe:
    """A universe that is already loaded, within the span and with these symbols only."""
    if span == Span() and symbols is None:
        check_size(len(universe.symbols), len(universe))
        return universe
    left_out: list[tuple[str, str]] = []
    names = universe.symbols
    columns = np.array(
        range(len(names)) if symbols is None else _pick(names, symbols, left_out), int
    )
    _check_two([names[at] for at in columns], universe.source or "the universe", left_out)
    rows = np.arange(len(universe))[span.rows(universe.times)]
    priced = np.isfinite(universe.close[np.ix_(rows, columns)])
    rows, columns = rows[priced.any(axis=1)], columns[priced.any(axis=0)]
    _check_span(len(columns), span, universe.times[0], universe.times[-1])
    check_size(len(columns), len(rows))
    cut = take(universe, rows, columns)
    groups = {
        symbol: universe.groups[symbol] for symbol in cut.symbols if symbol in universe.groups
    }
    return replace(cut, groups=groups, notes=universe.notes + left_out_note(left_out))


def with_members(universe: Universe, members: Membership) -> Universe:
    """The universe with a membership, spelled as its prices are."""
    members = checked_members(members)
    matches = _match(members.symbols, universe.symbols, "members")
    members = replace(members, symbols=tuple(matches.get(one, one) for one in members.symbols))
    first, last = universe.times[[0, -1]]
    current = np.array(members.symbols, object)[(members.start <= last) & (members.end >= first)]
    priced, named = set(universe.symbols), set(members.symbols)
    if priced.isdisjoint(current):
        raise DataError(
            f"No symbol is a member between {stamp(first)} and {stamp(last)}, when there are "
            "prices. Check the dates of the members."
        )
    sentences = []
    if never := [symbol for symbol in universe.symbols if symbol not in named]:
        sentences.append(
            f"Priced symbols with no row among the members, which are never held: {len(never):,} "
            f"of {len(priced):,} ({listed(never)})."
        )
    if unpriced := [symbol for symbol in dict.fromkeys(current) if symbol not in priced]:
        sentences.append(
            f"Members with no prices: {len(unpriced):,} of {len(set(current)):,} "
            f"({listed(unpriced)}). If they are those that failed, results are flattered."
        )
    notes = (" ".join(sentences),) if sentences else ()
    return replace(universe, members=members, notes=_added(universe.notes, notes))


def with_groups(universe: Universe, groups: Mapping[str, str]) -> Universe:
    """The universe with the group of each of its symbols that has one."""
    matches = _match(list(groups), universe.symbols, "groups") if groups else {}
    known = {symbol: groups.get(symbol, groups[name]) for name, symbol in matches.items()}
    notes: tuple[str, ...] = ()
    if groups and (others := [symbol for symbol in universe.symbols if symbol not in known]):
        notes = (f"Symbols with no group: {len(others):,} ({listed(others)}).",)
    return replace(universe, groups=known, notes=_added(universe.notes, notes))


def _added(notes: tuple[str, ...], more: tuple[str, ...]) -> tuple[str, ...]:
    return notes + tuple(note for note in more if note not in notes)


def _loosely(symbol: str) -> str:
    """The same for BRK.B and brk-b, and for a code whose leading zeros a spreadsheet dropped."""
    plain = unicodedata.normalize("NFKC", symbol).casefold()
    return plain.lstrip("0") if plain.isdigit() else re.sub(r"[-/ ]", ".", plain)


def _spellings(names: Iterable[str], symbols: Sequence[str]) -> dict[str, str]:
    """The symbol that each name means: its equal, or else the only one that is spelled alike."""
    exact, alike = set(symbols), defaultdict(list)
    for symbol in symbols:
        alike[_loosely(symbol)].append(symbol)
    found = {name: [name] if name in exact else alike[_loosely(name)] for name in names}
    return {name: matches[0] for name, matches in found.items() if len(matches) == 1}


def _match(names: Sequence[str], symbols: Sequence[str], kind: str) -> dict[str, str]:
    if not (matches := _spellings(names, symbols)):
        raise DataError(
            f"The {kind} ({listed(list(dict.fromkeys(names)), 3)}) and the prices "
            f"({listed(symbols, 3)}) have no symbol in common. Spell them alike or, if the prices "
            f"have another column of symbols, give {option('symbol_column', 'NAME')}."
        )
    return matches


def _pick(
    known: Sequence[str], wanted: Sequence[str], left_out: list[tuple[str, str]]
) -> list[int]:
    matches, places = _spellings(wanted, known), {name: at for at, name in enumerate(known)}
    left_out += [(name, _NOT_FOUND) for name in wanted if name not in matches]
    return list(dict.fromkeys(places[symbol] for symbol in matches.values()))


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
    """The histories with the most usual bar size. A thinly traded symbol has that size too.

    Weekly and monthly bars are matched by their period.
    """
    early = {one: one.times[one.close > 0][:_BARS_JUDGED] for one in histories}
    # Two or three bars with a gap among them do not show a size.
    sizes = {one: bar_size(times) for one, times in early.items() if len(times) > 3}
    usual = next((size for size, _ in Counter(sizes.values()).most_common(1)), None)
    model = next((early[one] for one, size in sizes.items() if size == usual), None)
    kept = []
    for one, times in early.items():
        if not len(times):
            left_out.append((one.symbol, "It has no close above zero."))
        elif model is None or sizes.get(one) == usual or _fits(times, model):
            kept.append(one)
        else:
            size = sizes.get(one) or "another size"
            reason = f"Its bars are of {size}, and most are of {usual}. Export it like the others."
            left_out.append((one.symbol, reason))
    return stamped_alike(kept, usual) if usual in PERIODS else kept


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
