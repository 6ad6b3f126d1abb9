"""Policies by name: ours, and a user's own as ``file.py:Class`` or ``module:Class``."""

import inspect
from collections.abc import Container, Iterable, Mapping
from typing import Any, TypeAlias

from cointel_bt._checks import check_choice
from cointel_bt._text import suggest
from cointel_bt.errors import SettingError
from cointel_bt.policies._adaptive import Adaptive
from cointel_bt.policies._bands import BandML
from cointel_bt.policies._baselines import BuyAndHold, ZScore
from cointel_bt.policies._control import StochasticControl
from cointel_bt.policies._mean_variance import MeanVariance
from cointel_bt.policies._policy import Policy
from cointel_bt.policies._portfolio.distance import Distance
from cointel_bt.policies._portfolio.each_pair import EachPair
from cointel_bt.policies._portfolio.learned.policy import Learned
from cointel_bt.policies._portfolio.peers import Peers
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.policies._switching import DynamicSwitching
from cointel_bt.policies._user_classes import find_class

#: Each name's class, and the settings that the name fixes.
_Table: TypeAlias = dict[str, tuple[Any, dict[str, Any]]]

BUILT_IN: _Table = {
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
PORTFOLIO_BUILT_IN: _Table = {
    "peers-basic": (
        Peers,
        {"reselect": 21, "trend": 0, "crowding": 0, "factors": 0, "band": 0.6, "balanced": False},
    ),
    "peers": (Peers, {}),
    "learned": (Learned, {}),
    "distance": (Distance, {}),
}
PORTFOLIO_BASELINES = ("distance",)

Strategies = str | Policy | Iterable[str | Policy] | Mapping[str, str | Policy] | None
AnyPolicy: TypeAlias = Policy | PortfolioPolicy
PortfolioStrategies = (
    str | AnyPolicy | Iterable[str | AnyPolicy] | Mapping[str, str | AnyPolicy] | None
)


def make_policies(strategies: Strategies, settings: Mapping[str, Any]) -> dict[str, Policy]:
    """Pair policies by label; all of ours for ``None``.

    A name is built with those of ``settings`` that it takes, where ``"label.setting"`` is for that
    one alone. An instance is used as it is.
    """
    return _make(strategies, settings, BUILT_IN)


def make_portfolio_policies(
    strategies: PortfolioStrategies, settings: Mapping[str, Any]
) -> dict[str, PortfolioPolicy]:
    """The same for a portfolio. A pair policy is run on each chosen pair."""
    wanted = ("peers", *PORTFOLIO_BASELINES) if strategies is None else strategies
    return _make(wanted, settings, PORTFOLIO_BUILT_IN | BUILT_IN)


def make_policy(strategy: str | Policy, settings: Mapping[str, Any]) -> tuple[str, Policy]:
    """One pair policy, with its label."""
    (labelled,) = make_policies([strategy], settings).items()
    return labelled


def settings_named(strategies: Strategies) -> set[str]:
    """The settings that the named pair strategies take."""
    names = [item for item in _labelled(strategies).values() if isinstance(item, str)]
    return {one for name in names for one in inspect.signature(_find(name, BUILT_IN)[0]).parameters}


def find_strategy(name: str) -> tuple[Any, dict[str, Any]]:
    """The class of a pair's or a portfolio's strategy, and the settings that its name fixes."""
    return _find(name, PORTFOLIO_BUILT_IN | BUILT_IN)


def setting_defaults(name: str, portfolio: bool) -> dict[str, Any]:
    """Each setting that a named strategy takes on a pair or in a portfolio, with its default."""
    cls, fixed = find_strategy(name)
    outer = _open_settings(EachPair, {"policy"}) if portfolio and issubclass(cls, Policy) else {}
    return _open_settings(cls, fixed) | outer


def _open_settings(cls: Any, fixed: Container[str]) -> dict[str, Any]:
    return {
        name: one.default
        for name, one in inspect.signature(cls).parameters.items()
        if name not in fixed and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    }


def label_for(name: str) -> str:
    """What results call a named strategy: ``file.py:Class`` is ``Class``."""
    return name.rpartition(":")[2]


def label_of(policy: AnyPolicy) -> str:
    """Our name for a policy, or else its class's."""
    if type(policy) is EachPair:
        return label_of(policy.policy)
    for name, (cls, fixed) in (BUILT_IN | PORTFOLIO_BUILT_IN).items():
        if type(policy) is cls and all(getattr(policy, key) == fixed[key] for key in fixed):
            return name
    return type(policy).__name__


def _make(strategies: Any, settings: Mapping[str, Any], table: _Table) -> dict[str, Any]:
    wanted = _labelled(strategies, table)
    known: set[str] = set()

    def arguments(label: str, cls: Any, fixed: Mapping[str, Any]) -> dict[str, Any]:
        names = {key: one for one in _open_settings(cls, fixed) for key in (one, f"{label}.{one}")}
        known.update(names)
        return {**fixed, **{name: settings[key] for key, name in names.items() if key in settings}}

    named = {label: _find(item, table) for label, item in wanted.items() if isinstance(item, str)}
    given = {label: arguments(label, *found) for label, found in named.items()}
    on_each_pair = {
        label: arguments(label, EachPair, {"policy": None})
        for label, item in wanted.items()
        if table is not BUILT_IN
        and issubclass(named[label][0] if label in named else type(item), Policy)
    }
    for name in settings:
        if name not in known and not named:
            raise SettingError(f"{name} does not reach an instance. Give it to the policy itself.")
        if name not in known:
            alike = sorted(one for one in known if ("." in one) == ("." in name))
            remedy = suggest(name, alike) if alike else "Leave it out."
            raise SettingError(f"{name!r} is no setting of {', '.join(wanted)}. {remedy}")
    for label, (cls, _) in named.items():
        wanted[label] = _build(label, cls, given[label])
    for label, selection in on_each_pair.items():
        wanted[label] = EachPair(**selection | {"policy": wanted[label]})
    return wanted


def _build(label: str, cls: Any, arguments: Mapping[str, Any]) -> Any:
    try:
        inspect.signature(cls).bind(**arguments)
    except TypeError as error:
        raise SettingError(
            f"{label} cannot be made: {error}. Give it with --set NAME=VALUE, or as a keyword."
        ) from None
    return cls(**arguments)


def _labelled(strategies: Any, table: _Table = BUILT_IN) -> dict[str, Any]:
    if isinstance(strategies, str):
        strategies = [name.strip() for name in strategies.split(",") if name.strip()]
    if isinstance(strategies, Mapping):
        pairs = [(str(label), item) for label, item in strategies.items()]
    else:
        items = table if strategies is None else strategies
        pairs = [
            (label_for(item) if isinstance(item, str) else label_of(item), item)
            for item in (items if isinstance(items, Iterable) else [items])
        ]
    labels = [label for label, _ in pairs]
    if not labels:
        raise SettingError(f"No strategy was named. {suggest('', table)}")
    for label, item in pairs:
        if isinstance(item, PortfolioPolicy) and table is BUILT_IN:
            raise _not_for_a_pair(label)
        if not isinstance(item, str | Policy | PortfolioPolicy):
            raise SettingError(f"{item!r} is no strategy. Give a name, or an instance of a Policy.")
        if labels.count(label) > 1:
            raise SettingError(
                f"The strategy {label!r} is named twice. Name it once, "
                "or in Python give a dict of labels and policies."
            )
    return dict(pairs)


def _find(name: str, table: _Table) -> tuple[Any, dict[str, Any]]:
    found: tuple[Any, dict[str, Any]]
    if name.rpartition(":")[0]:
        found = find_class(name, "policy", "decide", Policy, PortfolioPolicy), {}
    else:
        if name not in PORTFOLIO_BUILT_IN:
            check_choice("strategy", name, table)
        found = (BUILT_IN | PORTFOLIO_BUILT_IN)[name]
    if table is BUILT_IN and not issubclass(found[0], Policy):
        raise _not_for_a_pair(name)
    return found


def _not_for_a_pair(name: str) -> SettingError:
    return SettingError(
        f"{name} trades a portfolio, not one pair. Run it with cointel portfolio, or give "
        "--portfolio to sweep or paper run."
    )
