"""The layout of ``--help``. Typer's own shows Python types, and differs between its versions."""

import shutil
import textwrap
from collections.abc import Collection
from typing import Any, NamedTuple

import typer
from typer.core import TyperGroup

_WIDEST, _NARROWEST, _LONGEST_TERM = 100, 50, 26
HELP_ALL = "--help-all"

_EVERY_RUN = "config json cash account cost-bps max-gross window set"
_PAIR_RUN = f"{_EVERY_RUN} out symbols start end borrow-bps interest hedge stop-loss gamma"
#: What ``--help`` shows of the commands that have more than 25 flags.
_COMMON_FLAGS = {
    "compare": f"{_PAIR_RUN} strategies",
    "backtest": f"{_PAIR_RUN} strategy",
    "portfolio": f"{_EVERY_RUN} out strategies members groups top start end borrow-bps interest "
    "fill pairs max-weight",
    "study": f"{_EVERY_RUN} out strategies preset paths bars seed stress mu sigma eta kappa rho "
    "jobs",
    "sweep": f"{_EVERY_RUN} out strategies grid train step portfolio members groups top start end "
    "interest jobs",
    "paper run": f"{_EVERY_RUN} state strategy portfolio groups top broker real-money once dry-run "
    "max-exposure max-drawdown notify",
}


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


def sections(command: Any, without: Collection[Any] = ()) -> dict[str, list[Entry]]:
    """A command's entries under their headings, in the order in which they are shown."""
    found: dict[str, list[Entry]] = {"Arguments": []}
    inner = getattr(command, "commands", {})
    for name, one in inner.items():
        heading = one.rich_help_panel if isinstance(one.rich_help_panel, str) else "Commands"
        found.setdefault(heading, []).append(Entry(name, paragraphs(one)[0]))
    found["Options"] = []
    for one in [one for one in command.params if one not in without]:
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


def _width() -> int:
    return max(_NARROWEST, min(_WIDEST, shutil.get_terminal_size().columns - 1))


def filled(text: str) -> str:
    """A paragraph, broken to suit the terminal."""
    return textwrap.fill(text, _width(), break_on_hyphens=False)


def section(heading: str, entries: list[Entry]) -> str:
    """A heading, and under it the entries in two columns."""
    terms = [len(entry.term) for entry in entries if len(entry.term) <= _LONGEST_TERM]
    column = max(terms, default=_LONGEST_TERM) + 4
    lines = [line for entry in entries for line in _lines(entry, column, _width())]
    return "\n".join([typer.style(f"{heading}:", bold=True), *lines])


def page(command: Any, path: str, *, whole: bool = False) -> str:
    """A command's help. Unless it is ``whole``, a long one shows only its common flags."""
    blocks = [f"{typer.style('Usage:', bold=True)} {path} {' '.join(usage(command))}"]
    # An example stays on one line, so that it can be copied.
    blocks += [
        text if text.startswith("Example:") else filled(text) for text in paragraphs(command)
    ]
    common = "" if whole else _COMMON_FLAGS.get(path.removeprefix("cointel "), "")
    rare = [
        one
        for one in command.params
        if common and not _is_argument(one) and one.opts[0][2:] not in common.split()
    ]
    listed = sections(command, without=rare)
    listed.setdefault("Options", []).append(Entry("-h, --help", "Show this help."))
    blocks += [section(heading, entries) for heading, entries in listed.items()]
    if rare:
        blocks.append(filled(f"For the other {len(rare)} flags: {path} {HELP_ALL}"))
    if isinstance(command, TyperGroup):
        blocks.append(f"For a command's options: {path} COMMAND --help")
    return "\n\n".join(blocks)
