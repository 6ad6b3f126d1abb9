"""Policies by name: ours, and a user's own as ``file.py:Class`` or ``module:Class``."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from cointel_bt._checks import check_choice
from cointel_bt._text import suggest
from cointel_bt.errors import MissingFileError, SettingError
from cointel_bt.policies._adaptive import Adaptive
from cointel_bt.policies._bands import BandML
from cointel_bt.policies._baselines import BuyAndHold, ZScore
from cointel_bt.policies._control import StochasticControl
from cointel_bt.policies._mean_variance import MeanVariance
from cointel_bt.policies._policy import Policy
from cointel_bt.policies._switching import DynamicSwitching

#: Each name's class, and the settings that the name fixes.
BUILT_IN: dict[str, tuple[type[Policy], dict[str, Any]]] = {
    "mvc": (MeanVariance, {}),
    "control": (StochasticControl, {}),
    "switching": (DynamicSwitching, {}),
    "bands": (BandML, {"neutral": False}),
    "bands-ls": (BandML, {"neutral": True}),
    "adaptive": (Adaptive, {}),
    "zscore": (ZScore, {}),
    "hold": (BuyAndHold, {}),
}
BASELINES = ("zscore", "hold")

Strategies = str | Policy | Iterable[str | Policy] | Mapping[str, str | Policy] | None


def make_policies(strategies: Strategies, settings: Mapping[str, Any]) -> dict[str, Policy]:
    """Policies by label; all of ours for ``None``.

    A name is built with those of ``settings`` that it takes. An instance is used as it is.
    """
    wanted = _labelled(strategies)
    classes = {label: _find(item) for label, item in wanted.items() if isinstance(item, str)}
    takes = {
        label: [name for name in inspect.signature(cls).parameters if name not in fixed]
        for label, (cls, fixed) in classes.items()
    }
    known = sorted({name for names in takes.values() for name in names})
    for name in settings:
        if not classes:
            raise SettingError(f"{name} does not reach an instance. Give it to the policy itself.")
        if name not in known:
            remedy = suggest(name, known) if known else "Leave it out."
            raise SettingError(f"{name!r} is no setting of {', '.join(wanted)}. {remedy}")

    def build(label: str) -> Policy:
        cls, fixed = classes[label]
        given = fixed | {name: settings[name] for name in takes[label] if name in settings}
        try:
            inspect.signature(cls).bind(**given)
        except TypeError as error:
            raise SettingError(
                f"{label} cannot be made: {error}. Give it with --set NAME=VALUE, or as a keyword."
            ) from None
        return cls(**given)

    return {
        label: build(label) if isinstance(item, str) else item for label, item in wanted.items()
    }


def make_policy(strategy: str | Policy, settings: Mapping[str, Any]) -> tuple[str, Policy]:
    """One policy, with its label."""
    (labelled,) = make_policies([strategy], settings).items()
    return labelled


def label_of(policy: Policy) -> str:
    """Our name for a policy, or else its class's."""
    for name, (cls, fixed) in BUILT_IN.items():
        if type(policy) is cls and all(getattr(policy, key) == fixed[key] for key in fixed):
            return name
    return type(policy).__name__


def _labelled(strategies: Strategies) -> dict[str, str | Policy]:
    if isinstance(strategies, str):
        strategies = [name.strip() for name in strategies.split(",") if name.strip()]
    if isinstance(strategies, Mapping):
        pairs = [(str(label), item) for label, item in strategies.items()]
    else:
        items = BUILT_IN if strategies is None else strategies
        pairs = [
            (item.rpartition(":")[2] if isinstance(item, str) else label_of(item), item)
            for item in (items if isinstance(items, Iterable) else [items])
        ]
    labels = [label for label, _ in pairs]
    if not labels:
        raise SettingError(f"No strategy was named. {suggest('', BUILT_IN)}")
    for label, item in pairs:
        if not isinstance(item, str | Policy):
            raise SettingError(f"{item!r} is no strategy. Give a name, or an instance of a Policy.")
        if labels.count(label) > 1:
            raise SettingError(
                f"The strategy {label!r} is named twice. Name it once, "
                "or in Python give a dict of labels and policies."
            )
    return dict(pairs)


def _find(name: str) -> tuple[type[Policy], dict[str, Any]]:
    home, _, class_name = name.rpartition(":")
    if not home:
        check_choice("strategy", name, BUILT_IN)
        return BUILT_IN[name]
    found = getattr(_import(home), class_name, None)
    if not (isinstance(found, type) and issubclass(found, Policy)) or inspect.isabstract(found):
        raise SettingError(
            f"{home} has no policy named {class_name!r}. "
            "Name a subclass of cointel_bt.policies.Policy that defines decide()."
        )
    return found, {}


def _import(home: str) -> ModuleType:
    if not home.endswith(".py"):
        try:
            return importlib.import_module(home)
        except (ModuleNotFoundError, TypeError) as error:
            raise SettingError(
                f"Cannot import {home}: {error}. Install it, or name its file as path.py:Class."
            ) from error
    path = Path(home)
    spec = importlib.util.spec_from_file_location(f"cointel_policy_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise MissingFileError(f"The policy file {home} does not exist. Check its path.")
    # Dataclasses look their module up by name while it runs.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
