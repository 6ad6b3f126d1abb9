"""Typer's commands, with our help and with ``--config``."""

from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from cointel_bt.cli._config.merging import Merger
from cointel_bt.cli._help import HELP_ALL, page, usage


class _Layout:
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return usage(self)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write(page(self, ctx.command_path))


class Group(_Layout, TyperGroup):
    """A group of commands."""


class Command(_Layout, TyperCommand):
    """One command. A file's settings reach it as if they had been typed."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if ctx.resilient_parsing:  # The shell is completing a word.
            return super().parse_args(ctx, args)
        if HELP_ALL in args:
            typer.echo(page(self, ctx.command_path, whole=True))
            raise typer.Exit
        typed = self.make_parser(ctx).parse_args(list(args))[0]
        if "config" not in typed or "help" in typed:
            return super().parse_args(ctx, args)
        merger = Merger(ctx, typed)
        rest = super().parse_args(ctx, [*merger.words(), *args])
        ctx.params.update(merger.final_values)
        return rest
