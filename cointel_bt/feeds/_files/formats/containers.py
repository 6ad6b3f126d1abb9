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
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from cointel_bt.errors import CointelError, DataError, MissingFileError
from cointel_bt.feeds._files.formats.delimited import text_grid
from cointel_bt.feeds._files.formats.json_tables import is_json, json_grid
from cointel_bt.feeds._files.formats.workbook import check_extents, sheet_grids
from cointel_bt.feeds._files.grid import Grid, frame_grid
from cointel_bt.feeds._files.hints import MAX_WORKBOOK_BYTES, Hints, check_bytes, check_shape

_START = 2**16
_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_NEED_SEEKING = (b"PAR1", b"ARROW1", b"FEA1", b"\xd0\xcf\x11\xe0")
_DAMAGE = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pa.ArrowException,
    UnicodeError,
    NotImplementedError,
)
# Prices pack about fivefold. Far beyond that, there is no need to unpack up to the limit.
_MAX_PACKING = 200
_ALWAYS_UNPACKED = 16 * 2**20


class Archives:
    """Keeps the zip archive that was last used open, since the next member is most likely in it."""

    def __init__(self) -> None:
        self._open: zipfile.ZipFile | None = None

    def open(self, path: str) -> zipfile.ZipFile:
        """The archive at a path, open until another is asked for."""
        if self._open is None or self._open.filename != path:
            self.close()
            self._open = zipfile.ZipFile(path)
        return self._open

    def close(self) -> None:
        """Close the archive, if one is open."""
        if self._open:
            self._open.close()
        self._open = None


@dataclass(frozen=True)
class Member:
    """A file in the zip archive at ``path``."""

    archives: Archives
    path: str
    name: str


class _LimitedStream(io.RawIOBase):
    """A stream that refuses to yield more than the limit."""

    def __init__(self, stream: IO[bytes], packed: IO[bytes] | None) -> None:
        self._stream, self._packed, self._count = stream, packed, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        self._count += len(data)
        check_bytes(self._count)
        if self._packed:
            _check_packing(self._count, self._packed.tell())
        buffer[: len(data)] = data
        return len(data)


def _check_packing(unpacked: int, packed: int) -> None:
    if unpacked > _ALWAYS_UNPACKED + _MAX_PACKING * packed:
        raise DataError(
            f"It is too large: the limit for unpacking is {_MAX_PACKING} times a file's size. "
            "If it does hold prices, unpack it first."
        )


def check_archive(archive: zipfile.ZipFile, size: int, limit: int | None = None) -> None:
    """Refuse an archive of ``size`` bytes that unpacks to too many."""
    unpacked = sum(member.file_size for member in archive.infolist())
    check_bytes(unpacked, limit)
    _check_packing(unpacked, size)


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip archive is an xlsx file."""
    return "xl/workbook.xml" in archive.namelist()


def table_names(names: Iterable[str]) -> list[str]:
    """The CSV files among an archive's members, or all its files if there are none."""
    names = [name for name in names if not name.endswith("/") and "__MACOSX" not in name]
    return [name for name in names if name.lower().endswith((".csv", ".tsv"))] or names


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
def open_grids(source: Path | Member, hints: Hints) -> Iterator[Iterable[Grid]]:
    """The table in a file, or each sheet of a workbook. The file is open until the block ends."""
    try:
        with contextlib.ExitStack() as stack:
            file: io.BufferedReader[Any]
            if isinstance(source, Member):
                archive = source.archives.open(source.path)
                data = stack.enter_context(_member(archive, source.name)).read()
                file, size = io.BufferedReader(io.BytesIO(data)), len(data)
            else:
                file = stack.enter_context(source.open("rb"))
                size = os.fstat(file.fileno()).st_size
            yield _open(file, size, stack, hints)
    except CointelError:
        raise
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.strerror:
            raise DataError(f"It cannot be opened: {error.strerror}. Check the path.") from error
        raise _damaged(error) from error


def small_content(source: object, limit: int) -> bytes | None:
    """The bytes of a file or of a member of an archive. None for a larger or unreadable one."""
    try:
        if isinstance(source, Member):
            archive = source.archives.open(source.path)
            is_small = archive.getinfo(source.name).file_size <= limit
            return archive.read(source.name) if is_small else None
        # A pipe has no size, and can be read only once.
        is_small = isinstance(source, Path) and 0 < os.path.getsize(source) <= limit
        return source.read_bytes() if is_small and isinstance(source, Path) else None
    except (OSError, RuntimeError, *_DAMAGE):
        return None


def _damaged(error: Exception) -> DataError:
    return DataError(f"It is damaged or cut short ({error}). Download or export it again.")


def _open(
    file: io.BufferedReader, size: int, stack: contextlib.ExitStack, hints: Hints
) -> Iterable[Grid]:
    check_bytes(size)
    magic = file.peek(8)[:8]
    if magic.startswith(b"PAR1"):
        return [_parquet_grid(file)]
    if magic.startswith((b"ARROW1", b"FEA1")):
        return [_feather_grid(file, size)]
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        check_bytes(size, MAX_WORKBOOK_BYTES)
        return sheet_grids(file, "xls", hints.sheet)
    stream: IO[bytes] = file
    if magic.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(file))
        if is_workbook(archive):
            check_archive(archive, size, MAX_WORKBOOK_BYTES)
            check_extents(archive)
            return sheet_grids(file, "xlsx", hints.sheet)
        check_archive(archive, size)
        if len(names := table_names(archive.namelist())) != 1:
            raise DataError(
                f"It is an archive of {len(names)} files. Unpack it, or export one CSV."
            )
        stream = stack.enter_context(_member(archive, names[0]))
    for start, unpack in _UNPACKERS.items():
        if magic.startswith(start):
            stream = stack.enter_context(unpack(file))
    is_packed = stream is not file and file.seekable()
    text = io.BufferedReader(_LimitedStream(stream, file if is_packed else None), _START)
    if is_packed and text.peek(8).startswith(_NEED_SEEKING):
        data = text.read()
        return _open(io.BufferedReader(io.BytesIO(data)), len(data), stack, hints)
    if is_json(text.peek(_START), hints.encoding):
        return [json_grid(text, hints.encoding)]
    return [text_grid(text, text.peek(_START), hints.encoding)]


def _member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except RuntimeError as error:
        raise DataError(f"It cannot be unpacked here ({error}). Unpack it first.") from error


def _parquet_grid(file: IO[bytes]) -> Grid:
    import pyarrow.parquet

    parquet = pyarrow.parquet.ParquetFile(file)
    about = parquet.metadata
    check_shape(about.num_rows, about.num_columns)
    check_bytes(sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)))
    table = parquet.read(use_threads=False)
    return _arrow_grid(table, "Parquet")


def _feather_grid(file: IO[bytes], size: int) -> Grid:
    import pyarrow.dataset
    import pyarrow.feather

    data = pa.py_buffer(file.read())
    # The first version is never compressed. Arrow warns that it is deprecated.
    if data[:4].to_pybytes() == b"FEA1":
        with warnings.catch_warnings(action="ignore"):
            return _arrow_grid(pyarrow.feather.read_table(pa.BufferReader(data)), "Feather")
    # Rows can be counted without unpacking them.
    reader = pa.ipc.open_file(data, options=pa.ipc.IpcReadOptions(use_threads=False))
    check_shape(
        pyarrow.dataset.IpcFileFormat().make_fragment(data).count_rows(), len(reader.schema)
    )
    batches, unpacked = [], 0
    for at in range(reader.num_record_batches):
        batches.append(reader.get_batch(at))
        check_bytes(unpacked := unpacked + batches[-1].nbytes)
        _check_packing(unpacked, size)
    table = pa.Table.from_batches(batches, reader.schema)
    table.validate(full=True)
    return _arrow_grid(table, "Feather")


def _arrow_grid(table: pa.Table, form: str) -> Grid:
    try:
        frame = table.to_pandas(date_as_object=False, self_destruct=True, split_blocks=True)
    except (LookupError, TypeError, ValueError) as error:
        # The file's description of its DataFrame is JSON, which Arrow does not check.
        raise _damaged(error) from error
    return frame_grid(frame, form)
