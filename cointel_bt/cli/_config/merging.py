"""A file's settings as further words of the command line, where no flag overrides them."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from cointel_bt._formatting import listed
from cointel_bt.cli import _terminal
from cointel_bt.cli._config.keys import STRATEGY_FLAGS, Key, keys_of
from cointel_bt.cli._config.paths import Move, code_named
from cointel_bt.cli._config.reading import read_config
from cointel_bt.cli._trading import comma_separated, split_assignment
from cointel_bt.errors import SettingError


class Merger:
    """The file that ``--config`` names, under the flags that were typed with it.

    Args:
        context: That of the command.
        parsed: The typed values, as Typer's parser gives them.

    Attributes:
        final_values: What replaces parsed values: an account's terms, which no flag can carry, and
            the full names of the strategies that were typed.
    """

    def __init__(self, context: Any, parsed: Mapping[str, Any]) -> None:
        self._path, self._keys = Path(parsed["config"]), keys_of(context.command)
        self._command = context.command_path.removeprefix("cointel ")
        self._config = read_config(self._path, self._keys, self._command)
        self._move = Move(os.path.dirname(os.path.realpath(self._path)), os.curdir)
        self._typed = {
            name: parsed[key.parameter.name]
            for name, key in self._keys.items()
            if _was_given(key, parsed)
        }
        self._strategy_key = "strategy" if "strategy" in self._keys else "strategies"
        self.final_values: dict[str, Any] = {}
        self._drop_overridden()
        self._choose_strategies()
        if "state" in self._keys:
            self._drop_dates_of_live_prices()
        if self._config.left_out:
            self._note(f"left out {listed(self._config.left_out)}, which this run has no use for.")

    def words(self) -> list[str]:
        """What to put before the typed words. Any code that they would run is announced."""
        config, words = self._config, []
        if config.strategies:
            names = self._moved("strategies", config.strategies)
            words.append(f"--{self._strategy_key}={','.join(names)}")
        for name, values in config.options.items():
            words += _as_typed(self._keys[name], self._moved(name, values, self._keys[name]))
        for name, value in (config.defaults | config.settings).items():
            words.append(f"--set={name}={self._moved(_unscoped(name), [value])[0]}")
        for name, values in config.grid.items():
            moved = self._moved(name, values, self._keys.get(name))
            words.append(f"--grid={name}={','.join(moved)}")
        return words

    def _moved(self, name: str, values: list[str], key: Key | None = None) -> list[str]:
        moved: list[str] = self._move.value(name, values, key)
        for home in filter(None, (code_named(name, one) for one in moved)):
            _terminal.inform(
                f"{self._path} names Python code, which will now run: {home}", "yellow"
            )
        return moved

    def _drop_overridden(self) -> None:
        config, typed = self._config, self._typed
        was_set, swept = (
            {split_assignment(text, f"--{name}")[0] for text in typed.get(name, ())}
            for name in ("set", "grid")
        )
        flags = typed.keys() | swept | (was_set & STRATEGY_FLAGS)
        settings = was_set | swept | (typed.keys() & STRATEGY_FLAGS)
        config.options = _without(config.options, flags)
        config.settings = _without(config.settings, settings)
        config.grid = _without(config.grid, flags | settings)
        given = flags | settings | {*config.options, *config.settings, *config.grid}
        config.defaults = _without(config.defaults, given)
        if config.account is not None and "account" not in flags:
            self.final_values["account"] = config.account

    def _choose_strategies(self) -> None:
        from cointel_bt.policies._names import label_for

        config, key, in_file = self._config, self._strategy_key, self._config.strategies
        by_label = {label_for(name): name for name in in_file}
        if key in self._typed:
            # The file's own code can be chosen by its class alone.
            chosen = [
                self._moved(key, [by_label[name]])[0] if name in by_label else name
                for name in comma_separated(self._typed[key])
            ]
            config.strategies, self.final_values[key] = [], ",".join(chosen)
            self._drop_settings_of_others(in_file, chosen)
        elif key == "strategy" and len(in_file) > 1:
            raise SettingError(
                f"{self._path} has {len(in_file)} strategies, and cointel {self._command} trades "
                f"one. Which? Add --strategy with one of: {', '.join(by_label)}."
            )

    def _drop_settings_of_others(self, in_file: list[str], chosen: list[str]) -> None:
        """Drop what only the file's other strategies take. What none takes is refused later."""
        from cointel_bt.policies._names import label_for, setting_defaults

        config = self._config
        portfolio = self._command == "portfolio" or "portfolio" in {*config.options, *self._typed}
        labels = set(map(label_for, chosen))
        others = [name for name in in_file if label_for(name) not in labels]
        config.defaults = {k: v for k, v in config.defaults.items() if _scope(k) in labels}

        def taken_by(names: list[str]) -> set[str]:
            return {one for name in names for one in setting_defaults(name, portfolio)}

        given = [*config.settings, *config.grid, *sorted(config.options.keys() & STRATEGY_FLAGS)]
        # The code of a strategy that was not chosen is not run, so it may take any setting.
        has_code = any(code_named("strategy", name) for name in others)
        theirs = {*config.settings, *STRATEGY_FLAGS} if has_code else taken_by(others)
        theirs = {name for name in theirs if not _scope(name)} - taken_by(chosen)
        for name in given:
            if name in theirs or _scope(name) in map(label_for, others):
                config.left_out.append(name)
                for table in (config.settings, config.grid, config.options):
                    table.pop(name, None)

    def _drop_dates_of_live_prices(self) -> None:
        """A paper run on symbols starts now, whichever years were backtested."""
        from cointel_bt.feeds._files.formats.folders import read_list
        from cointel_bt.feeds._yahoo.source import is_symbol

        options = self._config.options
        source = self._typed.get("source") or self._move.value(
            "source", options.get("source", []), self._keys["source"]
        )
        names = (read_list(source[0], None) if len(source) == 1 else None) or source
        if len(names) > 1 and all(is_symbol(one) and not os.path.isdir(one) for one in names):
            dates = [name for name in ("start", "end") if options.pop(name, None)]
            if dates:
                self._note(f"left out {listed(dates)}, since live prices start now.")

    def _note(self, text: str) -> None:
        _terminal.inform(f"{self._path}: {text}")


def _was_given(key: Key, parsed: Mapping[str, Any]) -> bool:
    if key.flag is not None:
        return key.parameter.name in parsed
    value = parsed.get(key.parameter.name)
    return isinstance(value, list | tuple) and bool(value)


def _as_typed(key: Key, values: list[str]) -> Iterator[str]:
    if key.flag is None:
        for one in values:
            if one.startswith("-"):
                raise SettingError(f"The source {one!r} is no symbol or file. Check its name.")
            yield one
    elif key.kind is bool or key.parameter.nargs > 1:
        yield from (key.flag, *values)
    else:
        yield from (f"{key.flag}={one}" for one in values)


def _without(table: dict[str, Any], names: set[str]) -> dict[str, Any]:
    return {k: v for k, v in table.items() if k not in names and _unscoped(k) not in names}


def _scope(setting: str) -> str:
    """The strategy in ``strategy.name``."""
    return setting.rpartition(".")[0]


def _unscoped(setting: str) -> str:
    return setting.rpartition(".")[2]
