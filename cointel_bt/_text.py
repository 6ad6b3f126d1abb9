"""Turning values into text that stays text in a terminal, a spreadsheet and JSON."""

import difflib
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any


def printable(text: object) -> str:
    """Text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(
        char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in str(text)
    )


def csv_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name and lists the choices."""
    choices = [str(choice) for choice in known]
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name.casefold(), folded, n=1)
    hint = f"Did you mean {folded[near[0]]!r}? " if near else ""
    more = f" and {len(choices) - 20} more" if len(choices) > 20 else ""
    return f"{hint}Choose from: {', '.join(choices[:20])}{more}."


def stamp(time: Any) -> str:
    """A NumPy or pandas time as ``2024-01-31``, with the time of day only where there is one."""
    return str(time).replace("T", " ")[:19].removesuffix(" 00:00:00")


def to_json(value: Any) -> str:
    """Strict JSON: NumPy values become plain ones, and NaN and infinity become null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "isoformat") or type(value).__name__ == "datetime64":
        return stamp(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
