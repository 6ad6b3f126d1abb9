"""Monte Carlo studies: every strategy on the same simulated paths."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import check_choice, check_count
from cointel_bt.engines._workers import Progress, Workers
from cointel_bt.errors import SettingError
from cointel_bt.model._calendar import TRADING_DAYS
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._stress import STRESSES, Stress, make_stress, name_of
from cointel_bt.policies._names import Strategies, _labelled, make_policies
from cointel_bt.policies._policy import Policy
from cointel_bt.research._arguments import take_rules
from cointel_bt.research._policy_settings import with_settings
from cointel_bt.research._study import article
from cointel_bt.research._study.plan import Case, Outcomes, Part, Plan
from cointel_bt.research._study.result import Study, StudyRecord
from cointel_bt.trading._rules import Rules

PATHS = BARS = 1_000
MAX_STRATEGIES = 100

Stresses = str | Stress | Iterable[str | Stress] | None


def study(
    model: Cointelation | None = None,
    strategies: Strategies = None,
    *,
    preset: str | None = None,
    paths: int | None = None,
    bars: int = BARS,
    seed: int = 0,
    parameters: str | None = None,
    stress: Stresses = None,
    rules: Rules | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Study:
    """Trade simulated paths of ``model`` with each strategy, and compare the outcomes.

    Args:
        model: What is simulated. Only a preset can do without.
        strategies: Names, ``FILE.py:Class`` or policies, or a dict of them by label. All of ours
            by default.
        preset: ``"paper"`` supplies whatever is left out here from the article's experiment.
        paths: How many; 1,000 by default.
        bars: Traded in each path, after ``rules.window`` bars of warm-up.
        seed: With a path's number, this fixes the path.
        parameters: ``"estimated"``, the default, leaves strategies to fit the trailing window.
            ``"true"`` gives ``model`` to each whose ``model`` setting is ``None``.
        stress: Scenarios in which the same paths are traded again: ``"break"``, ``"drift"``,
            ``"jumps"``, ``"all"``, instances, or a list. No strategy is told of them.
        rules: Costs, limits and the window.
        jobs: Local processes; −1 for one on each core.
        scheduler: The address of a Dask scheduler. Like ``jobs``, it changes no result.
        progress: Called with the parts done and in all.
        **settings: Fields of ``Rules``, such as ``cost_bps=2``, and settings such as ``gamma=-2``
            for whichever named strategies take them.

    Example:
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.research import study
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> found = study(model, ["control", "hold"], paths=20, bars=100)
        >>> len(found.outcomes)  # A row for each strategy and path.
        40
    """
    workers = Workers(jobs, scheduler)
    if preset is not None:
        check_choice("preset", preset, ["paper"])
        model = article.MODEL if model is None else model
        strategies = article.STRATEGIES if strategies is None else strategies
        parameters = parameters or "true"
    if not isinstance(model, Cointelation):
        raise SettingError(f"model is {model!r}. Give a Cointelation, or preset='paper'.")
    rules = take_rules(rules or _default_rules(preset, parameters), settings, strategies)
    wanted = _labelled(strategies)
    policies = make_policies(wanted, settings)
    check_count("the number of strategies", len(policies), 1, MAX_STRATEGIES)
    plan = Plan(
        model=model,
        policies={
            name: _told(policy, model) if parameters == "true" else policy
            for name, policy in policies.items()
        },
        rules=replace(rules, bars_per_year=rules.bars_per_year or TRADING_DAYS),
        stresses=_stresses(stress),
        parameters=parameters or "estimated",
        paths=(article.PATHS if preset else PATHS) if paths is None else paths,
        bars=bars,
        seed=seed,
    )
    if preset:
        named = [label for label, item in wanted.items() if isinstance(item, str)]
        plan = article.with_its_settings(plan, named, settings)
    parts = plan.parts()
    outcomes, events = _gather(parts, workers.map(plan, parts, plan.policies.values(), progress))
    return Study(outcomes, StudyRecord(outcomes, events, plan, preset))


def _default_rules(preset: str | None, parameters: str | None) -> Rules:
    if preset is None:
        return Rules()
    return (
        replace(article.RULES, window=Rules.window) if parameters == "estimated" else article.RULES
    )


def _told(policy: Policy, model: Cointelation) -> Policy:
    has_its_own = getattr(policy, "model", None) is not None
    return policy if has_its_own else with_settings(policy, {"model": model})


def _stresses(stress: Stresses) -> dict[str, Stress]:
    given = stress if isinstance(stress, Iterable) and not isinstance(stress, str) else [stress]
    each = [
        make_stress(one)
        for item in given
        if item is not None
        for one in (STRESSES if item == "all" else [item])
    ]
    return {name_of(one): one for one in each}


def _gather(
    parts: Iterable[Part], results: Iterable[Outcomes]
) -> tuple[pd.DataFrame, dict[Case, dict[str, int]]]:
    """A row for each scenario, strategy and path; and the paths that met each kind of event."""
    metrics: defaultdict[Case, list[dict[str, np.ndarray]]] = defaultdict(list)
    events: defaultdict[Case, Counter[str]] = defaultdict(Counter)
    for part, outcomes in zip(parts, results, strict=True):
        metrics[part.scenario, part.strategy].append(outcomes.metrics)
        events[part.scenario, part.strategy].update(outcomes.events)
    chunks = [chunk for case in metrics.values() for chunk in case]
    frame = pd.DataFrame(
        {name: np.concatenate([chunk.pop(name) for chunk in chunks]) for name in list(chunks[0])},
        copy=False,
    )
    scenarios, strategies = (list(dict.fromkeys(names)) for names in zip(*metrics, strict=True))
    paths = len(frame) // len(metrics)
    codes = np.indices((len(scenarios), len(strategies), paths), np.int32).reshape(3, -1)
    frame.insert(0, "scenario", pd.Categorical.from_codes(codes[0], scenarios))
    frame.insert(1, "strategy", pd.Categorical.from_codes(codes[1], strategies))
    frame.insert(2, "path", codes[2].copy())
    return frame, {case: dict(sorted(counts.items())) for case, counts in events.items()}
