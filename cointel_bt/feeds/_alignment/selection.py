"""What a user asked of a universe: which dates, symbols, members and groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cointel_bt._text import stamp
from cointel_bt.errors import DataError
from cointel_bt.feeds._alignment.most_traded import most_traded
from cointel_bt.feeds._alignment.span import Span
from cointel_bt.feeds._alignment.spellings import match_spellings
from cointel_bt.feeds._files.hints import listed, option
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._universe import Membership, Universe


@dataclass(frozen=True)
class Selection:
    """The arguments of ``load_universe`` that narrow the prices. ``None`` narrows nothing."""

    span: Span
    symbols: Sequence[str] | None
    members: Membership | None
    top: int | None

    def columns(self, known: Sequence[str], left_out: list[tuple[str, str]]) -> list[int]:
        """Where the wanted symbols are among those known. The others are added to ``left_out``."""
        if self.symbols is None:
            return list(range(len(known)))
        matches = match_spellings(self.symbols, known)
        places = {symbol: at for at, symbol in enumerate(known)}
        missing = [name for name in self.symbols if name not in matches]
        left_out += [(name, "The prices have no such symbol.") for name in missing]
        return list(dict.fromkeys(places[symbol] for symbol in matches.values()))


def spelled_as_prices(
    members: Membership, symbols: Sequence[str], first: np.datetime64, last: np.datetime64
) -> tuple[Membership, tuple[str, ...]]:
    """The members under these symbols, priced from ``first`` to ``last``, and a note of misfits."""
    matches = _match(members.symbols, symbols, "members")
    members = replace(members, symbols=tuple(matches.get(one, one) for one in members.symbols))
    current = np.array(members.symbols, object)[(members.start <= last) & (members.end >= first)]
    priced, named = set(symbols), set(members.symbols)
    if priced.isdisjoint(current):
        raise DataError(
            f"No symbol is a member between {stamp(first)} and {stamp(last)}, when there are "
            "prices. Check the dates of the members."
        )
    sentences = []
    if never := [symbol for symbol in symbols if symbol not in named]:
        sentences.append(
            f"Priced symbols with no row among the members, which are never held: {len(never):,} "
            f"of {len(priced):,} ({listed(never)})."
        )
    if unpriced := [symbol for symbol in dict.fromkeys(current) if symbol not in priced]:
        sentences.append(
            f"Members with no prices: {len(unpriced):,} of {len(set(current)):,} "
            f"({listed(unpriced)}). If they are those that failed, results are flattered."
        )
    return members, (" ".join(sentences),) if sentences else ()


def top_members(
    histories: Sequence[History], top: int, among: Membership | None
) -> tuple[Membership, tuple[str, ...]]:
    """The most traded symbols, and a note if some could not be ranked or too few qualify."""
    members = most_traded(histories, top, among)
    if (count := len(set(members.symbols))) < 2:
        raise DataError(
            "Fewer than two symbols qualify for --top, which leaves out those that often go "
            "without a trade. Give more symbols with volumes, or leave it out."
        )
    sentences = []
    if count < top:
        sentences.append(f"Only {count:,} symbols ever qualify for --top {top}.")
    if unranked := [
        one.symbol for one in histories if one.volume is None or not (one.volume > 0).any()
    ]:
        sentences.append(
            f"Symbols with no volumes, which --top never chooses: {len(unranked):,} "
            f"({listed(unranked)})."
        )
    return members, (" ".join(sentences),) if sentences else ()


def with_groups(universe: Universe, groups: Mapping[str, str]) -> Universe:
    """The universe with the group of each of its symbols that has one."""
    matches = _match(list(groups), universe.symbols, "groups") if groups else {}
    known = {symbol: groups.get(symbol, groups[name]) for name, symbol in matches.items()}
    notes: tuple[str, ...] = ()
    if groups and (others := [symbol for symbol in universe.symbols if symbol not in known]):
        notes = (f"Symbols with no group: {len(others):,} ({listed(others)}).",)
    return replace(universe, groups=known, notes=tuple(dict.fromkeys(universe.notes + notes)))


def _match(names: Sequence[str], symbols: Sequence[str], kind: str) -> dict[str, str]:
    if not (matches := match_spellings(names, symbols)):
        raise DataError(
            f"The {kind} ({listed(list(dict.fromkeys(names)), 3)}) and the prices "
            f"({listed(symbols, 3)}) have no symbol in common. Spell them alike or, if the prices "
            f"have another column of symbols, give {option('symbol_column', 'NAME')}."
        )
    return matches
