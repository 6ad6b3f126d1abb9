"""The sheets of an Excel workbook, old or new."""

import contextlib
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

from cointel_bt._text import suggest
from cointel_bt.errors import DataError
from cointel_bt.feeds._files.cells.numbers import is_number
from cointel_bt.feeds._files.columns.header import find_body
from cointel_bt.feeds._files.grid import Grid, cell_text, values_grid

MAX_SHEET_CELLS = 40_000_000
_BLOCK = 2**24
_FILLED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>/]*>')
# A sheet with no cell beyond column ZZ or row 9,999 is well within the limit.
_FAR_CELL = re.compile(rb' r="[A-Z](?:[A-Z]{2}\d|[A-Z]?\d{5})')


def sheet_grids(file: IO[bytes], form: str, name: str | None) -> Iterator[Grid]:
    """The sheet with this name, or else each that is not empty. One is in memory at a time."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    file.seek(0)
    with _as_data_error():
        book = CalamineWorkbook.from_filelike(file)
    titles = [one.name for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
    if name is not None and name not in titles:
        raise DataError(f"It has no sheet {name!r}. {suggest(name, titles)}")
    for title in titles if name is None else [name]:
        with _as_data_error():
            sheet = book.get_sheet_by_name(title)
            _check_cells(sheet.total_height, sheet.total_width)
            rows = sheet.to_python(skip_empty_area=False)
        if rows:
            grid = values_grid(rows, f"{form}, sheet {title!r}")
            yield replace(grid, sheet=title, is_notes=not _has_dated_numbers(rows))


def check_extents(archive: zipfile.ZipFile) -> None:
    """Refuse a sheet whose cells lie so far apart that the space between would fill memory."""
    for name in archive.namelist():
        if name.endswith(".xml") and any(map(_FAR_CELL.search, _blocks(archive, name))):
            height = width = 0
            for cells in filter(None, map(_FILLED_CELL.findall, _blocks(archive, name))):
                letters, numbers = map(set, zip(*cells, strict=True))
                height = max(height, *map(int, numbers))
                width = max(width, *map(_column_number, letters))
                _check_cells(height, width)


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Each block repeats the end of the one before, so that no tag is cut in two."""
    with archive.open(name) as part:
        block = b""
        while more := part.read(_BLOCK):
            block = block[-200:] + more
            yield block


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _check_cells(height: int, width: int) -> None:
    if height * width > MAX_SHEET_CELLS:
        raise DataError(
            f"It is too large: the limit for a sheet is {MAX_SHEET_CELLS:,} cells, and one spans "
            f"{height:,} rows and {width:,} columns. Delete stray cells, or save it as CSV."
        )


@contextlib.contextmanager
def _as_data_error() -> Iterator[None]:
    from python_calamine import CalamineError, PasswordError

    try:
        yield
    except PasswordError as error:
        raise DataError("It is an encrypted workbook. Save it without a password.") from error
    except BaseException as error:
        # A panic in calamine's Rust code is no Exception, and its class cannot be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise DataError(
            f"It is damaged or cut short ({error}). Save it as xlsx or CSV again."
        ) from error


def _has_dated_numbers(rows: list[list[Any]]) -> bool:
    """A sheet of notes may have dates too, but no numbers beside them. Prices may start late."""
    sample = rows if len(rows) <= 120 else rows[:40] + rows[40 : -40 : len(rows) // 40] + rows[-40:]
    text = [[cell_text(value) for value in row if value != ""][:60] for row in sample]
    return sum(any(map(is_number, text[at])) for at in find_body(text)) > 1
