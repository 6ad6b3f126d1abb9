"""Delimited text: its encoding, its delimiter, and its columns, a block at a time."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from statistics import mode
from typing import IO

import pyarrow as pa
import pyarrow.csv

from cointel_bt.errors import DataError
from cointel_bt.feeds._files.cells.date_spellings import is_counted_date, is_written_date
from cointel_bt.feeds._files.column_names import role_of
from cointel_bt.feeds._files.grid import SAMPLE_ROWS, Columns, Grid, Row, column_of, sample_size
from cointel_bt.feeds._files.hints import check_shape, option

_BLOCK = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = "cp1252 cp1250 cp1251 cp1254 cp1253 cp850 mac_roman gbk cp932 cp949 cp950"
# Those that cannot be part of a number or a date come first.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a\0"


def text_grid(stream: IO[bytes], start: bytes, encoding: str | None) -> Grid:
    """The table in a stream of text whose first bytes are ``start``."""
    found = encoding or find_encoding(start)
    # Escapes keep a stray byte in a footer from stopping the read, and keep symbols distinct.
    blocks = _blocks(io.TextIOWrapper(stream, found, errors="backslashreplace"))
    head = next(blocks, "")
    for is_needed, mend in ((_is_padded, _unpadded), (_is_quoted, _unquoted)):
        sample = head[:20_000].splitlines()[:50]
        if 2 * sum(map(is_needed, sample)) > len(sample):
            head, blocks = mend(head), map(mend, blocks)
    _check_is_table(start[:4096].decode(found, "ignore"), head)
    lines = list(islice(io.StringIO(head), SAMPLE_ROWS))
    delimiter = _find_delimiter(lines)
    top = _split("".join(lines), delimiter)
    top = [list(map(str.strip, row)) for row in top[: sample_size(max(map(len, top)))]]
    uneven: tuple[list[int], list[int]] = ([], [])

    def fetch(positions: Sequence[int], first: int, width: int) -> Columns:
        body = chain([_after_rows(head, first, delimiter)], blocks)
        common_width = mode([len(row) for row in top[first:] if len(row) > 1] or [width])
        return _read_columns(body, delimiter, positions, (width, common_width), uneven)

    guessed = found if not encoding and not found.startswith("utf") else None
    form = f"{found.removesuffix('-sig')} text, separated by {_DELIMITERS[delimiter]}"
    return Grid(top, fetch, form, None, delimiter, guessed, uneven)


def find_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes show, or the likeliest code page."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 0.6 * len(high_bytes) < high_bytes.count(0) and start.count(0) < 0.6 * len(start):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return max(_LEGACY.split(), key=lambda name: _known_words(start[:4096], name))
    return "utf-8"


def _known_words(start: bytes, encoding: str) -> int:
    """How many column names make sense under a code page."""
    cells = re.split(r'[,;\t|"\r\n]', start.decode(encoding, "replace"))
    # Another code page turns an accent into a sign, and a name would match without it.
    return sum(
        len(c) for c in cells if role_of(c) and re.fullmatch(r"[\w\s.]+", c) and not c.isascii()
    )


def _blocks(text: IO[str]) -> Iterator[str]:
    """Whole lines, a few megabytes at a time."""
    while block := text.read(_BLOCK):
        rest = text.readline(_BLOCK)
        if len(rest) == _BLOCK:
            raise DataError(
                f"It has a line longer than the limit of {_BLOCK // 2**20} MiB, so it is not a "
                "table of prices. Give a file with one bar a line."
            )
        block += rest
        # A quoted cell may hold line breaks.
        for _ in range(20 if block.count('"') % 2 else 0):
            block += (line := text.readline(_BLOCK))
            if line.count('"') % 2:
                break
        for char in _INVISIBLE:
            block = block.replace(char, "")
        yield block


def _is_padded(line: str) -> bool:
    """A spreadsheet that expected semicolons keeps a whole line in one cell, and may pad it."""
    return line.endswith(";") and "," in line and ";" not in line.rstrip(";")


def _unpadded(block: str) -> str:
    return "\n".join(line.rstrip(";") for line in block.split("\n"))


def _is_quoted(line: str) -> bool:
    """It may also put that one cell in quotes."""
    return len(line) > 2 and line[0] == line[-1] == '"' and '"' not in line[1:-1].replace('""', "")


def _unquoted(block: str) -> str:
    lines = block.split("\n")
    return "\n".join(line[1:-1].replace('""', '"') if _is_quoted(line) else line for line in lines)


def _check_is_table(raw: str, head: str) -> None:
    start = head[:4096].lstrip().lower()
    if not start and not head.strip():
        raise DataError("It is empty. Download or export it again.")
    if start.startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise DataError("It is a web page or XML, not a table of prices. Export it as CSV.")
    if start.startswith("version https://git-lfs"):
        raise DataError("It is a Git LFS pointer. Fetch the file itself with: git lfs pull")
    if len(re.findall("[\0-\x08\x0e-\x1a]", raw)) > len(raw) / 20:
        raise DataError(
            "It is not text, Parquet, Feather or a workbook. Export it as one of those or, if it "
            f"is text, give {option('encoding', 'NAME')}."
        )


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves a date in a cell of its own on most lines."""
    text = "".join(lines[:10] + lines[10 :: max(1, len(lines) // 30)])
    dated = {
        delimiter: sum(
            len(row) > 1 and any(_could_be_date(cell.strip()) for cell in row[:30] + row[-1:])
            for row in _split(text, delimiter)
        )
        for delimiter in _DELIMITERS
    }
    most = max(dated.values())
    commonest = max("," + "\t;|", key=text.count)
    found = next(delimiter for delimiter, count in dated.items() if 2 * count >= most)
    # In a table with no dates, one in a title stands between spaces.
    is_title = found == " " and 2 * most < text.count("\n") <= 2 * text.count(commonest)
    return found if most and not is_title else commonest


def _could_be_date(cell: str) -> bool:
    return is_counted_date(cell) or is_written_date(cell)


def _reader(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    lines = io.StringIO(text)
    source = (line.strip(" \n") + "\n" for line in lines) if delimiter == " " else lines
    return csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _split(text: str, delimiter: str) -> list[Row]:
    try:
        return list(_reader(text, delimiter, strict=True))
    except csv.Error:
        # A stray quote must not swallow the rows after it.
        return [_split_line(line, delimiter) for line in io.StringIO(text)]


def _split_line(line: str, delimiter: str) -> Row:
    try:
        return next(_reader(line.rstrip("\n"), delimiter, strict=False), [])
    except csv.Error:
        return line.split(delimiter)


def _after_rows(text: str, rows: int, delimiter: str) -> str:
    """The text that follows so many rows, some of which may span lines."""
    lines = rows
    if '"' in "".join(text.split("\n", rows)[:rows]):
        top = _split("".join(islice(io.StringIO(text), SAMPLE_ROWS)), delimiter)[:rows]
        lines += sum(cell.count("\n") for row in top for cell in row)
    return "".join(text.split("\n", lines)[lines:])


def _read_columns(
    blocks: Iterator[str],
    delimiter: str,
    positions: Sequence[int],
    widths: tuple[int, int],
    uneven: tuple[list[int], list[int]],
) -> Columns:
    """Arrow reads the blocks whose rows are all alike, and Python the others."""
    width, common_width = widths
    chunks: dict[int, list[pa.Array]] = {at: [] for at in positions}
    done = 0
    for block in filter(None, blocks):
        lines = block.count("\n") + (not block.endswith("\n"))
        check_shape(done + lines, len(positions))
        table = _read_even(block, delimiter, positions, width, common_width)
        if table is not None and len(table) == lines:
            for at in positions:
                chunks[at] += table[str(at)].chunks
            done += lines
            continue
        rows = _split(block, delimiter)
        for at in positions:
            chunks[at].append(pa.array(column_of(rows, at), pa.string()))
        for number, row in enumerate(rows, done):
            if len(row) < min(width, common_width):
                uneven[0].append(number)
            elif "".join(row[width:]).strip():
                uneven[1].append(number)
        done += len(rows)
    return {at: pa.chunked_array(parts, pa.string()) for at, parts in chunks.items()}


def _read_even(
    block: str, delimiter: str, positions: Sequence[int], width: int, common_width: int
) -> pa.Table | None:
    if delimiter == " " or f'{delimiter} "' in block or max(positions) >= common_width:
        return None
    spare = [str(at) for at in range(width, common_width)]
    wanted = [*map(str, positions), *spare]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block.encode(errors="replace")),
            pyarrow.csv.ReadOptions(
                column_names=[str(at) for at in range(common_width)],
                use_threads=False,
                block_size=16 * _BLOCK,
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    overflows = any(cell.strip() for at in spare for cell in table[at].unique().to_pylist())
    return None if overflows else table
