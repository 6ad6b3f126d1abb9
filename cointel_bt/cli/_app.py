"""The table of commands, and what happens to errors and warnings on the way out."""

import os
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from cointel_bt import __version__
from cointel_bt.cli import _terminal
from cointel_bt.cli._command import Command, Group
from cointel_bt.errors import CointelError

#: By purpose. Each lives in ``_<name>.py`` as a function, or a Typer group, of that name.
COMMANDS = {
    "Backtest": ("demo", "compare", "backtest", "portfolio", "strategies"),
    "Look at prices": ("prices", "fit", "scan", "simulate"),
    "Test further": ("study", "sweep"),
    "Solve and train": ("solve", "train"),
    "Trade": ("paper",),
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"cointel {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Backtest, compare and paper trade strategies for pairs of linked assets.

    Start with: cointel demo
    """


def _build(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        cls=Group,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    app.callback()(_root)
    purposes = {name: purpose for purpose, names in COMMANDS.items() for name in names}
    for name in [name for name in purposes if name in arguments[:1]] or purposes:
        command = getattr(import_module(f"cointel_bt.cli._{name}"), name)
        if isinstance(command, typer.Typer):
            for inner in command.registered_commands:
                inner.cls = Command
            app.add_typer(command, name=name, cls=Group, rich_help_panel=purposes[name])
        else:
            app.command(name, cls=Command, rich_help_panel=purposes[name])(command)
    return app


def run(arguments: list[str]) -> int:
    """Run one command and return its exit status."""
    # Our matrices are tiny: waking threads for them takes a hundred times as long as the sums.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _terminal.allow_any_encoding()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _terminal.warn(message)
        # Backtrader's source has escape sequences that newer Pythons complain of.
        warnings.simplefilter("ignore", SyntaxWarning)
        try:
            _build(arguments)(arguments, prog_name="cointel", obj=arguments)
        except CointelError as error:
            _terminal.fail(error)
            return 2
        except SystemExit as stop:
            return int(stop.code or 0)
    return 0
