"""What a command's flags look like as the keys of a file."""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer

from cointel_bt.cli._trading import PolicyOptions

FORMAT_VERSION = 1
#: The flags that are short for ``--set NAME=VALUE``.
STRATEGY_FLAGS = {"pairs", "selector", *(one.name for one in fields(PolicyOptions))}

ConfigFile = Annotated[
    Path | None,
    typer.Option(
        help="Read settings from a TOML file, such as an earlier run.toml. Flags override it.",
        metavar="FILE",
    ),
]


@dataclass(frozen=True)
class Key:
    """One flag or argument.

    Attributes:
        parameter: Typer's description of it.
        kind: The type of each of its values.
    """

    parameter: Any
    kind: type

    @property
    def flag(self) -> str | None:
        """How it is typed. An argument has no flag."""
        return self.parameter.opts[0] if self.parameter.param_type_name == "option" else None

    @property
    def takes_several(self) -> bool:
        return bool(self.parameter.multiple) or self.parameter.nargs != 1


def keys_of(command: Any) -> dict[str, Key]:
    """A command's keys: ``--cost-bps`` is ``cost_bps``."""
    declared = inspect.signature(command.callback).parameters
    return {
        key_name(one.opts[0].lstrip("-")): Key(one, next(_types_in(declared[one.name].annotation)))
        for one in command.params
    }


def key_name(text: str) -> str:
    """Hyphens and underscores are the same in a key."""
    return text.replace("-", "_")


def _types_in(annotation: Any) -> Iterator[type]:
    if get_origin(annotation) is None:
        yield annotation
    for inner in get_args(annotation):
        yield from _types_in(inner)
