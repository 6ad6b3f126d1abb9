"""``cointel strategies``."""

import inspect
import re
from typing import Annotated, Any

import typer

from cointel_bt._text import printable
from cointel_bt.cli import _terminal
from cointel_bt.cli._help import Entry, filled, section


def strategies(
    name: Annotated[
        str | None,
        typer.Argument(help="One of them, or your own as FILE.py:Class.", metavar="NAME"),
    ] = None,
    portfolio: Annotated[
        bool, typer.Option("--portfolio", help="Add what a pair's strategy takes in a portfolio.")
    ] = False,
    json: _terminal.JsonFlag = False,
) -> None:
    """List the strategies, or one's settings with their defaults and meanings.

    Example: cointel strategies peers
    """
    from cointel_bt.policies._names import BUILT_IN, PORTFOLIO_BUILT_IN

    names = [*PORTFOLIO_BUILT_IN, *BUILT_IN] if name is None else [name]
    found = {one: _describe(one, portfolio) for one in names}
    if json:
        _terminal.print_json({"strategies": found})
    else:
        typer.echo("\n\n".join(_overview(found) if name is None else _settings(name, found[name])))


def _describe(name: str, portfolio: bool) -> dict[str, Any]:
    from cointel_bt._docstrings import described
    from cointel_bt.policies import EachPair, Policy
    from cointel_bt.policies._names import find_strategy, setting_defaults
    from cointel_bt.research._outputs import storable

    kind, fixed = find_strategy(name)
    meanings = described([*kind.__mro__, kind.__init__, EachPair])
    summary = _plain(inspect.cleandoc(kind.__doc__ or "").split("\n\n")[0])
    if fixed:
        summary += f" With {', '.join(f'{one}={_typed(fixed[one])}' for one in fixed)}."
    return {
        "trades": "pair" if issubclass(kind, Policy) else "portfolio",
        "summary": summary,
        "settings": {
            setting: {
                "default": None if default is inspect.Parameter.empty else storable(default),
                "required": default is inspect.Parameter.empty,
                "meaning": _plain(meanings.get(setting, "")),
            }
            for setting, default in setting_defaults(name, portfolio).items()
        },
    }


def _plain(text: str) -> str:
    """A docstring's words without their markup, or the default that is shown beside them."""
    text = re.sub(r" By default ``[^`]*``\.$", "", text).replace("math.inf", "inf")
    return printable(" ".join(re.sub(r":\w+:`~?|`", "", text).split()))


def _typed(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else printable(value)


def _overview(found: dict[str, Any]) -> list[str]:
    headings = {"portfolio": "For a portfolio", "pair": "For a pair, or each pair of a portfolio"}
    return [
        *(
            section(
                heading, [Entry(k, v["summary"]) for k, v in found.items() if v["trades"] == kind]
            )
            for kind, heading in headings.items()
        ),
        "For the settings of one: cointel strategies NAME",
    ]


def _settings(name: str, found: dict[str, Any]) -> list[str]:
    opening = filled(f"{printable(name)}: {found['summary']}")
    entries = [
        Entry(setting, one["meaning"], "" if one["required"] else _typed(one["default"]))
        for setting, one in found["settings"].items()
    ]
    if not entries:
        return [opening, "It has no settings."]
    advice = "Change one with --set NAME=VALUE, or under [set] in a file of settings."
    return [opening, section("Settings", entries), filled(advice)]
