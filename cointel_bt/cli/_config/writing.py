"""Writing ``run.toml``, which repeats a run from any folder and in a later release."""

import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cointel_bt import __version__
from cointel_bt._docstrings import defaults_of
from cointel_bt._files import write_text
from cointel_bt._text import stamp
from cointel_bt.cli import _terminal
from cointel_bt.cli._config.keys import FORMAT_VERSION, Key, keys_of
from cointel_bt.cli._config.paths import Move
from cointel_bt.cli._options import was_typed
from cointel_bt.cli._trading import comma_separated, read_value, split_assignment

if TYPE_CHECKING:
    from cointel_bt.feeds import Pair, Universe

RUN_FILE = "run.toml"
_HEADER = "# Written by cointel"
#: These say how one run was carried out, and change no result.
_NOT_WRITTEN = ("config", "out", "json", "refresh", "jobs", "scheduler")
_SECRET_NAME = re.compile(r"(^|[._])((api)?key|secret|token|passw(or)?d|webhook)($|_)", re.I)


def write_run(
    context: Any,
    strategies: str,
    prices: "Pair | Universe | None",
    folder: Path,
    *,
    without_defaults: Collection[str] | bool = (),
) -> None:
    """Write the command's settings, with the defaults and dates that it filled in.

    Args:
        context: That of the command.
        strategies: Those that ran, as they would be typed.
        prices: What was traded, unless it was simulated.
        folder: Where the results are.
        without_defaults: The keys to write only if they were given, or ``True`` for all.
    """
    target, config = folder / RUN_FILE, context.params["config"]
    if config and target.exists() and target.samefile(config) and not _is_ours(target):
        _terminal.warn(f"{target} is your own file of settings, so it is left as it is.")
        return
    keys, move = keys_of(context.command), Move(os.curdir, str(folder))
    values = {
        name: context.params[key.parameter.name]
        for name, key in keys.items()
        if name not in (*_NOT_WRITTEN, "strategy", "strategies")
    }
    given = {name for name in values if was_typed(context, keys[name].parameter.name)}
    settings = {name: read_value(text) for name, text in _pairs(values.pop("set"))}
    grid = {
        name: list(map(read_value, comma_separated(text)))
        for name, text in _pairs(values.pop("grid", None))
    }
    names = comma_separated(strategies)
    portfolio = context.command.name == "portfolio" or bool(values.pop("portfolio", False))
    if without_defaults is True:
        values, defaults = {name: values[name] for name in values if name in given}, {}
    else:
        unwanted = {*(without_defaults or ()), *grid} - given
        values = {name: value for name, value in values.items() if name not in unwanted}
        defaults = _fill_in_defaults(values, names, portfolio, {*given, *settings, *grid})
    if prices is not None and is_download(prices):
        values |= _dates(prices, values["interval"])

    document = {
        "format_version": FORMAT_VERSION,
        "portfolio": portfolio,
        "strategies": move.value("strategies", names),
        **{
            name: move.value(name, value, keys[name])
            for name, value in values.items()
            if _is_set(value)
        },
        "set": _public(settings, move, {}),
        "grid": _public(grid, move, keys),
        "defaults": defaults,
        "presets": _preset_terms(values.get("account")),
    }
    header = (
        f"{_HEADER} {__version__}. Paths are relative to this file. To repeat the run:\n"
        f"#   {context.command_path} --config {RUN_FILE}\n"
    )
    write_text(target, header + "\n".join(_toml(document)) + "\n")


def is_download(prices: "Pair | Universe") -> bool:
    """Whether the same source will have more bars tomorrow."""
    return prices.source.startswith("Yahoo Finance")


def _is_ours(path: Path) -> bool:
    return path.read_bytes().startswith(_HEADER.encode())


def _is_set(value: Any) -> bool:
    return value is not None and value is not False and value not in ([], ())


def _pairs(assignments: Iterable[str] | None) -> list[tuple[str, str]]:
    return [split_assignment(text, "--set") for text in assignments or ()]


def _fill_in_defaults(
    values: dict[str, Any], strategies: list[str], portfolio: bool, given: set[str]
) -> dict[str, dict[str, Any]]:
    """Put the rules' defaults into ``values``, and return each strategy's."""
    from cointel_bt.policies._names import label_for, setting_defaults
    from cointel_bt.trading import PortfolioRules, Rules
    from cointel_bt.trading._rules import EVERYDAY_NAMES

    own = {label_for(name): setting_defaults(name, portfolio) for name in strategies}
    # Given as a rule, one of these would go to a user's policy that has a setting by its name.
    shared = {name for found in own.values() for name in found if name in EVERYDAY_NAMES}
    for name, default in defaults_of(PortfolioRules if portfolio else Rules).items():
        if name in values and name not in given | shared:
            values[name] = default
    return {
        label: {
            name: default
            for name, default in found.items()
            if not {name, f"{label}.{name}"} & given
            and _can_be_typed(default)
            and not _is_secret(name, default)
        }
        for label, found in own.items()
    }


def _preset_terms(account: Any) -> dict[str, Any]:
    """A later release will have the broker's later prices."""
    from cointel_bt.trading._account import PRESETS, Account

    return {account: Account.load(account).to_dict()} if account in PRESETS else {}


def _can_be_typed(value: Any) -> bool:
    """Whether ``--set`` gives back this very value."""
    if type(value) is str:
        return bool(re.fullmatch(r"[\w-]+", value)) and read_value(value) == value
    return type(value) in (bool, int, float)


def _dates(prices: "Pair | Universe", interval: str) -> dict[str, str]:
    dates = {"end": stamp(prices.times[-1])}
    # Yahoo drops its oldest intraday bars day by day.
    if interval.endswith(("m", "h")):
        dates["start"] = stamp(prices.times[0])
    return dates


def _is_secret(name: str, value: Any) -> bool:
    return bool(_SECRET_NAME.search(name)) or "://" in str(value)


def _public(settings: Mapping[str, Any], move: Move, keys: Mapping[str, Key]) -> dict[str, Any]:
    kept = {}
    for name, value in settings.items():
        if _is_secret(name, value):
            _terminal.warn(f"{name} may be a secret, so {RUN_FILE} omits it. Give it each time.")
        else:
            kept[name] = move.value(name.rpartition(".")[2], value, keys.get(name))
    return kept


def _toml(table: Mapping[str, Any], title: tuple[str, ...] = ()) -> Iterator[str]:
    inner = {name: value for name, value in table.items() if isinstance(value, Mapping)}
    plain = {
        name: value for name, value in table.items() if name not in inner and value is not None
    }
    if title and plain:
        yield f"\n[{'.'.join(map(_toml_key, title))}]"
    for name, value in plain.items():
        yield f"{_toml_key(name)} = {_toml_value(value)}"
    for name, value in inner.items():
        yield from _toml(value, (*title, name))


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml_value(name)


def _toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        entries = (f"{_toml_key(name)} = {_toml_value(one)}" for name, one in value.items())
        return f"{{ {', '.join(entries)} }}"
    if isinstance(value, list) and any(isinstance(one, Mapping) for one in value):
        return "[\n" + "".join(f"    {_toml_value(one)},\n" for one in value) + "]"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml_value, value))}]"
    if isinstance(value, float):
        return repr(value)
    # JSON's strings are TOML's, but for DEL. A byte of a path that is no text cannot be kept.
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    return text.encode(errors="replace").decode()
