"""MkDocs hooks: the reference of commands, read from the command line itself."""

import html
import re
from collections.abc import Iterator
from typing import Any

import typer.main

from cointel_bt.cli._app import _build
from cointel_bt.cli._help import Entry, paragraphs, sections, usage


def on_page_markdown(markdown: str, **_: Any) -> str:
    if "<!-- commands -->" in markdown:
        markdown = markdown.replace("<!-- commands -->", "\n\n".join(_reference()))
    # In a table, GitHub needs a bar within code escaped, and MkDocs would show the backslash.
    return re.sub(r"`[^`\n]*`", lambda code: code[0].replace(r"\|", "|"), markdown)


def _commands(group: Any, path: str) -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{path} {name}")
        else:
            yield f"{path} {name}", command


def _reference() -> Iterator[str]:
    first_with: dict[tuple[Entry, ...], str] = {}
    for path, command in _commands(typer.main.get_command(_build([])), "cointel"):
        yield f"## {path}"
        yield f"```text\n{path} {' '.join(usage(command))}\n```"
        for text in paragraphs(command):
            yield re.sub(r"^Example: (.*)", r"Example: `\1`", text)
        shared = []
        for heading, entries in sections(command).items():
            home = first_with.setdefault(tuple(entries), path)
            if home != path and len(entries) > 2:
                shared.append(f"- {heading}: as for [`{home}`](#{home.replace(' ', '-')}).")
            else:
                yield "\n".join(
                    [f"| {heading} | | Default |", "|---|---|---|", *map(_row, entries)]
                )
        yield "\n".join(shared)


def _row(entry: Entry) -> str:
    text = html.escape(entry.text).replace("|", r"\|")
    return f"| `{entry.term}` | {text} | {html.escape(entry.default)} |"
