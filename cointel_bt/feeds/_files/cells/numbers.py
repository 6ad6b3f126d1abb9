"""Prices from text, exactly, whichever marks and signs they are written with."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cointel_bt._checks import Bools, Floats
from cointel_bt.errors import DataError
from cointel_bt.feeds._files.column_names import CURRENCIES
from cointel_bt.feeds._files.hints import option

_BLANKS = ("", ".", "..", "-", "--", "---", "–", "—", "?", "#n/a n/a", "#n/a", "#na", "<na>")
_WORDS = ("null", "nan", "na", "n/a", "n.a.", "n/d", "nd", "n.d.", "none", "nil", "nat", "k.a.")
MISSING = frozenset(
    spell(word)
    for word in (*_BLANKS, *_WORDS, "#nv", "\\n")
    for spell in (str, str.upper, str.title)
) | {"NaN", "NaT"}
_MISSING = pa.array(sorted(MISSING))

# Every pattern here means the same to Python and to Arrow's RE2.
_GAP = " \u00a0\u202f\u2009'’"
_CURRENCY = rf"[A-Z]{{0,2}}[$€£¥₹₩₽₺₪฿¢₿円元]|{CURRENCIES}|GBp|zł|Kč|Ft|(?:[Kk]r|Rs|Fr)\.?"
_TIDY = (
    ("[−–]", "-"),
    (f'^="|"$|^\'|[{_GAP}]*(?:{_CURRENCY})[{_GAP}]*', ""),
    (f"([0-9])[{_GAP}]([0-9]{{3}})", r"\1\2"),
    (f"([0-9])[{_GAP}]([0-9]{{3}})", r"\1\2"),
    (r"^\((.*)\)$|^([0-9.,]+)-$", r"-\1\2"),
    ("([0-9])p$", r"\1"),
)
_TIDY_IN_PYTHON = [(re.compile(pattern), replacement) for pattern, replacement in _TIDY]
_OTHER = {".": ",", ",": "."}
_VALID = {
    mark: rf"^[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{group}][0-9]{{2,3}})*[{group}][0-9]{{3}})"
    rf"([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?$"
    for mark, group in _OTHER.items()
}
_VALID_IN_PYTHON = {mark: re.compile(pattern) for mark, pattern in _VALID.items()}
#: Ends a number that was stored as one, so that its dot is neither doubted nor taken as evidence.
EXACT = "e+0"
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?(e\+0)?")
_SHOWS_DOT = re.compile(r"-?[0-9]+\.([0-9]{1,2}|[0-9]{4,})")
_MULTIPLES = {"k": 1e3, "m": 1e6, "mn": 1e6, "mio": 1e6, "b": 1e9, "bn": 1e9, "mrd": 1e9, "t": 1e12}
_MULTIPLES |= {"万": 1e4, "萬": 1e4, "亿": 1e8, "億": 1e8}
_MULTIPLE = rf"(?i)[{_GAP}]*(?P<suffix>{'|'.join(_MULTIPLES)})\.?\s*$"


@dataclass(frozen=True)
class Style:
    """What the rest of a file says about its decimal mark."""

    given: str | None = None
    elsewhere: frozenset[str] = frozenset()
    #: Whether anything about the file suggests a country that groups thousands with dots.
    continental: bool = False


@dataclass(frozen=True)
class Numbers:
    """A column's values, NaN where missing or unreadable."""

    values: Floats
    unreadable: Bools
    example: str = ""
    mark: str | None = None


def marks_allowed(cell: str) -> set[str]:
    """The decimal marks under which a cell is a number."""
    if not _PLAIN.fullmatch(cell):
        for pattern, replacement in _TIDY_IN_PYTHON:
            cell = pattern.sub(replacement, cell)
    return {mark for mark, pattern in _VALID_IN_PYTHON.items() if pattern.match(cell)}


def is_number(cell: str) -> bool:
    """Whether a cell could be a price."""
    return bool(_PLAIN.fullmatch(cell)) or (len(cell) < 64 and bool(marks_allowed(cell)))


def marks_shown(cells: Iterable[str]) -> frozenset[str]:
    """The decimal marks that some cell proves, volumes such as 1.2M and percentages included."""
    distinct = set(cells)
    dotted = set(filter(_SHOWS_DOT.fullmatch, distinct))
    others = (cell for cell in distinct - dotted if not cell.isdigit() and not cell.endswith(EXACT))
    allowed = [marks_allowed(cell.rstrip("%KMB ")) for cell in others] + [{"."}] * bool(dotted)
    return frozenset(mark for marks in allowed if len(marks) == 1 for mark in marks)


def parse_numbers(column: pa.ChunkedArray, name: str, style: Style) -> Numbers:
    """Read a column of prices, or say why it cannot be settled."""
    if not pa.types.is_string(column.type):
        values = pc.cast(column, pa.float64(), safe=False).to_numpy()
        infinite = np.isinf(values)
        return Numbers(np.where(infinite, np.nan, values), infinite, "inf")
    chunks = [_without_blanks(chunk) for chunk in column.chunks]
    mark = style.given or _own_mark(chunks) or _inferred_mark(chunks, name, style)
    values = _convert_all(chunks, mark)
    text = pa.chunked_array(chunks, pa.string())
    unreadable = ~np.isfinite(values) & text.is_valid().to_numpy()
    if not unreadable.any():
        return Numbers(values, unreadable, "", mark)
    rejects = pc.unique(text.filter(unreadable))[:1000].to_pylist()
    values[unreadable] = np.nan
    rivals = [cell for cell in rejects if marks_allowed(cell) == {_OTHER[mark]}]
    if rivals and not style.given:
        raise DataError(
            f"Column {name!r} mixes decimal marks: {rivals[0]!r} does not fit the {mark!r} of "
            "other rows. Mend those cells, or leave them out with "
            f"{option('decimal', 'dot|comma')}."
        )
    return Numbers(values, unreadable, rejects[0][:40], mark)


def parse_volumes(column: pa.ChunkedArray, style: Style) -> Floats:
    """Read counts such as 1,200 and 1.2M. What cannot be read or settled is NaN, not an error."""
    multiples = None
    if pa.types.is_temporal(column.type):
        return np.full(len(column), np.nan)
    if pa.types.is_string(column.type) and _may_have_suffixes(column):
        suffixes = pc.utf8_lower(pc.struct_field(pc.extract_regex(column, _MULTIPLE), "suffix"))
        if suffixes.null_count < len(suffixes):
            found = pc.fill_null(pc.index_in(suffixes, pa.array(list(_MULTIPLES))), -1)
            multiples = np.array([*_MULTIPLES.values(), 1.0])[found.to_numpy()]
            column = pc.replace_substring_regex(column, _MULTIPLE, "")
    try:
        values = parse_numbers(column, "", style).values
    except DataError:
        if len(style.elsewhere) != 1:
            return np.full(len(column), np.nan)
        values = parse_numbers(column, "", replace(style, given=min(style.elsewhere))).values
    if multiples is not None:
        values = np.where(multiples > 1, np.round(values * multiples), values)
    return np.where(values >= 0, values, np.nan)


def _may_have_suffixes(column: pa.ChunkedArray) -> bool:
    endings = pc.unique(pc.binary_slice(pc.cast(column, pa.binary()), -1, 99)).to_pylist()
    return any(ending and not ending.isdigit() for ending in endings)


def _without_blanks(chunk: pa.Array) -> pa.Array:
    text = pc.utf8_trim_whitespace(chunk)
    return pc.if_else(pc.is_in(text, _MISSING), pa.scalar(None, pa.string()), text)


def _tidy(text: pa.Array) -> pa.Array:
    """Remove currency signs and the spaces between digits, and put the minus first."""
    for pattern, replacement in _TIDY:
        if not pc.any(pc.match_substring_regex(text, "[^0-9.,]")).as_py():
            break
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _own_mark(chunks: list[pa.Array]) -> str | None:
    """The mark that the column's own cells prove, from as few of them as it takes."""
    first_cells = [cell for chunk in chunks[:1] for cell in chunk[:200].to_pylist() if cell]
    if any(map(_SHOWS_DOT.fullmatch, first_cells)) and all(map(_PLAIN.fullmatch, first_cells)):
        return "."
    for chunk in (*(first[:200] for first in chunks[:1]), *chunks):
        text = _tidy(chunk.filter(pc.invert(pc.ends_with(chunk, EXACT))))
        dot, comma = (pc.match_substring_regex(text, _VALID[mark]) for mark in ".,")
        dots, commas = (pc.sum(pc.and_not(a, b)).as_py() for a, b in ((dot, comma), (comma, dot)))
        if dots or commas:
            return "." if dots >= commas else ","
    return None


def _inferred_mark(chunks: list[pa.Array], name: str, style: Style) -> str:
    """The mark of a column in which every number reads either way, as 1.234 does."""
    text = pa.chunked_array(chunks, pa.string())
    dot, comma = (_convert_all(chunks, mark) for mark in ".,")
    known = np.isfinite(dot) & np.isfinite(comma)
    doubtful = np.flatnonzero(known & (dot != comma))
    if not len(doubtful):
        return "."
    if len(style.elsewhere) == 1:
        return next(iter(style.elsewhere))
    # Where 998 is followed by 1.002, only one reading avoids a thousandfold jump.
    jump_dot, jump_comma = (_largest_jump(values[known]) for values in (dot, comma))
    if abs(jump_dot - jump_comma) > np.log(100):
        return "." if jump_dot < jump_comma else ","
    row = int(doubtful[0])
    example = text[row].as_py()
    if "." in example and not style.continental and not style.elsewhere:
        return "."
    raise DataError(
        f"{example!r} in column {name!r} could be {dot[row]:g} or {comma[row]:g}, and nothing else "
        "shows whether that mark is for decimals or thousands. "
        f"Give the decimal mark with {option('decimal', 'dot|comma')}."
    )


def _largest_jump(values: Floats) -> float:
    return float(np.abs(np.diff(np.log(values[values > 0]))).max(initial=0))


def _convert_all(chunks: list[pa.Array], mark: str) -> Floats:
    parts = [_convert(chunk, mark).to_numpy(zero_copy_only=False) for chunk in chunks]
    return np.concatenate([np.empty(0), *parts])


def _convert(text: pa.Array, mark: str) -> pa.Array:
    """Arrow's cast rounds correctly, so a price survives being written and read."""
    if mark == "." or not pc.any(pc.match_substring(text, ".")).as_py():
        plain = text if mark == "." else pc.replace_substring(text, ",", ".")
        try:
            # A cast is slow to fail, so try a few cells first.
            pc.cast(plain[:50], pa.float64())
            return pc.cast(plain, pa.float64())
        except pa.ArrowInvalid:
            pass
    tidy = _tidy(text)
    valid = pc.match_substring_regex(tidy, _VALID[mark])
    plain = pc.replace_substring(tidy, _OTHER[mark], "")
    if mark == ",":
        exact = pc.and_(pc.ends_with(tidy, EXACT), pc.match_substring_regex(tidy, _VALID["."]))
        plain = pc.if_else(exact, tidy, pc.replace_substring(plain, ",", "."))
        valid = pc.or_(valid, exact)
    return pc.cast(pc.if_else(valid, plain, pa.scalar(None, pa.string())), pa.float64())
