"""Reading and checking a file of settings."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cointel_bt._files import read_toml
from cointel_bt._text import suggest
from cointel_bt.cli._config.keys import FORMAT_VERSION, Key, key_name
from cointel_bt.cli._trading import comma_separated, setting_name, split_assignment
from cointel_bt.errors import SettingError

_REFUSED = {
    "real_money": "A file cannot allow real money. Remove it, and type --real-money each time.",
    "notify": "Its URL is a secret. Remove it, and set COINTEL_NOTIFY_URL in the environment.",
    "resume": "Every restart would lift a stop. Remove it, and run cointel paper resume.",
    "difference": "Every restart would hide a difference. Remove it, and type --difference once.",
    "config": "One file cannot name another. Copy the other's settings into it.",
}
#: These change no trade, so a command that lacks them can still run the file.
_INCIDENTAL = ("engine", "out", "offline", "refresh", "jobs", "scheduler")
_WANTED = {bool: "true or false", int: "a whole number", float: "a number"}


@dataclass
class Config:
    """What a file holds, with each value as it would be typed.

    Attributes:
        options: The words after each flag, by key. A flag that takes none has an empty list.
        strategies: The strategies' names, if it gives any.
        settings: ``[set]``, by ``name`` or by ``strategy.name``.
        defaults: ``[defaults]``, by ``strategy.name``. Any other setting overrides them.
        grid: ``[grid]``.
        account: The account's terms, where the file spells them out.
        left_out: The keys that the command has no use for.
    """

    options: dict[str, list[str]] = field(default_factory=dict)
    strategies: list[str] = field(default_factory=list)
    settings: dict[str, str] = field(default_factory=dict)
    defaults: dict[str, str] = field(default_factory=dict)
    grid: dict[str, list[str]] = field(default_factory=dict)
    account: dict[str, Any] | None = None
    left_out: list[str] = field(default_factory=list)


def read_config(path: Path, keys: Mapping[str, Key], command: str) -> Config:
    """The file's settings for ``command``, which has those ``keys``."""
    document = read_toml(path)
    try:
        entries = _entries(document)
        _check_version(entries.pop("format_version", FORMAT_VERSION))
        config = Config(account=_stored_preset(entries.pop("presets", {}), entries.get("account")))
        for name, value in entries.items():
            _add(config, name, value, keys, command)
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from None
    return config


def _entries(table: Mapping[str, Any]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for written, value in table.items():
        name = "strategies" if written == "strategy" else key_name(written)
        if name in entries:
            raise SettingError(f"{name} is set twice, once as {written}. Keep one.")
        entries[name] = value
    return entries


def _check_version(version: Any) -> None:
    if type(version) is not int or version != FORMAT_VERSION:
        raise SettingError(
            f"Its format_version is {version!r}, and this release reads {FORMAT_VERSION}. "
            "If a later release wrote it, upgrade cointel_bt."
        )


def _stored_preset(presets: Any, account: Any) -> dict[str, Any] | None:
    """The terms that the named preset had when the file was written."""
    if not isinstance(presets, dict) or not all(isinstance(one, dict) for one in presets.values()):
        raise _wrong("presets", presets, "a table of terms for each, or remove it")
    return presets.get(account) if isinstance(account, str) else None


def _add(config: Config, name: str, value: Any, keys: Mapping[str, Key], command: str) -> None:
    if name in _REFUSED:
        raise SettingError(f"{name} does not belong in a file. {_REFUSED[name]}")
    if name == "strategies":
        config.strategies = _items(name, value)
        if not config.strategies:
            raise SettingError("strategies is empty. Name one, or remove the line.")
    elif name in ("set", "defaults"):
        found = {one: _word(one, text) for one, text in _assignments(name, value).items()}
        (config.settings if name == "set" else config.defaults).update(found)
    elif name == "portfolio" and name not in keys:
        _check_kind(value, command)
    elif name not in keys:
        if name not in _INCIDENTAL:
            known = sorted(keys.keys() - _REFUSED.keys())
            hint = suggest(name, known).partition("Choose from")[0]
            raise SettingError(
                f"{name!r} is no setting of cointel {command}. {hint}The keys are the flags in "
                f"cointel {command} --help-all, and a strategy's own settings go under [set]."
            )
        config.left_out.append(name)
    elif name == "grid":
        grid = _assignments(name, value)
        config.grid = {one: _items(one, values) for one, values in grid.items()}
    elif name == "account" and isinstance(value, dict):
        config.account = value
    elif name == "model" and isinstance(value, dict):
        config.options[name] = [",".join(f"{one}={_word(one, value[one])}" for one in value)]
    elif keys[name].kind is bool:
        if not isinstance(value, bool):
            raise _wrong(name, value, _WANTED[bool])
        if value:
            config.options[name] = []
    else:
        config.options[name] = _words(name, value, keys[name])


def _check_kind(portfolio: Any, command: str) -> None:
    if not isinstance(portfolio, bool):
        raise _wrong("portfolio", portfolio, _WANTED[bool])
    if portfolio != (command == "portfolio"):
        kind, other = ("a portfolio", "portfolio") if portfolio else ("a pair", "compare")
        raise SettingError(f"It describes {kind}. Run it with cointel {other}.")


def _assignments(name: str, value: Any) -> dict[str, Any]:
    """A table, with those inside it as ``outer.inner``; or ``NAME=VALUE`` texts, as typed."""
    if not isinstance(value, dict):
        texts = value if isinstance(value, list) else [value]
        pairs = [split_assignment(_word(name, text), name) for text in texts]
    else:
        pairs = []
        for outer, inner in value.items():
            is_table = isinstance(inner, dict)
            pairs += (
                [(f"{outer}.{k}", v) for k, v in inner.items()] if is_table else [(outer, inner)]
            )
    found: dict[str, Any] = {}
    for written, one in pairs:
        if not re.fullmatch(r"[\w.-]+", written):
            raise SettingError(f"[{name}] has {written!r}, which cannot name a setting. Remove it.")
        if setting_name(written) in found:
            raise SettingError(f"[{name}] has {written} twice. Keep one.")
        found[setting_name(written)] = one
    return found


def _items(name: str, value: Any) -> list[str]:
    texts = [_word(name, one) for one in (value if isinstance(value, list) else [value])]
    return [item for text in texts for item in comma_separated(text)]


def _words(name: str, value: Any, key: Key) -> list[str]:
    values = value if key.takes_several and isinstance(value, list) else [value]
    if key.parameter.nargs > 1 and len(values) != key.parameter.nargs:
        raise _wrong(name, value, f"a list of {key.parameter.nargs}")
    for one in values:
        if key.kind in (int, float) and type(one) not in (int, key.kind):
            raise _wrong(name, one, f"{_WANTED[key.kind]}, without quotes")
        if isinstance(one, bool) or one == "":
            raise _wrong(name, one, f"{key.parameter.metavar}, or remove the line")
    return [_word(name, one) for one in values]


def _word(name: str, value: Any) -> str:
    if isinstance(value, list | dict):
        raise SettingError(f"{name} is a list or a table. Give it one value.")
    if isinstance(value, datetime.date):
        return value.isoformat()
    if re.search(r"[\x00-\x1f]", text := str(value)):
        raise SettingError(
            f"{name} is {value!r}, which has a control character. "
            "Write a path with / or in 'single quotes'."
        )
    return text.lower() if isinstance(value, bool) else text


def _wrong(name: str, value: Any, wanted: str) -> SettingError:
    return SettingError(f"{name} is {value!r:.60}. Give {wanted}.")
