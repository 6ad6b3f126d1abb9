"""Paths, and atomic writing: a reader sees the old file or the whole new one."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from cointel_bt.errors import OutputError


def is_path(value: object) -> bool:
    """Whether this names a file, as opposed to holding data."""
    return isinstance(value, str | os.PathLike)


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
