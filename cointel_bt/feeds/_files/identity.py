"""Which rows of a long table belong to one security, and what to call it."""

from collections import Counter
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cointel_bt._checks import Times
from cointel_bt.errors import DataError
from cointel_bt.feeds._files.hints import listed, option
from cointel_bt.feeds._files.history import last_in_succession
from cointel_bt.feeds._files.vendors import SHARE_SERIES

Positions: TypeAlias = NDArray[np.intp]
Group: TypeAlias = tuple[str, Any]

_MAX_SYMBOLS = 50_000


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
        groups = _join_successors(groups, times, notes)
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


def _join_successors(groups: list[Group], times: Times, notes: list[str]) -> list[Group]:
    if len(groups) < 2 or min(len(group) for _, group in groups) < 2:
        return groups
    last = last_in_succession([times[group] for _, group in groups])
    if last is None or not (name := groups[last][0]):
        return groups
    notes.append(
        f"Its {len(groups):,} symbols follow one another, as after a change of name or "
        f"contract, and were joined as {name}. No price was adjusted for that."
    )
    return [(name, np.sort(np.concatenate([group for _, group in groups])))]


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
