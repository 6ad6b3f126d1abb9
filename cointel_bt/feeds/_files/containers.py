"""Opening a file by what it holds, whatever it is called, within the limits of size."""

import bz2
import contextlib
import difflib
import gzip
import io
import lzma
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from cointel_bt._text import suggest
from cointel_bt.errors import CointelError, DataError, MissingFileError
from cointel_bt.feeds._files.delimited import text_grid
from cointel_bt.feeds._files.grid import SAMPLE_ROWS, Grid, Row, cell_text, frame_grid, rows_grid
from cointel_bt.feeds._files.header import find_body
from cointel_bt.feeds._files.hints import (
    MAX_WORKBOOK_BYTES,
    Hints,
    check_bytes,
    check_shape,
    option,
)
from cointel_bt.feeds._files.numbers import is_number

_START = 2**16
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pa.ArrowException,
    UnicodeError,
)
# Prices pack about fivefold. Far beyond that, there is no need to unpack up to the limit.
_MAX_PACKING = 200
_ALWAYS_UNPACKED = 16 * 2**20


class _Metered(io.RawIOBase):
    """A stream that refuses to yield more than the limit."""

    def __init__(self, stream: IO[bytes], packed: IO[bytes] | None) -> None:
        self._stream, self._packed, self._count = stream, packed, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        self._count += len(data)
        check_bytes(self._count)
        if self._packed and self._count > _ALWAYS_UNPACKED + _MAX_PACKING * self._packed.tell():
            raise DataError(
                f"It is too large: the limit for unpacking is {_MAX_PACKING} times a file's size. "
                "If it does hold prices, unpack it first."
            )
        buffer[: len(data)] = data
        return len(data)


def missing_file(path: Path, advice: str = "Check the path.") -> MissingFileError:
    """The error for a file that is not there, with the nearest name that is."""
    try:
        names = [entry.name for entry in islice(path.parent.iterdir(), 5000)]
    except (OSError, ValueError):
        names = []
    near = difflib.get_close_matches(path.name, names, n=1, cutoff=0.8)
    remedy = f"Did you mean {path.parent / near[0]}?" if near else advice
    return MissingFileError(f"The file {path} does not exist. {remedy}")


@contextlib.contextmanager
def open_grid(path: Path, hints: Hints) -> Iterator[Grid]:
    """The table in a file, which stays open until the block ends."""
    if os.path.isdir(path):
        raise DataError("It is a folder. Name a file of prices in it.")
    try:
        with contextlib.ExitStack() as stack:
            yield _open(stack.enter_context(path.open("rb")), stack, hints)
    except CointelError:
        raise
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.strerror:
            raise DataError(f"It cannot be opened: {error.strerror}. Check the path.") from error
        raise _damaged(error) from error


def _damaged(error: Exception) -> DataError:
    return DataError(f"It is damaged or cut short ({error}). Download or export it again.")


def _open(file: io.BufferedReader, stack: contextlib.ExitStack, hints: Hints) -> Grid:
    check_bytes(os.fstat(file.fileno()).st_size)
    magic = file.peek(8)[:8]
    if magic.startswith(b"PAR1"):
        return _parquet_grid(file)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("It is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    stream: IO[bytes] = file
    if magic.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(file))
        unpacked = sum(member.file_size for member in archive.infolist())
        if "xl/workbook.xml" in archive.namelist():
            check_bytes(unpacked, MAX_WORKBOOK_BYTES)
            return _workbook_grid(file, hints.sheet)
        check_bytes(unpacked)
        stream = stack.enter_context(_only_member(archive))
    for start, unpack in _UNPACKERS.items():
        if magic.startswith(start):
            stream = stack.enter_context(unpack(file))
    is_packed = stream is not file and file.seekable()
    text = io.BufferedReader(_Metered(stream, file if is_packed else None), _START)
    if text.peek(4).startswith(b"PAR1"):
        return _parquet_grid(io.BytesIO(text.read()))
    return text_grid(text, text.peek(_START), hints.encoding)


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    names = [
        name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name
    ]
    tables = [name for name in names if name.lower().endswith((".csv", ".tsv"))] or names
    if len(tables) != 1:
        raise DataError(f"It is an archive of {len(tables)} files. Unpack it, or export one CSV.")
    try:
        return archive.open(tables[0])
    except RuntimeError as error:
        raise DataError(f"It cannot be unpacked here ({error}). Unpack it first.") from error


def _parquet_grid(file: IO[bytes]) -> Grid:
    import pyarrow.parquet

    parquet = pyarrow.parquet.ParquetFile(file)
    about = parquet.metadata
    check_shape(about.num_rows, about.num_columns)
    check_bytes(sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)))
    table = parquet.read(use_threads=False)
    frame = table.to_pandas(date_as_object=False, self_destruct=True, split_blocks=True)
    return frame_grid(frame, "Parquet")


def _workbook_grid(file: IO[bytes], sheet: str | None) -> Grid:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which are not read.
            warnings.simplefilter("ignore")
            with contextlib.closing(openpyxl.load_workbook(file, True, data_only=True)) as book:
                chosen = _choose_sheet({one.title: one for one in book.worksheets}, sheet)
                return rows_grid(list(_sheet_rows(chosen)), f"xlsx, sheet {chosen.title!r}")
    except CointelError:
        raise
    except (KeyError, SyntaxError, TypeError, ValueError) as error:
        raise _damaged(error) from error


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    # Many writers state the wrong extent.
    sheet.reset_dimensions()
    for count, row in enumerate(sheet.iter_rows(values_only=True)):
        check_shape(count, len(row))
        yield [cell_text(value) for value in row]


def _has_prices(sheet: Any) -> bool:
    """A sheet of notes may have dates too, but no numbers beside them."""
    top = list(islice(_sheet_rows(sheet), SAMPLE_ROWS))
    return sum(any(map(is_number, top[at])) for at in find_body(top)) > 1


def _choose_sheet(sheets: dict[str, Any], name: str | None) -> Any:
    if name is not None:
        if name not in sheets:
            raise DataError(f"It has no sheet {name!r}. {suggest(name, sheets)}")
        return sheets[name]
    priced = [title for title, sheet in sheets.items() if _has_prices(sheet)]
    if len(priced) > 1:
        raise DataError(
            f"Several sheets hold prices: {', '.join(priced)}. "
            f"Pick one with {option('sheet', 'NAME')}."
        )
    return sheets[(priced or list(sheets))[0]]
