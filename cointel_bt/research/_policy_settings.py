"""Changing the settings of a policy that has been built, ours or a user's."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

from cointel_bt.errors import SettingError
from cointel_bt.policies._policy import Policy


def settings_taken(policy: Policy) -> list[str]:
    """The names of the settings that the policy's class takes."""
    parameters = inspect.signature(type(policy)).parameters.values()
    return [one.name for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]


def with_settings(policy: Policy, settings: Mapping[str, Any]) -> Policy:
    """A policy like this one, with those of ``settings`` that it takes."""
    taken = settings_taken(policy)
    changes = {name: value for name, value in settings.items() if name in taken}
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
