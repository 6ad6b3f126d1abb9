"""The files in a folder, a zip archive, a glob pattern or a list."""

import csv
import glob
import os
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cointel_bt.errors import DataError
from cointel_bt.feeds._files.cells.date_spellings import is_written_date
from cointel_bt.feeds._files.cells.numbers import is_number
from cointel_bt.feeds._files.column_names import CLOSES, Role, key, role_of
from cointel_bt.feeds._files.formats.containers import (
    Archives,
    Member,
    check_archive,
    is_workbook,
    table_names,
)
from cointel_bt.feeds._files.formats.delimited import find_encoding
from cointel_bt.feeds._files.grid import column_of

MAX_FILES = 50_000
_MAX_ARCHIVE_BYTES = 32 * 2**30
_MAX_LIST_BYTES = 2**20
_NEVER_PRICES = re.compile(
    r"(^|/)(\.|~\$|__MACOSX|__pycache__|_SUCCESS$|_(common_)?metadata$|"
    r"(readme|licen[cs]e)[^/]*$|thumbs\.db$|desktop\.ini$)"
    r"|\.(md|rst|pdf|docx?|html?|png|jpe?g|svg|py|ipynb|log|ya?ml|toml)$",
    re.IGNORECASE,
)
_TICKER = re.compile(r"\^?[A-Za-z0-9][A-Za-z0-9.=&-]{0,23}")


@dataclass(frozen=True)
class Entry:
    """One source of tables.

    Attributes:
        name: What to call it in a message.
        content: A path, a member of an archive, a DataFrame or a Series.
        symbol: What the user called its one symbol, if anything.
    """

    name: str
    content: Any
    symbol: str | None = None


def is_collection(path: str) -> bool:
    """Whether this is a folder, a pattern, or an archive with more than one table."""
    return os.path.isdir(path) or is_pattern(path) or len(table_names(_members(path))) > 1


def is_pattern(path: str) -> bool:
    """Whether this is a glob that no shell expanded, as on Windows."""
    return bool(re.search(r"[*?[]", path)) and not os.path.exists(path)


def entries_in(path: str, archives: Archives) -> list[Entry]:
    """The files that a path stands for, in the order of their names."""
    if is_pattern(path):
        if not (matches := sorted(glob.glob(path, recursive=True))):
            raise DataError(f"No file matches {path}. Check the pattern.")
        files = [file for match in matches for file in _files(match) if _may_hold_prices(file)]
    else:
        files = list(_files(path))
    entries = [entry for file in dict.fromkeys(files) for entry in _unpacked(file, archives)]
    if not entries:
        raise DataError(f"{path} holds no files of prices. Check the path.")
    _check_count(len(entries), path)
    return entries


def _check_count(files: int, path: str) -> None:
    if files > MAX_FILES:
        raise DataError(f"{path} is too large: the limit is {MAX_FILES:,} files. Give fewer.")


def _may_hold_prices(file: str) -> bool:
    return not _NEVER_PRICES.search(os.path.basename(file))


def _files(path: str) -> Iterator[str]:
    if not os.path.isdir(path):
        yield path
        return
    count = 0
    for folder, folders, names in os.walk(path):
        folders[:] = sorted(name for name in folders if not _NEVER_PRICES.search(name))
        # The folder of a run's results has dated numbers too.
        if folder != path and {"summary.json", "report.html"} <= set(names):
            continue
        _check_count(count := count + len(names), path)
        files = (os.path.join(folder, name) for name in sorted(names) if _may_hold_prices(name))
        yield from (file for file in files if os.path.isfile(file) or os.path.islink(file))


def _members(path: str) -> list[str]:
    """The files in a zip archive. A workbook has none, nor has an archive that is refused."""
    if not os.path.isfile(path):
        return []
    try:
        with open(path, "rb") as file:
            if file.read(4) != b"PK\x03\x04":
                return []
            with zipfile.ZipFile(file) as archive:
                check_archive(archive, os.path.getsize(path), _MAX_ARCHIVE_BYTES)
                names = [] if is_workbook(archive) else archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return []
    return sorted(name for name in names if not name.endswith("/") and "__MACOSX" not in name)


def _unpacked(path: str, archives: Archives) -> list[Entry]:
    if len(names := _members(path)) < 2:
        return [Entry(path, Path(path))]
    names = [name for name in names if not _NEVER_PRICES.search(name.removeprefix("./"))]
    return [Entry(f"{path}/{name}", Member(archives, path, name)) for name in names]


def read_list(path: str, encoding: str | None) -> list[str] | None:
    """The symbols or paths that a text file lists. None if it is some other kind of file."""
    try:
        if not os.path.isfile(path) or os.path.getsize(path) > _MAX_LIST_BYTES:
            return None
        with open(path, "rb") as file:
            raw = file.read()
        text = raw.decode(encoding or find_encoding(raw[:4096]))
    except (OSError, UnicodeError):
        return None
    lines = [re.sub(r"(^|\s)#.*", "", line).strip(" \t,;\ufeff") for line in text.splitlines()]
    lines = [line for line in lines if line]
    items: list[str] = []
    for line in _symbol_cells(lines) or lines:
        words = [word.strip("\"'") for word in re.split(r"[,;\s]+", line)]
        beside = os.path.join(os.path.dirname(path), os.path.expanduser(line.strip('"')))
        if any(map(_is_table_cell, words)) and not os.path.exists(beside):
            return None
        if os.path.exists(beside) or re.fullmatch(r"[^,;<>{}]*(\.[a-z]{3,7}|\.gz|\*)\"?", line):
            items.append(beside)
        elif all(map(_TICKER.fullmatch, words)) and (len(words) == 1 or _has_one_case(line)):
            items += words
        else:
            return None
    return items or None


def _symbol_cells(lines: list[str]) -> list[str]:
    """The column of symbols in a table with no numbers, such as an index's constituents."""
    try:
        header, *rows = csv.reader(lines, delimiter=max(",;\t", key=lines[0].count))
    except (IndexError, csv.Error):
        return []
    roles = [role_of(name) if len(name) > 3 else None for name in header]
    cells = [cell.strip() for row in (header, *rows[:20]) for cell in row]
    has_prices = any(map(is_number, cells)) or any(role in (*CLOSES, Role.DATE) for role in roles)
    if Role.SYMBOL not in roles or has_prices:
        return []
    return [cell.strip() for cell in column_of(rows, roles.index(Role.SYMBOL)) if cell.strip()]


def _is_table_cell(word: str) -> bool:
    is_heading = key(word) in ("date", "datetime", "timestamp", "symbol", "ticker", "close")
    return is_heading or is_number(word) or is_written_date(word)


def _has_one_case(line: str) -> bool:
    """Several symbols on a line are all capitals, or have commas between them. Prose is not."""
    return line.isupper() or (line.islower() and not re.search(r"\w \w", line))
