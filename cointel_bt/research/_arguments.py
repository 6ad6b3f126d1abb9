"""The arguments that the research functions share: where the prices are, and the rules."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from cointel_bt.errors import SettingError
from cointel_bt.trading._rules import Rules


def parts_of(source: Any) -> Sequence[Any]:
    """The one or two sources in ``source``, as ``load_pair`` takes them."""
    return source if isinstance(source, tuple | list) else [source]


def take_rules(rules: Rules, settings: dict[str, Any]) -> Rules:
    """``rules`` with the changes that ``settings`` asks for, which are removed from it."""
    if not isinstance(rules, Rules):
        raise SettingError(f"rules is {rules!r}. Give a cointel_bt.trading.Rules, or None.")
    names = [field.name for field in dataclasses.fields(Rules) if field.name in settings]
    return dataclasses.replace(rules, **{name: settings.pop(name) for name in names})
