"""Between Backtrader's params and our rules and settings."""

import dataclasses
import inspect
import warnings
from collections.abc import Iterable
from typing import Any

from cointel_bt._docstrings import Class, defaults_of, list_arguments
from cointel_bt.trading._rules import EVERYDAY_NAMES, Rules

# A user's subclass or policy may well have a param of its own by one of these names.
_EVERYDAY_NAMES = (*EVERYDAY_NAMES, "legs", "account_share", "execution")


def rule_params(rules_class: type[Rules]) -> tuple[str, ...]:
    """The rules that a strategy takes as params. Cash is the broker's."""
    return tuple(field.name for field in dataclasses.fields(rules_class) if field.name != "cash")


def params_of(policy_class: Any) -> tuple[tuple[str, Any], ...]:
    """The fields of a dataclass policy, with their defaults, as Backtrader ``params``."""
    return tuple((field.name, field.default) for field in dataclasses.fields(policy_class))


def lists_params(kind: Class, sources: Iterable[type] = ()) -> Class:
    """A Backtrader class whose ``help()`` shows every param, with the default that takes effect.

    The words come from the class, its policy, its rules and any other ``sources``.
    """
    named: Any = kind
    homes = getattr(kind, "policy_class", None), *sources, getattr(kind, "_rules_class", None)
    settings = [home for home in homes if dataclasses.is_dataclass(home)]
    params, defaults = dict(named.params._getitems()), dict[str, Any]()
    for home in settings:
        for name, default in defaults_of(home).items():
            if name in params:
                defaults.setdefault(name, default)
    defaults |= {name: default for name, default in params.items() if name not in defaults}
    if "settings" in inspect.signature(named.__init__).parameters:
        defaults["**settings"] = dataclasses.MISSING
    list_arguments(kind, "Args", defaults, [kind, *filter(None, homes)])
    return kind


def stated_params(strategy: Any, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named params that are set, and that the user's own code does not claim."""
    given = {name: one for name in names if (one := getattr(strategy.p, name)) is not None}
    for name in [name for name in given if name in _EVERYDAY_NAMES and _is_claimed(strategy, name)]:
        del given[name]
        warnings.warn(
            f"{type(strategy).__name__} has its own use for the param {name!r}, so the built-in "
            "one is off. Rename yours to have both.",
            RuntimeWarning,
            stacklevel=2,
        )
    return given


def _is_claimed(strategy: Any, name: str) -> bool:
    """Whether the policy takes the param, or a subclass both gives it a default and reads it."""
    policy_class = strategy.policy_class
    if policy_class is not None and name in inspect.signature(policy_class).parameters:
        return True
    return getattr(type(strategy).params, name) is not None and any(
        name in member.__code__.co_names
        for kind in type(strategy).__mro__
        if not kind.__module__.startswith(("cointel_bt.", "backtrader."))
        for member in vars(kind).values()
        if inspect.isfunction(member)
    )
