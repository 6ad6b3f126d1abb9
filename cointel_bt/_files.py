"""Paths, TOML files, and atomic writing: a reader sees the old file or the whole new one."""

import codecs
import contextlib
import os
import secrets
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cointel_bt.errors import OutputError, SettingError

MAX_TOML_BYTES = 1_000_000


def is_path(value: object) -> bool:
    """Whether this names a file, as opposed to holding data."""
    return isinstance(value, str | os.PathLike)


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a TOML file, in any form of Unicode that an editor on Windows saves."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TOML_BYTES + 1)
        if len(raw) > MAX_TOML_BYTES:
            raise SettingError(f"{path} is over {MAX_TOML_BYTES:,} bytes. Give a file of settings.")
        is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if is_wide else "utf-8-sig"))
    except OSError as error:
        problem = f"{error.strerror or error}. Check the path."
    except UnicodeError:
        problem = "It is not Unicode text. Save it as UTF-8."
    except (ValueError, RecursionError) as error:
        problem = f'{error}. Write each line as TOML: key = 1.5, or key = "text".'
        if "Unescaped" in str(error) or "hex value" in str(error):
            problem = f"{error}. Write a path with / or in 'single quotes'."
    raise SettingError(f"Cannot read {path}: {problem}")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that replaces ``path`` if the block succeeds."""
    target = Path(path)
    scratch = target.parent / f".{secrets.token_hex(4)}.{target.name}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise OutputError(
            f"Cannot write {target}: {error.strerror or error}. Choose a path you can write to."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> Path:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
    return Path(path)
