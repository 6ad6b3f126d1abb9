"""The layout of ``--help``. Typer's own shows Python types, and differs between its versions."""

import shutil
import textwrap
from typing import Any, NamedTuple

import typer
from typer.core import TyperCommand, TyperGroup

_WIDEST, _NARROWEST, _LONGEST_TERM = 100, 50, 26


class Entry(NamedTuple):
    """An argument, option or command, as the help and the manual list it."""

    term: str
    text: str
    default: str = ""


def usage(command: Any) -> list[str]:
    """What follows a command's name on its usage line."""
    if isinstance(command, TyperGroup):
        return ["COMMAND", "[OPTIONS]"]
    needed = [one for one in command.params if one.required or _is_argument(one)]
    return [*map(_term, sorted(needed, key=_is_argument, reverse=True)), "[OPTIONS]"]


def sections(command: Any) -> dict[str, list[Entry]]:
    """A command's entries under their headings, in the order in which they are shown."""
    found: dict[str, list[Entry]] = {"Arguments": []}
    inner = getattr(command, "commands", {})
    for name, one in inner.items():
        heading = one.rich_help_panel if isinstance(one.rich_help_panel, str) else "Commands"
        found.setdefault(heading, []).append(Entry(name, paragraphs(one)[0]))
    found["Options"] = []
    for one in command.params:
        heading = "Arguments" if _is_argument(one) else one.rich_help_panel or "Options"
        found.setdefault(heading, []).append(Entry(_term(one), one.help or "", _default(one)))
    return {heading: entries for heading, entries in found.items() if entries}


def paragraphs(command: Any) -> list[str]:
    """A command's description, each paragraph on one line."""
    return [" ".join(text.split()) for text in command.help.split("\n\n")]


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _term(parameter: Any) -> str:
    if _is_argument(parameter):
        name = (parameter.metavar or parameter.name.upper()).removesuffix("...")
        return (name if parameter.required else f"[{name}]") + "..." * (parameter.nargs < 0)
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {parameter.metavar or 'NUMBER'}"


def _default(parameter: Any) -> str:
    value = parameter.default
    if isinstance(parameter.show_default, str):
        return parameter.show_default
    if not parameter.show_default or value is None or value is False:
        return ""
    return f"{value:g}" if isinstance(value, float) else str(value)


def _lines(entry: Entry, column: int, width: int) -> list[str]:
    # No-break spaces keep a default on one line.
    default = f" [default: {entry.default}]".replace(" ", "\xa0")[1:] if entry.default else ""
    text = textwrap.wrap(f"{entry.text} {default}", width - column, break_on_hyphens=False)
    lines = [" " * column + line.replace("\xa0", " ") for line in text]
    term = "  " + typer.style(entry.term, fg="cyan")
    if not lines or len(entry.term) + 4 > column:
        return [term, *lines]
    return [term + lines[0][len(entry.term) + 2 :], *lines[1:]]


def _page(command: Any, path: str) -> str:
    width = max(_NARROWEST, min(_WIDEST, shutil.get_terminal_size().columns - 1))
    blocks = [f"{typer.style('Usage:', bold=True)} {path} {' '.join(usage(command))}"]
    # An example stays on one line, so that it can be copied.
    blocks += [
        text if text.startswith("Example:") else textwrap.fill(text, width)
        for text in paragraphs(command)
    ]
    listed = sections(command)
    listed.setdefault("Options", []).append(Entry("-h, --help", "Show this help."))
    for heading, entries in listed.items():
        terms = [len(entry.term) for entry in entries if len(entry.term) <= _LONGEST_TERM]
        column = max(terms, default=_LONGEST_TERM) + 4
        lines = [line for entry in entries for line in _lines(entry, column, width)]
        blocks.append("\n".join([typer.style(f"{heading}:", bold=True), *lines]))
    if isinstance(command, TyperGroup):
        blocks.append(f"For a command's options: {path} COMMAND --help")
    return "\n\n".join(blocks)


class _Layout:
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return usage(self)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write(_page(self, ctx.command_path))


class Command(_Layout, TyperCommand):
    """A command with our help."""


class Group(_Layout, TyperGroup):
    """A group of commands with our help."""
