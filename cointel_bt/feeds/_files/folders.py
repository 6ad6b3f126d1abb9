"""The files in a folder, a zip archive, a glob pattern or a list."""

import contextlib
import glob
import os
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from cointel_bt.errors import DataError
from cointel_bt.feeds._files.column_names import Role, key, role_of
from cointel_bt.feeds._files.containers import Member, check_archive, is_workbook, table_names
from cointel_bt.feeds._files.date_spellings import is_written_date
from cointel_bt.feeds._files.delimited import find_encoding
from cointel_bt.feeds._files.numbers import is_number

MAX_FILES = 50_000
_MAX_LIST_BYTES = 2**20
_NEVER_PRICES = re.compile(
    r"(^|/)(\.|~\$|__MACOSX|__pycache__|(readme|licen[cs]e)[^/]*$|thumbs\.db$|desktop\.ini$)"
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
    if os.path.isdir(path) or is_pattern(path):
        return True
    with contextlib.ExitStack() as stack:
        archive = _archive(path, stack)
        return archive is not None and len(table_names(archive)) > 1


def is_pattern(path: str) -> bool:
    """Whether this is a glob that no shell expanded, as on Windows."""
    return bool(re.search(r"[*?[]", path)) and not os.path.exists(path)


def entries_in(path: str, stack: contextlib.ExitStack) -> list[Entry]:
    """The files that a path stands for, by name. Archives stay open as long as ``stack``."""
    if is_pattern(path):
        if not (matches := sorted(glob.glob(path, recursive=True))):
            raise DataError(f"No file matches {path}. Check the pattern.")
        files = [file for match in matches for file in _files(match) if _may_hold_prices(file)]
    else:
        files = list(_files(path))
    entries = [entry for file in dict.fromkeys(files) for entry in _unpacked(file, stack)]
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


def _archive(path: str, stack: contextlib.ExitStack) -> zipfile.ZipFile | None:
    """The zip archive at a path, unless it is a workbook or damaged: reading will say so."""
    if not os.path.isfile(path):
        return None
    try:
        with open(path, "rb") as file:
            if file.read(4) != b"PK\x03\x04":
                return None
        archive = stack.enter_context(zipfile.ZipFile(path))
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return None
    return None if is_workbook(archive) else archive


def _unpacked(path: str, stack: contextlib.ExitStack) -> list[Entry]:
    with contextlib.ExitStack() as own:
        archive = _archive(path, own)
        names = sorted(archive.namelist()) if archive else []
        names = [name for name in names if name[-1] != "/" and not _NEVER_PRICES.search(name)]
        if archive is None or len(names) < 2:
            return [Entry(path, Path(path))]
        try:
            check_archive(archive, os.path.getsize(path))
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        stack.push(own.pop_all())
    return [Entry(f"{path}/{PurePosixPath(name)}", Member(archive, name)) for name in names]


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
    if lines and role_of(lines[0]) is Role.SYMBOL and len(key(lines[0])) > 4:
        del lines[0]
    items: list[str] = []
    for line in lines:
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


def _is_table_cell(word: str) -> bool:
    is_heading = key(word) in ("date", "datetime", "timestamp", "symbol", "ticker", "close")
    return is_heading or is_number(word) or is_written_date(word)


def _has_one_case(line: str) -> bool:
    """Several symbols on a line are all capitals, or have commas between them. Prose is not."""
    return line.isupper() or (line.islower() and not re.search(r"\w \w", line))
