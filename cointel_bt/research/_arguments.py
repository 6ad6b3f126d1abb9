"""The arguments that the research functions share: where the prices are, and the rules."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

from cointel_bt._files import is_path
from cointel_bt.errors import SettingError
from cointel_bt.policies._names import settings_named
from cointel_bt.trading._rules import EVERYDAY_NAMES, PortfolioRules, Rules


def parts_of(source: Any) -> Sequence[Any]:
    """The sources in ``source``, as ``load_pair`` and ``load_universe`` take them."""
    return source if isinstance(source, tuple | list) else [source]


def take_rules(rules: Rules, settings: dict[str, Any], strategies: Any = None) -> Rules:
    """``rules`` with the changes that ``settings`` asks for, which are removed from it.

    A setting such as ``stop_loss`` is left for any of the ``strategies`` that has its own.
    """
    if not isinstance(rules, Rules):
        raise SettingError(f"rules is {rules!r}. Give a cointel_bt.trading.Rules, or None.")
    names = [field.name for field in dataclasses.fields(rules) if field.name in settings]
    if strategies is not None and (shared := set(names) & set(EVERYDAY_NAMES)):
        claimed = shared & settings_named(strategies)
        names = [name for name in names if name not in claimed]
    return dataclasses.replace(rules, **{name: settings.pop(name) for name in names})


def take_portfolio_rules(rules: Rules | None, settings: dict[str, Any]) -> Rules:
    """The same, as ``PortfolioRules``."""
    if rules is None or type(rules) is Rules:
        rules = PortfolioRules(**({} if rules is None else vars(rules)))
    return take_rules(rules, settings)


def call_text(function: str, source: Any, strategies: Any, keywords: Mapping[str, Any]) -> str:
    """The Python that repeats a run, with ``prices`` standing for any that were in memory."""
    parts = parts_of(source)
    shown = "prices"
    if parts and all(map(is_path, parts)):
        paths = tuple(map(os.fspath, parts))
        shown = repr(paths if len(paths) > 1 else paths[0])
    arguments = [shown] if strategies is None else [shown, repr(strategies)]
    arguments += [
        f"{name}={name if name in ('members', 'groups') and not is_path(value) else repr(value)}"
        for name, value in keywords.items()
        if value is not None
    ]
    return f"cointel_bt.{function}({', '.join(arguments)})"
