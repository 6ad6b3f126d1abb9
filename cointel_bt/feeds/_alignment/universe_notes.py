"""What to tell a user about a universe: a note for each kind of concern, not for each symbol."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from cointel_bt._text import stamp
from cointel_bt.feeds._alignment.quality import quality_warnings_by_kind
from cointel_bt.feeds._files.hints import listed, option
from cointel_bt.feeds._files.history import History
from cointel_bt.feeds._pair import Dropped
from cointel_bt.feeds._universe import Universe

#: Members and groups may add a note each.
_MAX_NOTES = 8
_REASONS_GIVEN = 8
#: Among so many shares over so many years, some are nearly always bought or delisted.
_SURVIVOR_SYMBOLS, _SURVIVOR_YEARS = 5, 3
#: A symbol with a price in so many last bars has not ended. It may just be updated late.
_LAST_BARS = 10


def universe_notes(
    universe: Universe,
    histories: Sequence[History],
    table_notes: Sequence[str],
    left_out: Sequence[tuple[str, str]],
) -> tuple[str, ...]:
    """The notes, the weightiest first. Each of ``table_notes`` starts with a name and a colon."""
    suspect = defaultdict(list)
    for history in histories:
        for kind, text in quality_warnings_by_kind(history).items():
            suspect[kind].append((history.symbol, text))
    priced = np.isfinite(universe.close)
    notes = [
        *left_out_note(left_out),
        _survivorship(universe, priced),
        _with_others(suspect.pop("split", [])),
        _stray_bars(universe, priced),
        _clocks(histories),
        _bad_rows(histories),
        *map(_with_others, _by_wording(note.partition(": ")[::2] for note in table_notes)),
        *map(_with_others, suspect.values()),
    ]
    notes = [note for note in notes if note]
    if len(notes) > _MAX_NOTES:
        rest = notes[_MAX_NOTES - 1 :]
        more = f" See {len(rest) - 5:,} more with: cointel prices SOURCE" * (len(rest) > 5)
        notes[_MAX_NOTES - 1 :] = [" ".join(rest[:5]) + more]
    return tuple(notes)


def left_out_note(left_out: Sequence[tuple[str, str]]) -> tuple[str, ...]:
    """One note that names what was left out and why, or none."""
    if not left_out:
        return ()
    groups = _by_wording(left_out)
    lines = [_with_others(group, 20) for group in groups[:_REASONS_GIVEN]]
    if others := [name for group in groups[_REASONS_GIVEN:] for name, _ in group]:
        lines.append(f"For other reasons: {listed(others, 20)}.")
    if len(left_out) == 1:
        return (f"Left out {lines[0]}",)
    return ("\n  ".join([f"Left out {len(left_out):,} files or symbols.", *lines]),)


def _by_wording(notes: Iterable[tuple[str, str]]) -> list[list[tuple[str, str]]]:
    """Named texts, grouped where they differ only in their names and figures."""
    groups = defaultdict(list)
    for name, text in notes:
        wording = re.sub(r"'[^']*'|\S*[\d/\\]\S*", "", text.replace(name, ""))
        groups[wording[:50]].append((name, text))
    return list(groups.values())


def _with_others(found: Sequence[tuple[str, str]], named: int = 10) -> str:
    """The first in full, and the others by name."""
    if not found:
        return ""
    (name, text), *others = found
    more = f" Likewise {listed([name for name, _ in others], named)}." if others else ""
    return f"{name}: {text}{more}" if text else name + more


def _survivorship(universe: Universe, priced: np.ndarray) -> str:
    years = (universe.times[-1] - universe.times[0]) / np.timedelta64(365, "D")
    count = len(universe.symbols)
    if count < _SURVIVOR_SYMBOLS or years < _SURVIVOR_YEARS:
        return ""
    if not priced[-_LAST_BARS:].any(axis=0).all():
        return ""
    return (
        f"None of the {count:,} symbols ends in {years:.0f} years, so these seem to be survivors "
        "only. Such survivorship bias flatters results. Add the symbols that were delisted."
    )


def _stray_bars(universe: Universe, priced: np.ndarray) -> str:
    """Bars that few symbols have, as when one trades on weekends, are gaps in all the others."""
    bars = len(universe)
    first, last = priced.argmax(axis=0), bars - priced[::-1].argmax(axis=0)
    alive = np.cumsum(
        np.bincount(first, minlength=bars + 1) - np.bincount(last, minlength=bars + 1)
    )
    stray = np.flatnonzero(4 * priced.sum(axis=1) <= alive[:-1])
    if len(stray) <= bars / 100:
        return ""
    counts = priced[stray].sum(axis=0)
    most = [universe.symbols[at] for at in np.argsort(-counts, kind="stable") if counts[at]]
    return (
        f"On {len(stray):,} of {bars:,} bars, first on {stamp(universe.times[stray[0]])}, few "
        f"symbols have a price ({listed(most, 5)}), and the others count as having a gap. "
        "Leave out symbols that keep another calendar."
    )


def _clocks(histories: Sequence[History]) -> str:
    naive = [one.symbol for one in histories if one.zone is None]
    if len(naive) in (0, len(histories)):
        return ""
    return (
        f"The times of {listed(naive)} have no zone and the others' have, so they were taken as "
        f"UTC. If they are not, give {option('timezone', 'ZONE')}."
    )


def _bad_rows(histories: Sequence[History]) -> str:
    dropped = []
    for one in histories:
        below = Dropped(one.symbol, "zero or negative close", one.times[one.close <= 0])
        dropped += [found for found in (below, *one.rejected) if len(found.times)]
    kinds = [found.reason.partition(" such as")[0] for found in dropped]
    sentences = []
    for kind in Counter(kinds):
        first, *others = (one for one, own in zip(dropped, kinds, strict=True) if own == kind)
        sentences.append(
            str(first) + f" Likewise {listed([one.symbol for one in others])}." * bool(others)
        )
    return " ".join(sentences)
