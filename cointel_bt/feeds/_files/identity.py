"""Which rows of a long table belong to one security, and what to call it."""

import re
from collections import Counter
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cointel_bt._checks import Times
from cointel_bt.errors import DataError
from cointel_bt.feeds._files.hints import listed, option
from cointel_bt.feeds._files.vendors import SHARE_SERIES
from cointel_bt.model._calendar import DAY

Positions: TypeAlias = NDArray[np.intp]
Group: TypeAlias = tuple[str, Any]

_MAX_SYMBOLS = 50_000
_WEEK = 7 * DAY
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
#: So many characters of an ISIN name the country and the issuer.
_ISSUER = 8


def split_by_security(
    labels: dict[str, pa.ChunkedArray], times: Times, notes: list[str]
) -> list[Group]:
    """The name and rows of each security, in order of appearance."""
    if not labels:
        return [("", slice(None))]
    names, codes = _encode(labels["symbol"])
    rows = np.arange(len(times))
    if "series" in labels:
        rows, names, codes = _ordinary_series(labels["series"], names, codes, notes)
    if "id" in labels:
        groups = _by_id(labels["id"], names, codes, rows, times, notes)
    else:
        groups = [(names[code], group) for code, group in _split(codes, rows)]
    if len(groups) > 1 and (unnamed := sum(len(group) for name, group in groups if not name)):
        notes.append(f"Rows with no symbol were left out: {unnamed:,}.")
        return [(name, group) for name, group in groups if name]
    return groups


def _encode(cells: pa.ChunkedArray) -> tuple[list[str], Positions]:
    """The distinct cells, and which of them each row holds."""
    names = pc.unique(cells)
    if len(names) > _MAX_SYMBOLS:
        raise DataError(f"It has more than the limit of {_MAX_SYMBOLS:,} symbols. Keep fewer.")
    return names.to_pylist(), pc.index_in(cells, names).to_numpy()


def _split(codes: Positions, rows: Positions) -> list[tuple[int, Positions]]:
    """These rows by their code. Each group keeps its order."""
    rows = rows[np.argsort(codes[rows], kind="stable")]
    groups = np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1)
    return [(int(codes[group[0]]), group) for group in groups if len(group)]


def latest_ticker(
    cells: pa.ChunkedArray, times: Times, file_symbol: str, notes: list[str]
) -> str | None:
    """The last of a table's several tickers, if they are one company's or one future's.

    They are if each starts within a week after another has ended or, where the file is named for
    one of them, if they never trade side by side.
    """
    names, codes = _encode(cells)
    if len(names) < 2:
        return None
    if not _follow_one_another(codes, times) and (
        file_symbol not in names or _overlap(codes, times)
    ):
        return None
    if name := names[codes[times.argmax()]]:
        notes.append(
            f"Its {len(names):,} symbols follow one another, as after a change of name or "
            f"contract, and were joined as {name}. No price was adjusted for that."
        )
    return name


def _follow_one_another(codes: Positions, times: Times) -> bool:
    counts, seconds = np.bincount(codes), times.view(np.int64)
    if counts.min() < 2:
        return False
    firsts, lasts = np.full(len(counts), seconds.max()), np.full(len(counts), seconds.min())
    np.minimum.at(firsts, codes, seconds)
    np.maximum.at(lasts, codes, seconds)
    order = np.argsort(firsts)
    gaps = firsts[order[1:]] - lasts[order[:-1]]
    return bool(((gaps > 0) & (gaps <= _WEEK)).all())


def _ordinary_series(
    cells: pa.ChunkedArray, names: list[str], codes: Positions, notes: list[str]
) -> tuple[Positions, list[str], Positions]:
    """Leave out the block deals and bonds that an exchange lists under a share's symbol."""
    series, kinds = _encode(cells)
    is_share = np.array([one.upper() in SHARE_SERIES for one in series])[kinds]
    has_shares = np.bincount(codes[is_share], minlength=len(names)).astype(bool)[codes]
    if len(others := kinds[has_shares & ~is_share]):
        notes.append(
            f"Rows of series other than a symbol's ordinary shares were left out: {len(others):,} "
            f"({listed([series[kind] for kind in np.unique(others)])})."
        )
    # Where a symbol has no shares, each of its series is a security of its own.
    names, renamed = list(names), codes.copy()
    for code, group in _split(codes, np.flatnonzero(~has_shares)):
        parts = _split(kinds, group)
        for kind, part in parts if len(parts) > 1 else ():
            renamed[part] = len(names)
            names.append(f"{names[code]} {series[kind]}")
    return np.flatnonzero(is_share | ~has_shares), names, renamed


def _by_id(
    cells: pa.ChunkedArray,
    names: list[str],
    codes: Positions,
    rows: Positions,
    times: Times,
    notes: list[str],
) -> list[Group]:
    """A security for each permanent id, under its latest ticker."""
    ids, id_codes = _encode(cells)
    if "" in ids:
        id_codes = _with_missing_ids(id_codes, ids.index(""), codes, rows)
    if any(map(_ISIN.fullmatch, ids[:2])):
        id_codes = _across_new_isins(ids, id_codes, codes, rows, times)
    has_name = np.array([bool(name) for name in names])
    found: list[tuple[str, str, Positions]] = []
    for id_code, group in _split(id_codes, rows):
        named = group[has_name[codes[group]]]
        if not ids[id_code] or _overlap(codes[named], times[named]):
            found += [(names[code], ids[id_code], part) for code, part in _split(codes, group)]
        else:
            latest = names[codes[named[times[named].argmax()]]] if len(named) else ids[id_code]
            found.append((latest, ids[id_code], group))
    holders = Counter(name for name, _, _ in found)
    if reused := [name for name, count in holders.items() if count > 1 and name]:
        notes.append(
            f"More than one security has had the ticker {listed(reused)}, so each has its id "
            f"after its name. To go by one column alone, give {option('symbol_column', 'NAME')}."
        )
    return [
        (f"{name} ({own})" if holders[name] > 1 and name and own else name, group)
        for name, own, group in found
    ]


def _across_new_isins(
    isins: list[str], ids: Positions, codes: Positions, rows: Positions, times: Times
) -> Positions:
    """A split often brings a new ISIN. It continues the old one that had its ticker just before."""
    groups = {at: group[np.argsort(times[group])[[0, -1]]] for at, group in _split(ids, rows)}
    origins = np.arange(len(isins))
    holders: dict[int, int] = {}
    for at, (first, last) in sorted(groups.items(), key=lambda item: times[item[1][0]]):
        if (old := holders.get(codes[first])) is not None:
            gap = (times[first] - times[groups[old][1]]).astype(np.int64)
            if gap >= 0 and (0 < gap <= _WEEK or isins[at][:_ISSUER] == isins[old][:_ISSUER]):
                origins[at] = origins[old]
        holders[codes[last]] = at
    return origins[ids]


def _with_missing_ids(ids: Positions, blank: int, codes: Positions, rows: Positions) -> Positions:
    """A row with no id gets that of its ticker, if the ticker only ever has one."""
    filled = ids.copy()
    for _, group in _split(codes, rows):
        if len(known := np.setdiff1d(ids[group], [blank])) == 1:
            filled[group] = known[0]
    return filled


def _overlap(codes: Positions, times: Times) -> bool:
    """Whether two tickers trade side by side, as two listings under one ISIN do."""
    if not len(codes) or (codes == codes[0]).all():
        return False
    order = np.argsort(times, kind="stable")
    clashes = (np.diff(times[order]).astype(np.int64) == 0) & (np.diff(codes[order]) != 0)
    # On the day of a change of name, both tickers may have a row.
    return bool(clashes.sum() > 1 or 2 * clashes.sum() >= len(codes))
