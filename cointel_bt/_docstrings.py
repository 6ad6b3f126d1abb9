"""Completing a class's ``help()`` with arguments that other classes describe.

Each setting is described once, where it is defined, and is shown wherever it can be given.
"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

# Docstrings are in Google's style: a heading, then indented entries of the form "name: text".
_SECTION = r"^(?:{}):\n((?:    .*\n?)+)\n?"
_ENTRY = re.compile(r"^    \**(\w+): (.*(?:\n        .*)*)", re.MULTILINE)
_WIDTH = 92


def described(documented: Iterable[Any]) -> dict[str, str]:
    """The entries under ``Args`` and ``Attributes`` in their docstrings. The first one counts."""
    found: dict[str, str] = {}
    for one in documented:
        text = inspect.cleandoc(one.__doc__ or "")
        for section in re.findall(_SECTION.format("Args|Attributes"), text, re.MULTILINE):
            for name, words in _ENTRY.findall(section):
                found.setdefault(name, " ".join(words.split()))
    return found


def list_arguments(
    kind: type, heading: str, defaults: Mapping[str, Any], sources: Iterable[type]
) -> None:
    """Write a section of the class's docstring anew, with an entry for each of ``defaults``."""
    if kind.__doc__ is None:  # Python was started with -OO.
        return
    texts, section = described(base for one in sources for base in one.__mro__), f"{heading}:\n"
    for name, default in defaults.items():
        entry = f"{name}: {texts.get(name.lstrip('*'), '')}"
        if default is not dataclasses.MISSING and not re.search("[Bb]y default|``None``", entry):
            shown = f'"{default}"' if isinstance(default, str) else default
            entry += f" By default ``{shown}``."
        section += textwrap.fill(entry, _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
        section += "\n"
    text = re.sub(_SECTION.format(heading), "", inspect.cleandoc(kind.__doc__), flags=re.MULTILINE)
    opening, *rest = re.split(r"\n\n(?=(?:Attributes|Example):\n)", text, maxsplit=1)
    kind.__doc__ = "\n\n".join([opening.rstrip(), section.rstrip(), *rest])


def lists_fields(kind: Class) -> Class:
    """A dataclass whose ``help()`` shows every field, those that it inherits included."""
    list_arguments(kind, "Attributes", defaults_of(kind), [kind])
    return kind


def defaults_of(kind: Any) -> dict[str, Any]:
    """The default of each field of a dataclass."""
    return {field.name: field.default for field in dataclasses.fields(kind)}
