"""From a grid to its trials, its scenarios, and the batches that run them."""

import dataclasses
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from cointel_bt._checks import PerLane, check_count
from cointel_bt._text import suggest
from cointel_bt.errors import SettingError
from cointel_bt.policies._names import AnyPolicy
from cointel_bt.policies._policy import Policy
from cointel_bt.research._policy_settings import settings_taken, with_settings
from cointel_bt.trading._account import Account
from cointel_bt.trading._rules import PortfolioRules, Rules

#: Nobody chooses what trading costs, so each value of these is a scenario, reported apart.
COSTS = ("cost_bps", "borrow_bps")
#: So is each value of these, unless a user's policy has a setting of that name.
ACCOUNT_TERMS = ("account", "cash")
#: In a grid and in the tables, this stands for trading without an account.
NO_ACCOUNT = "none"
#: The one rule that is a setting of the strategy in all but name.
WINDOW = "window"
_RULES = {field.name for field in dataclasses.fields(PortfolioRules)}
MAX_TRIALS = 100_000
MAX_SCENARIOS = 50

Grid = dict[str, list[Any]]


@dataclass(frozen=True, eq=False)
class Trial:
    """One strategy with one value of each swept setting that it takes."""

    number: int
    strategy: str
    settings: dict[str, Any]
    policy: AnyPolicy


@dataclass(frozen=True, eq=False)
class Batch:
    """Trials that differ only in the settings that their policy takes for each lane."""

    trials: Sequence[Trial]
    per_lane: Sequence[str]

    def policy(self, repeats: int) -> Any:
        """One policy whose lanes are the trials in order, so many times over."""
        values = {
            name: np.tile([float(trial.settings[name]) for trial in self.trials], repeats)
            for name in self.per_lane
        }
        return with_settings(self.trials[0].policy, values)


def read_grid(grid: Mapping[str, Any] | None, policies: Mapping[str, AnyPolicy]) -> Grid:
    """Each name's values as a list, without repeats."""
    if not isinstance(grid, Mapping) or not grid:
        raise SettingError(
            "There is nothing to sweep. Give a grid, such as --grid entry=1,1.5,2 "
            "({'entry': [1, 1.5, 2]} in Python)."
        )
    known = _settings_of(policies)
    found: Grid = {}
    for name, given in grid.items():
        if name not in (*known, *COSTS, *ACCOUNT_TERMS, WINDOW):
            remedy = (
                "It is a rule of the account, which all trials share: set it to one value."
                if name in _RULES
                else suggest(str(name), [*known, WINDOW, *COSTS, *ACCOUNT_TERMS])
            )
            raise SettingError(f"{name!r} cannot be swept with {', '.join(policies)}. {remedy}")
        several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        values = list(itertools.islice(given, MAX_TRIALS + 1)) if several else [given]
        check_count(f"the number of values of {name}", len(values), 1, MAX_TRIALS)
        if any(isinstance(value, Sized) and name in COSTS for value in values):
            raise SettingError(f"{name} has a value that is not a number. Give numbers.")
        found[name] = list({_identity(value): value for value in values}.values())
    return found


def _settings_of(policies: Mapping[str, AnyPolicy]) -> list[str]:
    return sorted({name for policy in policies.values() for name in settings_taken(policy)})


def _identity(value: Any) -> Any:
    return value if isinstance(value, Real | str) else id(value)


def scenario_columns(grid: Grid, policies: Mapping[str, AnyPolicy]) -> tuple[str, ...]:
    """The rules that tell one scenario from another."""
    settings = _settings_of(policies)
    return *COSTS, *(name for name in ACCOUNT_TERMS if name in grid and name not in settings)


def make_scenarios(grid: Grid, columns: Sequence[str], rules: Rules) -> list[Rules]:
    """The rules under each combination. Those that differ only in their costs are neighbours."""
    names = sorted(columns, key=COSTS.__contains__)
    values = {name: grid.get(name, [getattr(rules, name)]) for name in names}
    check_count(
        "the number of cost scenarios", math.prod(map(len, values.values())), 1, MAX_SCENARIOS
    )
    if any(np.ndim(value) for name in COSTS for value in values[name]):
        raise SettingError("The rules hold several costs. Give them in the grid instead.")
    if "account" in values:
        values["account"] = _read_accounts(values["account"])
    return [
        replace(rules, **dict(zip(names, combination, strict=True)))
        for combination in itertools.product(*values.values())
    ]


def _read_accounts(given: Iterable[Any]) -> list[Account | None]:
    accounts = [None if one in (None, NO_ACCOUNT) else Account.load(one) for one in given]
    ((name, count),) = Counter(str(one or NO_ACCOUNT) for one in accounts).most_common(1)
    if count > 1:
        raise SettingError(
            f"{count} accounts in the grid are named {name!r}. Give each its own name."
        )
    return accounts


def make_trials(grid: Grid, policies: Mapping[str, AnyPolicy]) -> tuple[list[Trial], list[str]]:
    """Every combination that a strategy accepts, and a note if values at odds left some out."""
    swept = {
        label: [name for name in grid if name == WINDOW or name in settings_taken(policy)]
        for label, policy in policies.items()
    }
    count = sum(math.prod(len(grid[name]) for name in names) for names in swept.values())
    check_count("the number of trials", count, 1, MAX_TRIALS)
    trials: list[Trial] = []
    refused: list[tuple[str, dict[str, Any], SettingError]] = []
    for label, names in swept.items():
        for values in itertools.product(*(grid[name] for name in names)):
            settings = dict(zip(names, values, strict=True))
            try:
                policy = with_settings(policies[label], settings)
            except SettingError as error:
                refused.append((label, settings, error))
            else:
                trials.append(Trial(len(trials), label, settings, policy))
    if not refused:
        return trials, []
    # A value that works in no combination is a mistake, not a corner of the grid.
    used = set().union(*(_choices(trial.strategy, trial.settings) for trial in trials))
    for label, settings, problem in refused:
        if not _choices(label, settings) <= used:
            raise problem
    note = f"{len(refused):,} of {count:,} combinations were left out. The first: {refused[0][2]}"
    return trials, [note]


def _choices(label: str, settings: Mapping[str, Any]) -> set[tuple[str, str, Any]]:
    return {(label, name, _identity(value)) for name, value in settings.items()}


def make_batches(trials: Sequence[Trial], size: int) -> list[Batch]:
    """Batches of at most ``size`` trials."""
    groups: defaultdict[Any, list[Trial]] = defaultdict(list)
    for trial in trials:
        per_lane = _per_lane(trial)
        shared = [_identity(v) for name, v in trial.settings.items() if name not in per_lane]
        groups[trial.strategy, per_lane, *shared].append(trial)
    return [
        Batch(group[first : first + size], per_lane)
        for (_, per_lane, *_), group in groups.items()
        for first in range(0, len(group), size)
    ]


def _per_lane(trial: Trial) -> tuple[str, ...]:
    if not (isinstance(trial.policy, Policy) and dataclasses.is_dataclass(trial.policy)):
        return ()
    fields = dataclasses.fields(trial.policy)
    return tuple(one.name for one in fields if one.name in trial.settings and one.type == PerLane)
