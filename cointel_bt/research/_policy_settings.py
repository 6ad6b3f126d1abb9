"""Changing the settings of a policy that has been built, ours or a user's."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any, TypeVar

from cointel_bt.errors import SettingError
from cointel_bt.policies._names import AnyPolicy
from cointel_bt.policies._portfolio.each_pair import EachPair

Kind = TypeVar("Kind", bound=AnyPolicy)


def settings_taken(policy: AnyPolicy) -> list[str]:
    """The names of the settings that the policy takes, or the pair policy inside it."""
    names = _parameters(policy)
    if isinstance(policy, EachPair):
        return [name for name in names if name != "policy"] + _parameters(policy.policy)
    return names


def _parameters(policy: AnyPolicy) -> list[str]:
    parameters = inspect.signature(type(policy)).parameters.values()
    return [one.name for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]


def with_settings(policy: Kind, settings: Mapping[str, Any]) -> Kind:
    """A policy like this one, with those of ``settings`` that it takes."""
    taken = _parameters(policy)
    changes = {name: value for name, value in settings.items() if name in taken}
    if isinstance(policy, EachPair) and settings:
        changes["policy"] = with_settings(policy.policy, settings)
    if not changes:
        return policy
    if dataclasses.is_dataclass(policy):
        return dataclasses.replace(policy, **changes)
    kept = [name for name in taken if name not in changes]
    if hidden := [name for name in kept if not hasattr(policy, name)]:
        raise SettingError(
            f"{type(policy).__name__} cannot be built again with another {', '.join(changes)}, as "
            f"it has no attribute {hidden[0]!r}. Keep each setting under its own name."
        )
    return type(policy)(**{name: getattr(policy, name) for name in kept}, **changes)
